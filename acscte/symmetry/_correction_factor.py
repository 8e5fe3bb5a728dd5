"""The one factor on a correction that leaves the sources symmetric."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.types import Floats
from ..engine import Image
from ._asymmetry import LAG_EDGES, Asymmetry
from ._goodness import Goodness
from ._peaks import find_peaks
from ._sources import KINDS, Region
from ._weighting import DETECTION, Weighting

# Fainter peaks feel the sky and the noise more than the strength.
_FAINTEST = 300
_LONGEST_LAG = 31
_FEWEST_SOURCES = 20
# The image is corrected anew at most this often,
_MOST_CORRECTIONS = 6
# each time at most this much more strongly,
_LARGEST_GROWTH = 4
# until the fit is within this fraction of the strength tried. There, the correction is close
# enough to linear.
_LINEAR = 0.15
# The weights depend on the factor, so both are found this many times.
_ROUNDS = 2
#: The relative error of the method on the independent simulation.
METHOD_ERROR = 0.014
# The relative error of the allowance for cosmic rays that struck during readout,
_READOUT_RAY_ERROR = 0.1
# and the same if the correction has looked for them. It may have found none of them, or all.
_TREATED_RAY_ERROR = 0.6


@dataclass(frozen=True)
class StrengthFit:
    """A factor and its error, which is infinite if there are too few sources."""

    value: float
    error: float
    goodness: Goodness
    asymmetry: Asymmetry
    #: Each source's column as it was read, and with the correction times ``value``.
    before: Floats
    after: Floats

    @property
    def sees_trails(self) -> bool:
        """Whether the trails are significant."""
        return self.value > DETECTION * self.error

    @property
    def sees_reversed_trails(self) -> bool:
        """Whether significant trails point toward the register."""
        return self.value < -DETECTION * self.error


def find_strength(
    regions: Sequence[Region],
    correct: Callable[[float], Sequence[Image]],
    *,
    direction: str = "parallel",
    start: float = 1.0,
) -> StrengthFit:
    """Return the strength at which ``correct`` leaves the regions symmetric."""
    trial = start
    for _ in range(_MOST_CORRECTIONS):
        fit = scale_correction(regions, correct(trial), direction)
        is_close = abs(fit.value - 1) < max(_LINEAR, fit.error)
        fit = replace(fit, value=fit.value * trial, error=fit.error * trial)
        if is_close or not fit.sees_trails:
            break
        trial = min(fit.value, _LARGEST_GROWTH * trial)
    return fit


def scale_correction(
    regions: Sequence[Region],
    corrected: Sequence[Image],
    direction: str = "parallel",
    *,
    treats_readout_rays: bool = False,
) -> StrengthFit:
    """Return the factor by which a correction should have been multiplied."""
    ray_error = _READOUT_RAY_ERROR
    if treats_readout_rays:
        ray_error = _TREATED_RAY_ERROR
        regions = [_with_half_the_rays_treated(each) for each in regions]
    fit = _fit(regions, corrected, direction, ray_error, start=1.0)
    if fit.value < 0.5:
        # The image as it was read is nearer the truth than the corrected one, so start from that.
        return _fit(regions, corrected, direction, ray_error, start=0.0)
    return fit


def _with_half_the_rays_treated(region: Region) -> Region:
    if region.missing_trail is None:
        return region
    return replace(region, missing_trail=region.missing_trail / 2)


def _fit(
    regions: Sequence[Region],
    corrected: Sequence[Image],
    direction: str,
    ray_error: float,
    start: float,
) -> StrengthFit:
    """Fit the factor, choosing the sources and the first weights as if it were ``start``."""
    observed = [each.charge for each in regions]
    sources = find_peaks(regions, observed if start == 0 else corrected, _FAINTEST)
    edges = LAG_EDGES[direction]
    asymmetry = Asymmetry(sources, edges[edges <= _LONGEST_LAG])
    before = asymmetry.pixels(observed)
    unknown = StrengthFit(0.0, np.inf, Goodness(0.0, 1.0, 0.0), asymmetry, before, before)
    if len(sources) < _FEWEST_SOURCES:
        return unknown

    whole_change = asymmetry.pixels(corrected) - before
    change = asymmetry.expected(whole_change)
    after = before + np.float32(start) * change
    for _ in range(_ROUNDS):
        asymmetry.avoid_other_sources(after)
        asymmetry.avoid_heads_of_readout_rays()
        weighting = Weighting(asymmetry, before, after, is_serial=direction == "serial")
        # How the residuals change with the factor, and how wrong readout cosmic rays may make that.
        slope = weighting.of(change)
        slope_error = ray_error * (weighting.of(whole_change) - slope)
        weights = _balanced_by_kind(weighting, weighting.smoothed(change), slope_error)
        if (backward := weighting.reversed_trails(before)) is not None:
            weights = backward * np.sign(backward @ slope)
        # The factor is that at which the weighted sum of the residuals is zero.
        information = float(weights @ slope)
        if information < 1e-9:
            return unknown
        factor = -float(weights @ weighting.of(before)) / information
        after = before + np.float32(factor) * change

    noise = weighting.noise_of(weights) / information
    relative_error = np.hypot(METHOD_ERROR, weights @ slope_error / information)
    error = float(np.hypot(noise, relative_error * factor))
    # A fit can absorb one odd bright source and seem precise, so the trails must also stand
    # out from the scatter without the fit.
    noise_as_read = weighting.noise_of(weights, before) / information
    if abs(factor) < DETECTION * noise_as_read:
        error = max(error, noise_as_read)
    goodness = weighting.goodness(before, after, parameters=1)
    return StrengthFit(factor, error, goodness, asymmetry, before, after)


def _balanced_by_kind(weighting: Weighting, weights: Floats, slope_error: Floats) -> Floats:
    """Lower the weights of each kind of source that is less certain than its errors say."""
    by_kind = np.transpose(
        [np.where(weighting.is_of_kind(kind), weights, 0) for kind in range(len(KINDS))]
    )
    formal_variance = (by_kind**2).sum(axis=0)
    measured_variance = np.diag(weighting.scatter(by_kind))
    real_variance = np.maximum(measured_variance, formal_variance) + (slope_error @ by_kind) ** 2
    return by_kind @ (formal_variance / np.maximum(real_variance, 1e-30))
