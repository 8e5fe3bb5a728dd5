"""How traps change with the date (equation 3)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.errors import AcscteError
from .._core.types import UNSET, Converted, Date, required
from ._frozen import Doubles, Frozen, frozen_array, require_increasing


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeLaw(Frozen):
    """The growth of the trap density with time (equation 3 of the paper).

    Parameters
    ----------
    dates : sequence of float, str or `~astropy.time.Time`
        Two or more increasing dates; kept as MJD. Earlier dates are refused.
    scales : sequence of float
        The factor on the trap density at each date. It is linear between the
        dates, and the last slope continues.
    cooling_date : float, str or `~astropy.time.Time`, optional
        When the detector's temperature was lowered.
    warm_release_time : float, optional
        Release times before ``cooling_date``, as a fraction of the later ones.

    Examples
    --------
    >>> from acscte import TimeLaw
    >>> law = TimeLaw(dates=["2002-01-01", "2010-01-01"], scales=[0, 1])
    >>> law.scale("2018-01-01")
    2.0
    """

    dates: Converted[Iterable[Date], Doubles] = required()
    scales: Converted[ArrayLike, Doubles] = required()
    cooling_date: Converted[Date | None, float | None] = UNSET
    warm_release_time: float = 1.0

    def __post_init__(self) -> None:
        scales = frozen_array("scales", self.scales, 1)
        if np.shape(self.dates) != scales.shape or len(scales) < 2:
            raise AcscteError("A time law needs two or more dates, each with a scale.")
        if (scales < 0).any():
            raise AcscteError("The scales of a time law must be zero or more.")
        dates = frozen_array("dates", [checks.mjd("dates", d) for d in self.dates], 1)
        require_increasing("dates", dates)
        warm = checks.number("warm_release_time", self.warm_release_time, positive=True)
        if warm > 1:
            raise AcscteError("warm_release_time must be at most 1: warm traps release sooner.")
        self._set(dates=dates, scales=scales, warm_release_time=warm)
        if self.cooling_date is not None:
            self._set(cooling_date=checks.mjd("cooling_date", self.cooling_date))

    def scale(self, date: Date) -> float:
        """Return the factor on the trap density at ``date``.

        Parameters
        ----------
        date : float, str or `~astropy.time.Time`
            A number is an MJD.

        Returns
        -------
        float
            Zero or more.
        """
        days = checks.mjd("date", date)
        if days < self.dates[0]:
            raise AcscteError(
                f"The date {checks.iso_date(days)} (MJD {days:.2f}) is before the detector's "
                f"installation, or before a fitted model starts (MJD {self.dates[0]:.2f}). "
                "Correct the date, or use another model."
            )
        slope = np.diff(self.scales)[-1] / np.diff(self.dates)[-1]
        beyond = slope * max(days - self.dates[-1], 0)
        return max(float(np.interp(days, self.dates, self.scales) + beyond), 0.0)

    def release_time(self, date: Date) -> float:
        """Return the factor on the release times at ``date``.

        Parameters
        ----------
        date : float, str or `~astropy.time.Time`
            A number is an MJD.

        Returns
        -------
        float
            ``warm_release_time`` before any ``cooling_date``, and otherwise 1.
        """
        cooled = self.cooling_date
        was_warm = cooled is not None and checks.mjd("date", date) < cooled
        return self.warm_release_time if was_warm else 1.0
