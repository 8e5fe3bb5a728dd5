"""Names for the types that several parts pass around."""

import datetime
from collections.abc import Mapping, MutableMapping, Sequence
from dataclasses import field
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.time import Time
from numpy.typing import NDArray

#: An array whose type of number is the user's, or does not matter.
Array = np.ndarray
Floats = NDArray[np.floating]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

Header: TypeAlias = fits.Header | MutableMapping[str, Any]
Chips: TypeAlias = dict[int, CCDData]
FilePath = str | PathLike[str]
#: "err", "header" or "mean"; a folder; or files, in a list or by the card that names each.
References: TypeAlias = FilePath | Sequence[FilePath] | Mapping[str, FilePath]
#: A number is an MJD.
Date: TypeAlias = Time | datetime.date | str | float
#: A plain number is in electrons, electrons per ADU, or seconds.
Charge: TypeAlias = float | u.Quantity
Gain: TypeAlias = Charge
Duration: TypeAlias = Charge
#: One value, or one for each amplifier's name.
Gains: TypeAlias = Gain | Mapping[str, Gain]
ReadNoises: TypeAlias = Charge | Mapping[str, Charge]
Unit: TypeAlias = str | u.UnitBase
#: Cards to add to a header. A `ccdproc.Keyword` works too.
Keywords = Mapping[str, object] | str | bool
#: A row of a table, or keyword arguments for a library.
Record: TypeAlias = dict[str, Any]

Given = TypeVar("Given")
Kept = TypeVar("Kept")
#: None, as the default of a `Converted` field.
UNSET: Any = None


def required() -> Any:
    """Return the value of a `Converted` field that has no default."""
    return field()


class Converted(Generic[Given, Kept]):
    """Tells type checkers that a dataclass takes a field in one type and keeps it in another.

    They need a value beside it: `UNSET`, or `required` where there is no default.
    """

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: object = None) -> Kept: ...
        def __set__(self, instance: object, value: Given) -> None: ...
