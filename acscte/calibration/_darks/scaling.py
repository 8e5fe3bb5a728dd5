"""The factor on an existing model that removes the warm pixels' trails."""

from functools import partial

import numpy as np
from astropy.table import QTable

from ..._core.errors import AcscteError
from ..._core.types import Date, Floats, Gains, ReadNoises
from ...detector import Readouts
from ...io import Images, as_chips
from ...models import ModelLike, TrapModel, Traps
from ...steps import model_for
from .._fit.strength_table import strength_row
from .._quadrants import Quadrant, quadrants_of
from .sample import Sample
from .solver import Problem

_FEWEST_WARM_PIXELS = 20
# Fainter pixels feel the sky and the noise more than the model's scale.
_FAINTEST = 300
_LONGEST_LAG = 30
# How well the fit to warm pixels does on the independent simulation.
_WARM_PIXEL_ERROR = 0.02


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
    return strength_from_warm_pixels(quadrants, warm_pixels, model)[0]


def strength_from_warm_pixels(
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
    date = quadrants[0].date
    amplifier = quadrants[0].readout.name
    row = partial(strength_row, model, amplifier, date, sources=len(sample.bin))
    problem = Problem(quadrants, sample, longest=_LONGEST_LAG)
    if not problem.sees_trails:
        return row(strength=0.0, error=np.nan, goodness=None), None
    law = model.traps("parallel", amplifier).time_law
    if law and not law.scale(date):
        raise AcscteError(
            "The image has trails, and the model has no traps at its date. Check the date."
        )

    # The only parameter is the logarithm of the strength.
    def candidate(parameters: Floats, name: str) -> tuple[Traps, float]:
        return model.traps("parallel", name), float(np.exp(parameters[0]))

    bounds = (np.array([-10.0]), np.array([4.0]))
    solution = problem.solve(candidate, [0.0], prior=lambda _: [], bounds=bounds)
    strength = float(np.exp(solution.parameters[0]))
    error = strength * float(np.sqrt(solution.covariance[0, 0] + _WARM_PIXEL_ERROR**2))
    trails = sample.table(before=problem.observed, after=solution.residuals)
    return row(strength=strength, error=error, goodness=solution.goodness), trails
