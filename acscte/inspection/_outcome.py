"""What one correction has done to an exposure, and the verdict on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from ..engine import Image
from ..steps import MeasuredStrength
from ..symmetry import DETECTION, Region, StrengthFit, scale_correction

PASS = "pass"
FAIL = "fail"
INCONCLUSIVE = "inconclusive"
#: The fraction of the trails that may remain.
LIMIT = 0.1
RULE = (
    f"A correction passes if it leaves under {LIMIT:.0%} of the trails, and under {2 * LIMIT:.0%} "
    f"at two sigma. It fails if it leaves over {LIMIT:.0%} at two sigma, or if the trails have "
    "another shape than it removes."
)
_FEWEST_SKY_PIXELS = 1000


@dataclass(frozen=True)
class Outcome:
    """One correction of the sampled regions."""

    name: str
    images: Sequence[Image]
    #: The factor by which the correction should have been multiplied.
    fit: StrengthFit
    #: The scatter of the far sky before and after, in electrons; NaN without empty sky.
    scatter: tuple[float, float]

    @classmethod
    def of(
        cls, name: str, regions: Sequence[Region], images: Sequence[Image], treats_rays: bool
    ) -> "Outcome":
        """Measure the corrected ``images`` of the regions."""
        fit = scale_correction(regions, images, treats_readout_rays=treats_rays)
        return cls(name, images, fit, _sky_scatter(regions, images))

    @property
    def remaining(self) -> tuple[float, float]:
        """The fraction of the trails that is left, and its error; NaN if there were none."""
        if not self.fit.sees_trails:
            return np.nan, np.nan
        return 1 - 1 / self.fit.value, self.fit.error / self.fit.value**2

    def verdict(self) -> tuple[str, str]:
        """Return the verdict and the reason for it."""
        fit, (left, error) = self.fit, self.remaining
        if not np.isfinite(fit.error):
            return INCONCLUSIVE, (
                "The exposure has too few bright pixels, or the correction changed nothing, so "
                "the trails cannot be judged."
            )
        if fit.sees_reversed_trails:
            return FAIL, (
                "The trails point toward the register, so the correction adds to them. The image "
                "is flipped, or the register is on the other side."
            )
        if not fit.sees_trails and 1 - fit.value > DETECTION * fit.error:
            return (
                FAIL,
                "The exposure has no measurable trails, and the correction makes negative ones.",
            )
        if not fit.sees_trails:
            return INCONCLUSIVE, "The trails are too faint to be measured."
        found = f"The correction removes {1 - left:.0%} +- {error:.0%} of the trails"
        if fit.goodness.is_poor:
            return (
                FAIL,
                f"The trails have another shape than the correction removes: {fit.goodness}.",
            )
        if abs(left) - 2 * error > LIMIT:
            return FAIL, f"{found}, so it is too {'weak' if left > 0 else 'strong'}."
        if abs(left) <= LIMIT and abs(left) + 2 * error <= 2 * LIMIT:
            return PASS, f"{found}."
        return (
            INCONCLUSIVE,
            f"{found}. That is not precise enough to show that under {LIMIT:.0%} is left.",
        )


def is_wrong_strength(used: float, measured: MeasuredStrength, limit: float) -> bool:
    """Say whether the exposure significantly asks for a strength over ``limit`` away."""
    miss = abs(used - measured.value) - 2 * measured.error
    return measured.is_precise and miss > limit * measured.value


def _sky_scatter(regions: Sequence[Region], images: Sequence[Image]) -> tuple[float, float]:
    """Return the scatter about the eight neighbours of empty pixels in the far quarter."""
    residuals = []
    for region, image in zip(regions, images, strict=True):
        far = np.s_[3 * len(image) // 4 :]
        before, after = region.charge[far], image[far]
        level = np.median(before[:, ::4], axis=1, keepdims=True)
        noise = (region.read_noise**2 + max(float(level.mean()), 0)) ** 0.5
        is_source = np.abs(before - level) > 5 * noise
        if region.gaps is not None:
            is_source |= region.gaps[far]
        is_sky = ~maximum_filter(is_source, 7, mode="constant", cval=1)
        residuals.append(
            [((each - uniform_filter(each, 3)) * 9 / 8)[is_sky] for each in (before, after)]
        )
    old, new = np.hstack(residuals)
    if len(old) < _FEWEST_SKY_PIXELS or not old.std():
        return np.nan, np.nan
    return float(old.std()), float(new.std())
