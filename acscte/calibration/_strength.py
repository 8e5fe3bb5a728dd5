"""One number from few data: the scale of an existing model, and its growth."""

import numpy as np
from astropy.table import QTable

from .._core import checks
from .._core.errors import AcscteError
from .._core.types import Chips, Date, Gains, ReadNoises, References
from .._options import ImageOptions
from ..detector import Readouts
from ..io import Images, as_chips
from ..models import ModelLike, TimeLaw, TrapModel
from ..steps import Settings, describe_for, fit_frames, model_for
from ..symmetry import DETECTION, METHOD_ERROR, Goodness
from ._darks import EPOCH_DAYS
from ._goodness import GOODNESS, stated
from ._quadrants import Quadrant, quadrants_of
from ._solver import Problem
from ._symmetry_fit import require_trails
from ._trails import Sample

_FEWEST_WARM_PIXELS = 20
# Fainter pixels feel the sky and the noise more than the model's scale.
_FAINTEST = 300
_LONGEST_LAG = 30
# How well the fit to warm pixels does on the independent simulation.
_WARM_PIXEL_ERROR = 0.02
# In sigma. A less certain slope would be far off a few years on.
_SIGNIFICANT_SLOPE = 5


def fit_strength(
    image: Images,
    warm_pixels: QTable,
    *,
    model: ModelLike | None = None,
    readout: Readouts | None = None,
    date: Date | None = None,
    gain: Gains | None = None,
    read_noise: ReadNoises | None = None,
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
        time law), the number of ``warm_pixels``, and the goodness of fit as in `TrapFit`.
        Without measurable trails the strength and its error are 0 and NaN.

    Examples
    --------
    >>> from acscte.calibration import find_warm_pixels, fit_strength
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(columns=256, exposure_time=1000, sky=50, strength=1.5)
    >>> frame = simulate_exposure(**options).exposure
    >>> print(fit_strength(frame, find_warm_pixels(frame))["strength"][0].round(1))
    1.5
    """
    image = as_chips(image)
    model = model_for(next(iter(image.values())).meta, model)
    quadrants = quadrants_of(
        image,
        readout=readout,
        date=date,
        gain=gain,
        read_noise=read_noise,
        model=model,
    )
    return strength_of(quadrants, warm_pixels, model)[0]


def strength_row(
    model: TrapModel,
    amplifier: str,
    date: float | None,
    strength: tuple[float, float],
    sources: int,
    goodness: Goodness | None,
) -> QTable:
    """Return the row of one image; ``strength`` is the value and its error."""
    law = model.traps("parallel", amplifier).time_law
    scale = law.scale(date) if law else 1.0
    row = {
        "mjd": np.nan if date is None else date,
        "strength": strength[0],
        "strength_error": strength[1],
        "scale": strength[0] * scale,
        "scale_error": strength[1] * scale,
        "warm_pixels": sources,
    }
    if goodness is None:
        return QTable([row | dict(zip(GOODNESS, (np.nan, np.nan, np.nan, True), strict=True))])
    return QTable([row | stated(goodness, "parallel", model.name)])


def strength_of(
    quadrants: list[Quadrant], warm_pixels: QTable, model: TrapModel
) -> tuple[QTable, QTable | None]:
    """Fit the strength to warm pixels; also return their trails, if they have any."""
    sample = Sample.of(
        quadrants, warm_pixels, "parallel", bins_per_decade=2, distances=3, faintest=_FAINTEST
    )
    if len(sample.bin) < _FEWEST_WARM_PIXELS:
        raise AcscteError(
            f"There is too little data: {len(sample.bin)} usable warm pixels of {_FAINTEST} "
            f"electrons and more, and {_FEWEST_WARM_PIXELS} are needed. Use a longer "
            "exposure, from which no dark has been subtracted."
        )
    date, amplifier = quadrants[0].date, quadrants[0].readout.name
    law = model.traps("parallel", amplifier).time_law
    problem, solution = Problem(quadrants, sample, longest=_LONGEST_LAG), None
    strength, error = 0.0, np.nan
    if problem.sees_trails:
        if law and not law.scale(date):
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
        error = strength * float(np.sqrt(solution.covariance[0, 0] + _WARM_PIXEL_ERROR**2))
    goodness = solution.goodness if solution else None
    row = strength_row(model, amplifier, date, (strength, error), len(sample.bin), goodness)
    return row, solution and sample.table(before=problem.observed, after=solution.residuals)


def strength_by_symmetry(
    chips: Chips, model: TrapModel, description: ImageOptions, references: References | None
) -> tuple[QTable, QTable | None]:
    """Fit the strength to all the sources of one exposure; also return their trails."""
    # These two settings let the read noise be unknown.
    given = {"model": model, "noise_mitigation": "none", "uncertainty_method": "fraction"}
    options = {**given, **description, "references": references}
    settings = Settings.of(next(iter(chips.values())).meta, options)
    frames = [describe_for(ccd, settings) for ccd in chips.values()]
    fit = fit_frames(frames, settings)
    if fit.sees_reversed_trails or not np.isfinite(fit.error):
        require_trails(fit, "parallel")
    where = model, frames[0].readouts[0].name, frames[0].date
    row = strength_row(*where, (fit.value, fit.error), len(fit.asymmetry.sources), fit.goodness)
    return row, fit.asymmetry.table(before=fit.before, after=fit.after)


def mean_strength(rows: QTable) -> QTable:
    """Return one row for the images of an epoch; a strength of 0 if they show no trails."""
    measured = rows[np.isfinite(rows["strength_error"])]
    mean = {name: np.mean((measured if len(measured) else rows)[name]) for name in rows.colnames}
    if len(measured):
        weights = np.asarray(measured["strength_error"]) ** -2
        for name in ("strength", "scale"):
            mean[name] = np.average(measured[name], weights=weights)
            error = np.sum(np.asarray(measured[f"{name}_error"]) ** -2) ** -0.5
            mean[f"{name}_error"] = max(error, METHOD_ERROR * mean[name])
    if not mean["strength"] > DETECTION * mean["strength_error"]:
        mean |= {"strength": 0.0, "strength_error": np.nan, "scale": 0.0, "scale_error": np.nan}
    mean["degrees_of_freedom"] = measured["degrees_of_freedom"].sum()
    mean |= {"warm_pixels": rows["warm_pixels"].sum(), "model_fits": rows["model_fits"].all()}
    return QTable([mean])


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
