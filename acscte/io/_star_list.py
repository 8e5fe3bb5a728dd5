"""Lists of stars, with each program's column names and pixel origin."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table

from .._core import checks
from .._core.errors import AcscteError, warn
from .._core.types import FilePath, Floats
from ._columns import Columns
from ._programs import HST1PASS, PROGRAM
from ._regions import PHYSICAL
from ._star_columns import (
    ANY_MOTION,
    MOTION,
    PIXELS,
    ROLES,
    SKY,
    recognised,
    sky_coordinates,
    usual_origin,
)
from ._tables import opened_table

StarList: TypeAlias = FilePath | Table | SkyCoord
#: The entry of ``meta`` that is true if x and y count on both chips, stacked as by hst1pass.
STACKED = "chips_stacked"
# The entry that has the original name of each of the user's own columns.
_OWN = "own_columns"
_STANDARD = set(ROLES) - {"flux"}
# SExtractor and DOLPHOT write 99 and 99.999 for a magnitude that they could not measure.
_NO_MAGNITUDE = 90
_EPOCHS = (1900, 2100)
_MOTION_UNIT = u.mas / u.yr


def read_star_list(
    source: StarList,
    *,
    columns: Mapping[str, str] | None = None,
    origin: float | None = None,
    epoch: float | None = None,
) -> Table:
    """Read a list of stars in the conventions of the program that wrote it.

    It knows the output of DOLPHOT, hst1pass, SExtractor, photutils, DS9, Gaia and VizieR.

    Parameters
    ----------
    source : path-like, `~astropy.table.Table` or `~astropy.coordinates.SkyCoord`
        A file may be gzipped. Sky coordinates are degrees, sexagesimal text or a
        `~astropy.coordinates.SkyCoord` column.
    columns : mapping, optional
        The list's own name for any of "x", "y", "ra", "dec", "chip" (CCDCHIP), "mag", "flux",
        "pmra", "pmdec" and "epoch". Unnamed columns are "col1", "col2" and so on.
    origin : float, optional
        The x and y of the centre of the first pixel. The default is the program's: 1 for
        SExtractor, DAOPHOT and hst1pass, 0.5 for DOLPHOT, and otherwise 0.
    epoch : float, optional
        The year of the sky coordinates, for a list with proper motions. Gaia DR3 has 2016.0.

    Returns
    -------
    `~astropy.table.Table`
        Every row, in order. First come those of ``x``, ``y`` (from 0), ``chip``, ``ra``, ``dec``
        (degrees), ``pmra``, ``pmdec`` (mas a year), ``epoch`` and ``mag`` that the list gives,
        with NaN in an empty cell. The list's own columns follow. Every function that takes
        ``stars`` takes this table.

    Examples
    --------
    >>> from astropy.table import Table
    >>> from acscte import read_star_list
    >>> table = Table({"col": [11.0], "row": [21.0], "F606W": [99.0]})
    >>> names = {"x": "col", "y": "row", "mag": "F606W"}
    >>> read_star_list(table, columns=names, origin=1)["x", "y", "mag"].as_array().tolist()
    [(10.0, 20.0, nan)]
    """
    with opened_table(source, "The star list") as table:
        reader = Columns(table, ignored=table.meta.get(_OWN, {}).keys() - _STANDARD)
        given = reader.chosen(columns, ROLES)
        names = recognised(reader, given)
        found = _pixels(reader, names, origin)
        if "x" not in given or "ra" in given:
            found |= _sky(reader, names, epoch)
        _require_positions(found, reader)
        _warn_of_missing_motions(found, names, reader, has_epoch=epoch is not None)
        stars = Table(found | _magnitudes(reader, names))
        stars.meta[STACKED] = table.meta.get(STACKED) or table.meta.get(PROGRAM) == HST1PASS
        stars.meta[PHYSICAL] = table.meta.get(PHYSICAL, False)
        stars.meta[_OWN] = {}
        if not isinstance(source, SkyCoord):
            _keep_own_columns(stars, reader, names)
        return stars


def own_columns(stars: Table) -> Table:
    """Return the user's own columns of what `read_star_list` returned, under their own names."""
    names = stars.meta[_OWN]
    return Table([stars[name] for name in names], names=list(names.values())) if names else Table()


def stated_chips(stars: Table) -> Floats | None:
    """Return the chips that a list gives beside its ra and dec, if it gives numbers."""
    for name, users_name in stars.meta[_OWN].items():
        if users_name.lower() in ("chip", "ccdchip") and stars[name].dtype.kind in "iuf":
            return np.ma.array(stars[name], dtype=float).filled(np.nan)
    return None


