"""The growth of the trap density with time (equation 3)."""

import numpy as np
from astropy.table import QTable

from .._core import checks
from .._core.errors import AcscteError
from ..detector import Detector
from ..models import TimeLaw, Traps, is_too_early, load_model
from ._reader import EPOCH_DAYS

# In sigma. A less certain slope would be far off a few years on.
_SIGNIFICANT_SLOPE = 5


def fit_time_law(strengths: QTable) -> TimeLaw:
    """Fit a straight line to the trap density at several dates (equation 3).

    Parameters
    ----------
    strengths : `~astropy.table.QTable`
        Rows from `fit_strength`, of two or more dates.

    Returns
    -------
    `acscte.TimeLaw`
        The line through ``scale``, from where it is zero, or else from just before the
        first date.

    Raises
    ------
    acscte.AcscteError
        If the slope is under 5 sigma.

    Examples
    --------
    >>> from astropy.table import QTable
    >>> from acscte.calibration import fit_time_law
    >>> rows = {"mjd": [55000, 58000], "scale": [1, 2], "scale_error": [0.1, 0.1]}
    >>> fit_time_law(QTable(rows)).dates.round()
    array([52000., 58000.])
    """
    known = strengths[np.isfinite(strengths["mjd"]) & (strengths["scale_error"] > 0)]
    dates = np.asarray(known["mjd"], float)
    scales = np.asarray(known["scale"], float)
    if len(known) < 2 or np.ptp(dates) < 1:
        raise AcscteError("A time law needs measurable trails at two dates. Add darks of another.")
    # An epoch's date is the mean of its frames', so the law must also hold a little before it.
    first = dates.min() - EPOCH_DAYS
    last = dates.max()
    weights = 1 / np.asarray(known["scale_error"])
    (slope, at_last), covariance = np.polyfit(dates - last, scales, 1, w=weights, cov="unscaled")
    slope_error = np.sqrt(covariance[0, 0])
    if abs(slope) < _SIGNIFICANT_SLOPE * slope_error:
        raise AcscteError(
            f"The dates are too close to show a time law: the scale changes by {365 * slope:.2f} "
            f"+- {365 * slope_error:.2f} a year. Add darks that are more years apart."
        )
    start = max(last - at_last / slope, checks.EARLIEST_MJD) if slope > 0 else first
    at_start = max(at_last + slope * (start - last), 0)
    if start > first:
        # The line starts late, and before that there are no traps.
        return TimeLaw(dates=[first, start, last], scales=[0.0, at_start, max(at_last, 0)])
    return TimeLaw(dates=[start, last], scales=[at_start, max(at_last, 0)])


def with_law(traps: Traps, law: TimeLaw) -> Traps:
    """Return the traps with another growth, and any cooling that they had."""
    if old := traps.time_law:
        law = law.replace(cooling_date=old.cooling_date, warm_release_time=old.warm_release_time)
    return traps.replace(time_law=law)


def built_in_law(detector: Detector, date: float | None) -> TimeLaw | None:
    """Return any growth that an instrument's own model has, made 1 at the date of the darks."""
    if not detector.layout or date is None:
        return None
    model = load_model(detector.default_model)
    law = model.traps("parallel", detector.amplifiers[0]).time_law
    if law is None or is_too_early(model, date):
        return None
    if not law.scale(date):
        raise AcscteError("The darks have trails at the date of installation. Correct their date.")
    # Profiles that were measured before the cooling are already the warm ones.
    cooled = law.cooling_date if date >= (law.cooling_date or 0) else None
    return law.replace(scales=law.scales / law.scale(date), cooling_date=cooled)
