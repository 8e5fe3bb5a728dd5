"""Least squares through the engine, until the corrected trails vanish (section 3.7).

Each round corrects the whole stack and measures the trails that are left. Doing so for
every derivative too would take hours, so those come from a surrogate image.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._core.errors import AcscteError
from ..._core.progress import tracked
from ..._core.threads import thread_limit, thread_map
from ..._core.types import Floats
from ...models import Traps
from ...symmetry import DETECTION, Goodness
from .._fit.least_squares import Solution, best_step, single_steps
from .._fit.surrogate import Bins, SurrogateImage
from .._quadrants import Quadrant
from .sample import LAG_EDGES, Sample

#: From parameters and an amplifier's name to its traps and a strength.
Candidate = Callable[[Floats, str], tuple[Traps, float]]

# The first rounds use the surrogate image alone, until one lowers the cost by under this fraction,
_CLOSE = 0.2
# or until this round.
_LAST_ROUGH_ROUND = 12
# The fit ends when a round would lower the cost by less than this.
_SETTLED = 0.3
_MOST_ROUNDS = 23
# For the derivatives by the parameters.
_STEP = 0.05
# Of each bin in the surrogate image.
_COPIES = 6
# No model is expected to fit a trail better than this fraction,
_FLOOR_FRACTION = 0.01
# or this many electrons.
_FLOOR = 0.01
# Choosing peaks biases the first pixel of a parallel trail by up to this many electrons.
_PEAK_BIAS = 0.5
# Columns are dealt into this many groups, whose scatter gives the errors of a fit.
_GROUPS = 40
# Whether there are any trails is judged on this many first lags.
_HEAD_LAGS = 3
# In the fit of the errors, a bin weighs as if it had at most this many warm pixels,
_LARGEST_COUNT = 200
# and its variance counts as at most this many times the fitted one too high.
_LARGEST_RESIDUAL = 5
_REGRESSION_ROUNDS = 6


class Problem:
    """The trails of a sample, and their correction by any candidate."""

    def __init__(
        self, quadrants: list[Quadrant], sample: Sample, *, longest: float = np.inf
    ) -> None:
        self.quadrants = quadrants
        self.sample = sample
        self.observed = sample.trails(quadrants)
        self._mean, error, self._count = sample.averaged(self.observed)
        self._used = np.isfinite(error) & (sample.lags <= longest)
        self._error = np.where(self._used, error, np.inf)
        trails = np.where(np.isfinite(error), self._mean, 0)
        self._intensity = sample.bin_means(sample.intensity)
        self._transfers = sample.bin_means(sample.transfers)
        sky = sample.bin_means(sample.sky())
        bins = Bins(self._intensity, sky, self._transfers, trails, LAG_EDGES[sample.direction])
        self._surrogate = SurrogateImage(quadrants[0], sample.direction, bins, _COPIES)

    @property
    def sees_trails(self) -> bool:
        """Whether the first pixels behind the warm ones are significantly raised."""
        typical_trail = (self._transfers * np.sqrt(self._intensity))[:, None] / self.sample.lags
        weights = (typical_trail / (self._error**2 + _FLOOR**2))[:, :_HEAD_LAGS]
        errors = np.where(self._used, self._error, 0)[:, :_HEAD_LAGS]
        signal = (weights * self._mean[:, :_HEAD_LAGS]).sum()
        return bool(signal > DETECTION * np.linalg.norm(weights * errors))

    def _corrected(self, candidate: Candidate, parameters: Floats) -> list[Quadrant]:
        """Return the quadrants corrected with these parameters."""
        corrected = []
        for quadrant in self.quadrants:
            traps, strength = candidate(parameters, quadrant.readout.name)
            corrected.append(quadrant.corrected(traps, self.sample.direction, strength))
        return corrected

    def _sigma(self, error: Floats) -> Floats:
        """Return the errors to weigh by: a smooth surface through the measured ones.

        Other sources skew the scatter, so a bin that happens to be low also seems
        precise. Weighing by its own error would take 4% off the trap density.
        """
        sample = self.sample
        used = self._used
        pixels = (self._count * sample.widths)[used]
        # The tiny constant only keeps the logarithm finite.
        pixel_variance = (error[used] ** 2 + _FLOOR**4) * pixels
        weights = np.sqrt(np.minimum(self._count[used], _LARGEST_COUNT))
        smooth_variance = _fitted_variance(self._surface_terms(), pixel_variance, weights)

        floor_variance = (_FLOOR_FRACTION * self._mean) ** 2 + _FLOOR**2
        if sample.direction == "parallel":
            floor_variance[:, sample.lags == 1] += _PEAK_BIAS**2
        return np.sqrt(smooth_variance / pixels + floor_variance[used])

    def _surface_terms(self) -> Floats:
        """Return, for each used bin, a polynomial's terms in log charge, lag and transfers."""
        axes = np.broadcast_arrays(
            np.log(self._intensity)[:, None],
            np.log(self.sample.lags),
            np.log(self._transfers)[:, None],
        )
        charge, lag, transfers = (axis[self._used] for axis in axes)
        alone = [np.ones_like(charge), charge, charge**2, lag, lag**2]
        mixed = [charge * lag, charge * lag**2, charge**2 * lag]
        return np.column_stack([*alone, *mixed, transfers, transfers * lag])

    def _linearised(self, candidate: Candidate, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the surrogate image's correction of the trails, and its derivatives."""
        name = self.quadrants[0].readout.name
        passes = self._surrogate.passes(*candidate(parameters, name))

        def correction(step: Floats) -> Floats:
            with thread_limit(1):
                trial = candidate(parameters + step, name)
                return self._surrogate.correction(*trial, passes)[self._used]

        here, *moved = thread_map(correction, single_steps(len(parameters), _STEP), None)
        return here, (np.array(moved) - here).T / _STEP

    def solve(
        self,
        candidate: Candidate,
        start: ArrayLike,
        *,
        prior: Callable[[Floats], ArrayLike],
        bounds: tuple[Floats, Floats],
        progress: str | None = None,
    ) -> Solution:
        """Minimise the corrected trails, in units of their errors, and ``prior``."""
        parameters = np.array(start, float)
        is_close = False
        for number in tracked(range(1, _MOST_ROUNDS + 1), progress, unit="round", total=np.inf):
            correction, slopes = self._linearised(candidate, parameters)
            if is_close:
                quadrants = self._corrected(candidate, parameters)
                residuals = self.sample.trails(quadrants, corrected=True)
                means, error, _ = self.sample.averaged(residuals)
                left = means[self._used]
            else:  # The surrogate image alone is good enough to get close.
                left = self._mean[self._used] + correction
                error = self._error
            sigma = self._sigma(error)
            fit, gain = best_step(left / sigma, slopes / sigma[:, None], parameters, prior, bounds)
            if is_close and gain < _SETTLED:
                break
            if gain < _CLOSE * fit.cost or number == _LAST_ROUGH_ROUND:
                is_close = True
            parameters = parameters + fit.x
        else:
            raise AcscteError(
                "The fit does not settle. Check that the frames are darks with their "
                "trails, and the direction of the readout."
            )
        return self._judged(parameters, fit.jac, sigma, residuals)

    def _judged(
        self, parameters: Floats, jacobian: Floats, sigma: Floats, residuals: Floats
    ) -> Solution:
        """Take the errors from the scatter between columns, which share their traps."""
        sample = self.sample
        means, _, _ = sample.averaged(residuals)
        scatter = np.nan_to_num(residuals - means[sample.bin])
        by_group = np.zeros((_GROUPS, *self._mean.shape))
        np.add.at(by_group, (sample.column % _GROUPS, sample.bin), scatter)
        # How far each group of columns pulls each bin, and through those each parameter.
        bin_pulls = (by_group / np.maximum(self._count, 1))[:, self._used] / sigma
        pulls = bin_pulls @ jacobian[: len(sigma)]
        before, after = (each[self._used] / sigma for each in (self._mean, means))
        return Solution.of(
            parameters,
            jacobian,
            len(sigma),
            pulls.T @ pulls,
            residuals,
            lambda fitted: Goodness.of(before, after, len(sigma) - fitted),
        )


def _fitted_variance(terms: Floats, variance: Floats, weights: Floats) -> Floats:
    """Fit the logarithm of measured variances as a sum of ``terms``.

    This is a gamma regression. A plain fit to the logarithms would come out below their mean.
    """
    target = np.log(variance)
    for _ in range(_REGRESSION_ROUNDS):
        coefficients = np.linalg.lstsq(terms * weights[:, None], target * weights)[0]
        fitted = terms @ coefficients
        target = fitted + np.minimum(variance / np.exp(fitted) - 1, _LARGEST_RESIDUAL)
    return np.exp(fitted)
