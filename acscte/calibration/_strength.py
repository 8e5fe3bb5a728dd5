"""One number from few data: the scale of an existing model, and its growth."""

from typing import Any

import numpy as np
from astropy.table import QTable

from .. import _checks as checks
from .._errors import AcscteError
from ..models import DEFAULT_MODEL, TimeLaw, TrapModel, load_model
from ._darks import EPOCH_DAYS
from ._quadrants import Quadrant, quadrants_of
from ._solver import Problem, Solution
from ._trails import Sample

_FEWEST_WARM_PIXELS = 20
# Fainter pixels feel the sky and the noise more than the model's scale.
_FAINTEST = 300
_LONGEST_LAG = 30
# How well the method itself does on the independent simulation.
_METHOD_SHARE = 0.02
# In sigma. A less certain slope would be far off a few years on.
_SIGNIFICANT_SLOPE = 5


def fit_strength(
    image: Any,
    warm_pixels: QTable,
    *,
    model: Any = DEFAULT_MODEL,
    readout: Any = None,
    date: Any = None,
    gain: Any = None,
    read_noise: Any = None,
) -> QTable:
    """Fit the factor on a model's parallel traps that removes the warm pixels' trails.

    Parameters
    ----------
    image : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData` or dict of them
        A stack of darks, or one exposure that still has its warm pixels.
    warm_pixels : `~astropy.table.QTable`
        From `find_warm_pixels`.
    model, readout, date, gain, read_noise : optional
        As for `acscte.correct_cte`.

    Returns
    -------
    `~astropy.table.QTable`
        One row: ``mjd``, ``strength`` (to pass to `acscte.correct_cte`) and
        ``strength_error``, ``scale`` and ``scale_error`` (the same times the model's
        time law), and the number of ``warm_pixels``. Without measurable trails the
        strength and its error are 0 and NaN.

    Examples
    --------
    >>> from acscte.calibration import find_warm_pixels, fit_strength
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(columns=256, exposure_time=1000, sky=50, strength=1.5)
    >>> frame = simulate_exposure(**options).exposure
    >>> print(fit_strength(frame, find_warm_pixels(frame))["strength"][0].round(1))
    1.5
    """
    model = load_model(model)
    quadrants = quadrants_of(
        image,
        readout=readout,
        date=date,
        gain=gain,
        read_noise=read_noise,
        needs_date=model.needs_date,
    )
    return strength_of(quadrants, warm_pixels, model)[0]


def strength_of(
    quadrants: list[Quadrant], warm_pixels: QTable, model: TrapModel
) -> tuple[QTable, Problem, Solution | None]:
    """Fit the strength, and also return the raw material of the fit."""
    sample = Sample.of(
        quadrants, warm_pixels, "parallel", bins_per_decade=2, distances=3, faintest=_FAINTEST
    )
    if len(sample.bin) < _FEWEST_WARM_PIXELS:
        raise AcscteError(
            f"There is too little data: {len(sample.bin)} usable warm pixels of {_FAINTEST} "
            f"electrons and more, and {_FEWEST_WARM_PIXELS} are needed. Use a longer "
            "exposure, from which no dark has been subtracted."
        )
    date = quadrants[0].date
    law = model.traps("parallel", quadrants[0].readout.name).time_law
    scale = law.scale(date) if law else 1.0
    problem, solution = Problem(quadrants, sample, longest=_LONGEST_LAG), None
    strength, error = 0.0, np.nan
    if problem.sees_trails:
        if not scale:
            raise AcscteError(
                "The image has trails, and the model has no traps at its date. Check the date."
            )
        solution = problem.solve(
            lambda logs, name: (model.traps("parallel", name), float(np.exp(logs[0]))),
            [0.0],
            prior=lambda _: [],
            bounds=(np.array([-10.0]), np.array([4.0])),
        )
        strength = float(np.exp(solution.parameters[0]))
        error = strength * float(np.sqrt(solution.covariance[0, 0] + _METHOD_SHARE**2))
    row = {
        "mjd": np.nan if date is None else date,
        "strength": strength,
        "strength_error": error,
        "scale": strength * scale,
        "scale_error": error * scale,
        "warm_pixels": len(sample.bin),
    }
    return QTable([row]), problem, solution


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
    dates, scales = np.asarray(known["mjd"], float), np.asarray(known["scale"], float)
    if len(known) < 2 or np.ptp(dates) < 1:
        raise AcscteError("A time law needs measurable trails at two dates. Add darks of another.")
    first, last = dates.min() - EPOCH_DAYS, dates.max()  # An epoch's date is its frames' mean.
    weights = 1 / np.asarray(known["scale_error"])
    (slope, at_last), covariance = np.polyfit(dates - last, scales, 1, w=weights, cov="unscaled")
    if abs(slope) < _SIGNIFICANT_SLOPE * (error := np.sqrt(covariance[0, 0])):
        raise AcscteError(
            f"The dates are too close to show a time law: the scale changes by {365 * slope:.2f} "
            f"+- {365 * error:.2f} a year. Add darks that are more years apart."
        )
    start = max(last - at_last / slope, checks.EARLIEST_MJD) if slope > 0 else first
    ends = [(start, max(at_last + slope * (start - last), 0)), (last, max(at_last, 0))]
    if start > first:  # The line starts late; before that there are no traps.
        ends.insert(0, (first, 0.0))
    return TimeLaw(dates=[end[0] for end in ends], scales=[end[1] for end in ends])
