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
from ...calibration._quadrants import Quadrant
from ...models import Traps
from ...symmetry import Goodness
from .._fit.least_squares import Solution, best_step
from .._fit.surrogate import Bins, SurrogateImage
from .trails import GROUPS, LAG_EDGES, Sample

#: From parameters and an amplifier's name to its traps and a strength.
Candidate = Callable[[Floats, str], tuple[Traps, float]]

_MOST_ROUNDS = 12
_STEP = 0.05
_COPIES = 6
# No model is expected to fit a trail better than this fraction, or this many electrons.
_FLOOR_FRACTION, _FLOOR = 0.01, 0.01
# Choosing peaks biases the first pixel of a parallel trail by up to this many electrons.
_PEAK_BIAS = 0.5
# Trails count as seen from this many sigma.
_DETECTION = 5.0


class Problem:
    """The trails of a sample, and their correction by any candidate."""

    def __init__(
        self, quadrants: list[Quadrant], sample: Sample, *, longest: float = np.inf
    ) -> None:
        self.quadrants, self.sample = quadrants, sample
        self.observed = sample.trails(quadrants)
        self._mean, error, self._count = sample.averaged(self.observed)
        self._used = np.isfinite(error) & (sample.lags <= longest)
        self._error = np.where(self._used, error, np.inf)
        trails = np.where(np.isfinite(error), self._mean, 0)
        intensity, sky, transfers = map(
            sample.bin_means, (sample.intensity, sample.sky(), sample.transfers)
        )
        bins = Bins(intensity, sky, transfers, trails, LAG_EDGES[sample.direction])
        self._surrogate = SurrogateImage(quadrants[0], sample.direction, bins, _COPIES)
        self._transfers = bins.transfers

    @property
    def sees_trails(self) -> bool:
        """Whether the first pixels behind the warm ones are significantly raised."""
        shape = (
            self._transfers[:, None]
            * np.sqrt(self.sample.bin_means(self.sample.intensity))[:, None]
        )
        weights = (shape / self.sample.lags / (self._error**2 + _FLOOR**2))[:, :3]
        errors = np.where(self._used, self._error, 0)[:, :3]
        return bool(
            (weights * self._mean[:, :3]).sum() > _DETECTION * np.linalg.norm(weights * errors)
        )

    def corrected(self, candidate: Candidate, parameters: Floats) -> list[Quadrant]:
        """Return the quadrants corrected with these parameters."""
        return [
            each.corrected(traps, self.sample.direction, strength)
            for each in self.quadrants
            for traps, strength in [candidate(parameters, each.readout.name)]
        ]

    def _sigma(self, error: Floats) -> Floats:
        """Return the errors to weigh by: a smooth surface through the measured ones.

        Other sources skew the scatter, so a bin that happens to be low also seems
        precise. Weighing by its own error would take 4% off the trap density.
        """
        sample, used = self.sample, self._used
        intensity = np.log(sample.bin_means(sample.intensity))[:, None]
        axes = np.broadcast_arrays(intensity, np.log(self._transfers)[:, None], np.log(sample.lags))
        q, transfers, lag = (axis[used] for axis in axes)
        terms = np.column_stack(
            [
                q**0,
                q,
                q**2,
                lag,
                lag**2,
                q * lag,
                q * lag**2,
                q**2 * lag,
                transfers,
                transfers * lag,
            ]
        )
        pixels = (self._count * sample.widths)[used]
        variance = (error[used] ** 2 + _FLOOR**4) * pixels
        weights = np.sqrt(np.minimum(self._count[used], 200))
        logs = np.log(variance)
        for _ in range(6):  # A gamma regression, which fits the mean variance.
            smooth = terms @ np.linalg.lstsq(terms * weights[:, None], logs * weights)[0]
            logs = smooth + np.minimum(variance / np.exp(smooth) - 1, 5)
        is_biased = (sample.lags == 1) & (sample.direction == "parallel")
        floor = (_FLOOR_FRACTION * self._mean) ** 2 + _FLOOR**2 + _PEAK_BIAS**2 * is_biased
        return np.sqrt(np.exp(smooth) / pixels + floor[used])

    def _linearised(self, candidate: Candidate, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the surrogate image's correction of the trails, and its derivatives."""
        name = self.quadrants[0].readout.name
        passes = self._surrogate.passes(*candidate(parameters, name))

        def correction(step: Floats) -> Floats:
            with thread_limit(1):
                trial = candidate(parameters + step, name)
                return self._surrogate.correction(*trial, passes)[self._used]

        steps = _STEP * np.eye(len(parameters) + 1, len(parameters), -1)
        here, *moved = thread_map(correction, list(steps), None)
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
        parameters, is_close = np.array(start, float), False
        for done in tracked(range(1, 2 * _MOST_ROUNDS), progress, unit="round", total=np.inf):
            correction, slopes = self._linearised(candidate, parameters)
            if is_close:
                residuals = self.sample.trails(
                    self.corrected(candidate, parameters), corrected=True
                )
                means, error, _ = self.sample.averaged(residuals)
                left = means[self._used]
            else:  # The surrogate image alone is good enough to get close.
                left, error = self._mean[self._used] + correction, self._error
            sigma = self._sigma(error)
            fit, gain = best_step(left / sigma, slopes / sigma[:, None], parameters, prior, bounds)
            if is_close and gain < 0.3:
                break
            is_close = is_close or gain < 0.2 * fit.cost or done == _MOST_ROUNDS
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
        sample, data = self.sample, jacobian[: len(sigma)]
        means = sample.averaged(residuals)[0]
        scatter = np.nan_to_num(residuals - means[sample.bin])
        by_group = np.zeros((GROUPS, *self._mean.shape))
        np.add.at(by_group, (sample.column % GROUPS, sample.bin), scatter)
        pulls = (by_group / np.maximum(self._count, 1))[:, self._used] / sigma @ data
        before, after = (each[self._used] / sigma for each in (self._mean, means))
        return Solution.of(
            parameters,
            jacobian,
            len(sigma),
            pulls.T @ pulls,
            residuals,
            lambda fitted: Goodness.of(before, after, len(sigma) - fitted),
        )
