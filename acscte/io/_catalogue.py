"""A catalogue of stars whose losses are to be predicted."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import Table

from .._core.errors import AcscteError, warn
from .._core.types import Array, FilePath
from ._columns import Columns
from ._tables import opened_table

_NAMES = {
    "flux": ("flux",),
    "sky": ("sky",),
    "date": ("date", "mjd"),
    "transfers": ("transfers", "transfer", "parallel_transfers", "n_transfers"),
    "serial_transfers": ("serial_transfers", "serial_transfer"),
}
# Columns that a user may have meant for the transfers.
_LIKE_ROWS = r"y|y_?(fit|centroid|image)|rows?|(y|n)_?transfers?"
_UNITS = {
    "flux": (u.electron,),
    "sky": (u.electron, u.electron / u.pix),
    "transfers": (u.pix,),
    "serial_transfers": (u.pix,),
}


class Catalogue(NamedTuple):
    """The arguments of `predict_losses` that a table gives, and its other columns."""

    arguments: dict[str, Array]
    others: Table


def read_catalogue(
    source: FilePath, *, columns: Mapping[str, str] | None, overridden: Collection[str]
) -> Catalogue:
    """Read a catalogue, in which empty cells are masked. It gives no ``overridden`` argument."""
    with opened_table(source, "The catalogue") as table:
        reader = Columns(table)
        names = reader.chosen(columns, _NAMES)
        for role, usual in _NAMES.items():
            if role not in names and (name := reader.first(usual)):
                names[role] = name
        names = {role: name for role, name in names.items() if role not in overridden}
        if not names or not len(table):
            raise AcscteError(
                f"It has no rows with any of {', '.join(_NAMES)}, apart from what the command "
                f"gives. {reader.summary} Name the one to use, as in --columns flux=NAME."
            )
        if "transfers" not in {*names, *overridden} and (rows := reader.matching(_LIKE_ROWS)):
            warn(
                f"The column {rows[0]} of {source} is not used, so every star is put at the far "
                "edge of the chip. Add a column transfers, with the rows from each star to its "
                "register, or name one with --columns transfers=NAME."
            )
        arguments: dict[str, Array] = {}
        for role, name in names.items():
            values = reader.dates(name) if role == "date" else reader.numbers(name, *_UNITS[role])
            arguments[role] = np.ma.masked_invalid(values)
        others = [name for name in table.colnames if name not in names.values()]
        return Catalogue(arguments, table[others] if others else Table())
