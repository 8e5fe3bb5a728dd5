"""Checks of users' arguments, and the limits on them."""

from collections.abc import Collection
from datetime import date
from numbers import Integral, Real
from typing import cast

import numpy as np
from astropy import units as u
from astropy.time import Time

from .errors import AcscteError, warn

# Far above real use: they only keep a corrupt header from exhausting the machine.
MAX_PIXELS = 2**30
MAX_ITERATIONS = 1000
MAX_PASSES = 1000
MAX_TRAIL_LENGTH = 2048
MAX_TABLE_BYTES = 2**28
MAX_ROWS = 5_000_000
MAX_STARS = 1_000_000
EARLIEST_MJD = 40000
LATEST_MJD = 100000
_FIRST_JULIAN_DATE = 2400000.5
# Observations are planned no further ahead than this.
_YEARS_AHEAD = 3


def whole_number(name: str, value: object, low: int, high: float = np.inf) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``high``."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if is_integer and low <= (whole := int(cast(int, value))) <= high:
        return whole
    span = f"of {low} or more" if high == np.inf else f"from {low} to {high}"
    raise AcscteError(f"{name} must be a whole number {span}, not {value!r}.")


def number(
    name: str, value: object, unit: u.UnitBase | None = None, *, positive: bool = False
) -> float:
    """Return a finite, non-negative number, or a quantity's value in ``unit``."""
    if isinstance(value, u.Quantity):
        unit = unit or u.dimensionless_unscaled
        if not value.unit.is_equivalent(unit):
            raise AcscteError(f"{name} must be in '{unit}', not in '{value.unit}'.")
        value = value.to_value(unit)
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if is_real and 0 <= (real := float(cast(float, value))) < np.inf and (real or not positive):
        return real
    bound = "above zero" if positive else "of zero or more"
    raise AcscteError(f"{name} must be one finite number {bound}, not {value!r}.")


def gain_value(value: object) -> float:
    """Return a gain in electrons per ADU, whichever name the ADU goes by."""
    unit = u.electron / u.adu
    for count in (u.DN, u.count):
        if getattr(value, "unit", None) == u.electron / count:
            unit = u.electron / count
    return number("gain", value, unit, positive=True)


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return ``value`` if it is one of ``allowed``."""
    if isinstance(value, str) and value in allowed:
        return value
    listed = ", ".join(repr(option) for option in allowed)
    raise AcscteError(f"{name} must be one of {listed}, not {value!r}.")


def switch(name: str, value: object) -> bool:
    """Return ``value`` if it is a boolean: the text "no" would count as true."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise AcscteError(f"{name} must be True or False, not {value!r}.")


def mjd(name: str, value: object) -> float:
    """Return the MJD of a `~astropy.time.Time`, date, ISO text or number."""
    days = _days(name, value)
    if EARLIEST_MJD <= days <= LATEST_MJD:
        return days
    cure = "Correct it."
    if isinstance(value, Real):
        cure = "A number counts as an MJD, such as 55105. You can also write '2009-10-01'."
    if EARLIEST_MJD <= days - _FIRST_JULIAN_DATE <= LATEST_MJD:
        cure = f"For a Julian date, subtract {_FIRST_JULIAN_DATE}."
    raise AcscteError(
        f"{name} must be from {iso_date(EARLIEST_MJD)} to {iso_date(LATEST_MJD)}, not {value}. "
        f"{cure}"
    )


def _days(name: str, value: object) -> float:
    if isinstance(value, Real):
        if np.isfinite(days := float(value)):
            return days
    else:
        try:
            # UTC would warn of leap seconds unknown, which matter nothing here.
            plain = value.isoformat() if type(value) is date else value
            time = value if isinstance(value, Time) else Time(plain, scale="tai")
        except (TypeError, ValueError):
            pass
        else:
            if time.isscalar:
                return float(time.mjd)
    raise AcscteError(
        f"{name} must be one Time, an ISO date such as '2009-10-01' or an MJD "
        f"such as 55105, not {value!r}."
    )


def warn_of_future(days: float) -> None:
    """Warn of a date that no exposure has, and for which none is planned."""
    if date.fromisoformat(iso_date(days)).year > date.today().year + _YEARS_AHEAD:
        warn(
            f"The date {iso_date(days)} is over {_YEARS_AHEAD} years in the future, so the damage "
            "is extrapolated far beyond any data. Check the date."
        )


def count_at_most(what: str, count: int, limit: int) -> None:
    """Raise if there are more rows, stars or the like than acscte takes at once."""
    if count > limit:
        raise AcscteError(
            f"There are {count:,} {what}, and the limit is {limit:,}. Give fewer at a time."
        )


def iso_date(days: float) -> str:
    """Return the calendar date of an MJD."""
    return date.fromordinal(date(1858, 11, 17).toordinal() + int(days)).isoformat()
