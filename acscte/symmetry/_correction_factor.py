"""The one factor on a correction that leaves the sources symmetric."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.types import Floats
from ..engine import Image
from ..symmetry._goodness import Goodness
from ..symmetry._sources import KINDS, Region, find_peaks
from ..symmetry._weighting import DETECTION, Weighting
from ._asymmetry import LAG_EDGES, Asymmetry

# Fainter peaks feel the sky and the noise more than the strength.
_FAINTEST = 300
_LONGEST_LAG = 31
_FEWEST_SOURCES = 20
_MOST_CORRECTIONS, _ROUNDS = 6, 2
# Within this fraction of the strength tried, the correction is close enough to linear.
_LINEAR = 0.15
# The error of the method on the independent simulation, and that of the allowance for
# readout cosmic rays as a fraction of that allowance.
METHOD_ERROR, _READOUT_RAY_ERROR = 0.014, 0.1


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
        trial = min(fit.value, 4 * trial)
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
    if treats_readout_rays:  # It has found anything from none of them to all.
        ray_error = 0.6
        regions = [
            each
            if each.missing_trail is None
            else replace(each, missing_trail=each.missing_trail / 2)
            for each in regions
        ]
    fit = _fit(regions, corrected, direction, ray_error, start=1.0)
    if fit.value < 0.5:  # The image as it was read is then nearer the truth.
        return _fit(regions, corrected, direction, ray_error, start=0.0)
    return fit


def _fit(
    regions: Sequence[Region],
    corrected: Sequence[Image],
    direction: str,
    ray_error: float,
    start: float,
) -> StrengthFit:
    observed, edges = [each.charge for each in regions], LAG_EDGES[direction]
    sources = find_peaks(regions, corrected if start else observed, _FAINTEST)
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
        slope, weights = weighting.of(change), weighting.smoothed(change)
        doubt = ray_error * (weighting.of(whole_change) - slope)
        # Each kind counts as its real scatter, and the doubt about cosmic rays, allow.
        by_kind = np.transpose([weights * weighting.is_of_kind(k) for k in range(len(KINDS))])
        formal = (by_kind**2).sum(axis=0)
        real = np.maximum(np.diag(weighting.scatter(by_kind)), formal) + (doubt @ by_kind) ** 2
        weights = by_kind @ (formal / np.maximum(real, 1e-30))
        if (backward := weighting.reversed_trails(before)) is not None:
            weights = backward * np.sign(backward @ slope)
        if (information := float(weights @ slope)) < 1e-9:
            return unknown
        factor = -float(weights @ weighting.of(before)) / information
        after = before + np.float32(factor) * change
    noise, noise_as_read = (
        max(float(weighting.scatter(weights, pixels).item()), float(weights @ weights)) ** 0.5
        / information
        for pixels in (None, before)
    )
    relative = np.hypot(METHOD_ERROR, weights @ doubt / information)
    error = float(np.hypot(noise, relative * factor))
    # A fit can absorb one odd bright source and seem precise, so the trails must also stand
    # out from the scatter without it.
    if abs(factor) < DETECTION * noise_as_read:
        error = max(error, noise_as_read)
    goodness = weighting.goodness(before, after, 1)
    return StrengthFit(factor, error, goodness, asymmetry, before, after)