def _pixels(reader: Columns, names: dict[str, str], origin: float | None) -> dict[str, Floats]:
    if not set(PIXELS) <= names.keys():
        return {}
    first = usual_origin(reader, names["x"]) if origin is None else checks.number("origin", origin)
    found = {axis: reader.numbers(names[axis], u.pix) - first for axis in PIXELS}
    return found | {r: reader.numbers(names[r]) for r in ("chip", "extension") if r in names}


def _sky(reader: Columns, names: dict[str, str], epoch: float | None) -> dict[str, Floats]:
    if set(SKY) <= names.keys():
        found = {r: reader.degrees(names[r], is_right_ascension=r == "ra") for r in SKY}
    elif (coordinates := sky_coordinates(reader)) is not None:
        found = _of_coordinates(coordinates)
    else:
        return {}
    if set(MOTION) <= names.keys():
        found |= {role: reader.numbers(names[role], _MOTION_UNIT) for role in MOTION}
    if "pmra" not in found:
        return found
    if epoch is not None:
        found["epoch"] = np.full(len(reader.table), checks.number("epoch", epoch))
    elif "epoch" in names:
        found["epoch"] = reader.years(names["epoch"])
    years = found.get("epoch", np.zeros(0))
    for row in np.flatnonzero((years < _EPOCHS[0]) | (years > _EPOCHS[1]))[:1]:
        raise AcscteError(
            f"Row {row + 1} has the epoch {years[row]:g}. Give the year of the positions, such "
            "as epoch=2016.0 (--epoch 2016.0)."
        )
    return found


def _of_coordinates(coordinates: SkyCoord) -> dict[str, Floats]:
    icrs = coordinates.icrs
    is_empty = getattr(coordinates, "mask", False)
    values = {"ra": icrs.ra.deg, "dec": icrs.dec.deg}
    if icrs.data.differentials:
        values["pmra"] = icrs.pm_ra_cosdec.to_value(_MOTION_UNIT)
        values["pmdec"] = icrs.pm_dec.to_value(_MOTION_UNIT)
        if coordinates.obstime is not None:
            values["epoch"] = np.broadcast_to(coordinates.obstime.jyear, len(icrs))
    return {
        role: np.where(is_empty, np.nan, getattr(each, "unmasked", each))
        for role, each in values.items()
    }


def _require_positions(found: dict[str, Floats], reader: Columns) -> None:
    pairs = [pair for pair in (PIXELS, SKY) if pair[0] in found]
    if not pairs:
        raise AcscteError(
            f"It has neither x and y nor ra and dec. {reader.summary} Give it a header line, or "
            "name the columns as in columns={'x': 'col1', 'y': 'col2'} (--columns x=col1,y=col2)."
        )
    if not any(np.isfinite(found[first] + found[second]).any() for first, second in pairs):
        raise AcscteError("None of its rows has a whole position. Fill them in.")


def _warn_of_missing_motions(
    found: dict[str, Floats], names: dict[str, str], reader: Columns, *, has_epoch: bool
) -> None:
    """Warn if the user expects proper motions to be applied, and they were not found."""
    has_one_of_two = "ra" in found and any(role in names for role in MOTION)
    has_unknown_two = "ra" in found and len(reader.matching(ANY_MOTION)) >= len(MOTION)
    if "pmra" not in found and (has_epoch or has_one_of_two or has_unknown_two):
        warn(
            "No proper motions are applied, since the star list lacks some of ra, dec, pmra and "
            f"pmdec. {reader.summary} Name them, as in --columns pmra=NAME,pmdec=NAME."
        )


def _magnitudes(reader: Columns, names: dict[str, str]) -> dict[str, Floats]:
    if "mag" in names:
        magnitudes = reader.numbers(names["mag"])
        return {"mag": np.where(np.abs(magnitudes) < _NO_MAGNITUDE, magnitudes, np.nan)}
    if "flux" in names:
        flux = reader.numbers(names["flux"])
        return {"mag": -2.5 * np.log10(np.where(flux > 0, flux, np.nan))}
    return {}


def _keep_own_columns(stars: Table, reader: Columns, names: dict[str, str]) -> None:
    """Append the user's columns. Any with a standard name and other values gets another name."""
    table = reader.table
    earlier = table.meta.get(_OWN)
    for name, column in table.columns.items():
        if earlier is not None and name in _STANDARD and name not in earlier:
            continue  # An earlier reading added it.
        kept = name
        is_as_given = name in stars.colnames and names.get(name) == name
        if not (is_as_given and _are_equal(column, stars[name])):
            while kept in _STANDARD or kept in stars.colnames:
                kept += "_input"
            stars[kept] = column
        stars.meta[_OWN][kept] = (earlier or {}).get(name, name)


def _are_equal(column: Floats, values: Floats) -> bool:
    if column.dtype.kind not in "iuf" or column.ndim > 1:
        return False
    plain = np.where(getattr(column, "mask", False), np.nan, np.asarray(column, float))
    return np.array_equal(plain, values, equal_nan=True)
