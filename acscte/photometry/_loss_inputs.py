"""The stars whose losses are predicted, checked against what their chip allows."""

import math

import numpy as np
from astropy import units as u
from astropy.table import QTable
from astropy.time import Time
from numpy.typing import ArrayLike

from .._core import checks
from .._core.errors import AcscteError, warn
from .._core.types import Floats, Mask
from ..detector import Instrument
from ..models import TrapModel
from ..sources import INCOMPLETE, OUTSIDE, SATURATED

# Beyond these nothing is computed, on any CCD.
_RANGES = {
    "flux": (1, 1e7),
    "sky": (0, 1e6),
    "transfers": (0, 20_000),
    "serial_transfers": (0, 20_000),
}
_UNITS = {"flux": u.electron, "sky": u.electron}
_LABELS = {
    "mjd": "date",
    "transfers": "number of transfers",
    "serial_transfers": "number of serial transfers",
}
_PER_PIXEL = {"sky": u.electron / u.pix, "transfers": u.pix, "serial_transfers": u.pix}


def star_table(date: object, **columns: ArrayLike) -> QTable:
    """Return a row for each star, with NaN for an empty cell."""
    arrays = {"mjd": _dates(date)} | {n: _numbers(n, values) for n, values in columns.items()}
    try:
        shape = np.broadcast_shapes(*(each.shape for each in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items())
        raise AcscteError(f"The shapes do not broadcast: {shapes}. Make them alike.") from None
    checks.count_at_most("stars in the grid", math.prod(shape), checks.MAX_STARS)
    rows = {name: np.broadcast_to(each, shape).ravel() for name, each in arrays.items()}
    return QTable(rows, units=_UNITS)


def _dates(date: object) -> Floats:
    days = date.mjd if isinstance(date, Time) else date
    cells = np.asarray(getattr(days, "unmasked", days), object)
    is_empty = np.broadcast_to(getattr(days, "mask", False), cells.shape)
    checks.count_at_most("dates", cells.size, checks.MAX_STARS)
    result = np.full(cells.shape, np.nan)
    result[~is_empty] = [checks.mjd("date", each) for each in cells[~is_empty]]
    return result


def _numbers(name: str, values: ArrayLike) -> Floats:
    unit = _UNITS.get(name, u.dimensionless_unscaled)
    if name in _PER_PIXEL and getattr(values, "unit", None) == _PER_PIXEL[name]:
        unit = _PER_PIXEL[name]
    try:
        numbers = u.Quantity(getattr(values, "unmasked", values), unit, float).value
    except (TypeError, ValueError):
        raise AcscteError(f"{name} must be numbers; flux and sky in electrons.") from None
    return np.where(getattr(values, "mask", False), np.nan, numbers)


def flag_unusable(table: QTable, model: TrapModel, instrument: Instrument) -> Mask:
    """Add the column ``flags``, and return which rows can be computed. Raise if none can."""
    faults = {}
    for name in ("mjd", *_RANGES):
        label = _LABELS.get(name, name)
        faults[f"the {label} is missing"] = np.isnan(np.asarray(table[name]))
    for name, (low, high) in _RANGES.items():
        values = np.asarray(table[name])
        unit = " e-" if name in _UNITS else ""
        faults[f"{name} is under the limit of {low:,.0f}{unit}"] = values < low
        faults[f"{name} is over the limit of {high:,.0f}{unit}"] = values > high
    if law := model.traps("parallel", instrument.amplifiers[0]).time_law:
        start = float(law.dates[0])
        before = (
            f"the date is before {checks.iso_date(start)}, when the model {model.name!r} starts"
        )
        faults[before] = table["mjd"] < start
    is_unusable = np.any(list(faults.values()), axis=0)
    causes = [_where(rows, cause) for cause, rows in faults.items() if rows.any()]
    if len(table) and is_unusable.all():
        raise AcscteError(f"{' '.join(causes)} No star is left. Correct those values.")
    if causes:
        warn(f"{' '.join(causes)} Those rows have the flag {INCOMPLETE}, and no result.")
    table["flags"] = np.where(is_unusable, INCOMPLETE, 0)
    return ~is_unusable


def _where(rows: Mask, cause: str) -> str:
    if rows.all():
        return f"{cause[0].upper()}{cause[1:]}."
    others = f" and {rows.sum() - 1:,} more" if rows.sum() > 1 else ""
    return f"In row {rows.argmax() + 1}{others}, {cause}."


def flag_beyond_chip(table: QTable, instrument: Instrument, peak_fraction: float) -> None:
    """Warn of stars that cannot be on an instrument's chip, or that saturate it, and flag them."""
    layout = instrument.layout
    name = instrument.name
    is_usable = table["flags"] == 0
    peak = table["sky"].value + peak_fraction * table["flux"].value
    rows = layout.rows + layout.overscan
    columns = layout.columns + layout.prescan
    faults = (
        (OUTSIDE, table["transfers"] > rows, f"transfers is over the {layout.rows} rows of {name}"),
        (
            OUTSIDE,
            table["serial_transfers"] > columns,
            f"serial_transfers is over the {layout.columns} columns of {name}",
        ),
        (
            SATURATED,
            peak > instrument.full_well,
            f"the sky and the source's peak are over the full well of {name}, "
            f"{instrument.full_well:,} e-, and saturation is not modelled",
        ),
    )
    for flag, is_beyond, cause in faults:
        if (own := is_beyond & is_usable).any():
            warn(f"{_where(own, cause)} Such rows have the flag {flag}. Check their values.")
            table["flags"][own] |= flag
