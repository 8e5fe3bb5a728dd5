"""The dark and the post-flash that were subtracted from one amplifier, from its ERR.

ERR was set from the charge that was read out. So with the flat P,

    ERR^2 P^2 - image P = dark + flash + a constant.

The constant is not quite the read noise's square, so only the pattern is taken from here, and the
level from the header.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.scratch import scratch
from .._core.threads import row_blocks, thread_map
from .._core.types import Floats, Mask
from ..detector import AppliedSteps, Removed
from ..engine import pixel_noise
from ._amplifier import Amplifier, Pixels
from ._blocks import Blocks
from ._flat_from_errors import estimate_flat, robust_scatter

# ERR also has the superdark's own variance, which for a mean of N darks grows as dark / N.
_DARKS_IN_SUPERDARK = 16
# The dark of ordinary pixels varies by about this fraction of its mean.
_DARK_SPREAD = 0.3
# A pixel counts as warm from this many times the noise of its estimate.
_SIGNIFICANCE = 2.5
# It is flagged only if it is this many times the noise.
_SURELY = 4.0
# The noise of an estimate if there is no flat, as a fraction of the variance.
_ROUGHNESS_WITHOUT_FLAT = 0.002
# The flat's error varies from place to place, so under bright light the dark stays hidden.
_DOUBTFUL_FLAT_ERROR = 0.01
# A post-flash is within this fraction of its mean everywhere.
_FLASH_RANGE = 0.5
_ROWS_FOR_COLUMNS = 128


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """What the header says was done. Charges are in electrons."""

    steps: AppliedSteps
    mean_dark: float
    mean_flash: float
    #: All that was subtracted: the sum of those two, unless the user knows better.
    background: float
    #: The seconds of dark current, and those of each dark that went into the superdark.
    seconds: float
    dark_frame_seconds: float
    #: Whether ERR holds the superbias too, and the seconds of dark current in that.
    has_bias: bool
    seconds_in_bias: float

    @property
    def dark_share(self) -> float:
        """The part of a warm pixel's excess in ERR that was subtracted as dark."""
        own_variance = self.seconds / (self.dark_frame_seconds * _DARKS_IN_SUPERDARK)
        return self.seconds / (self.seconds + self.seconds_in_bias or 1) / (1 + own_variance)


class ErrorPattern:
    """The flat, the flash and the dark, as far as one amplifier's ERR shows them."""

    def __init__(self, amplifier: Amplifier, expected: Expectation, read_noise: float) -> None:
        self._amplifier, self._expected = amplifier, expected
        self._blocks = blocks = Blocks(amplifier.pixels.shape)
        self.sample = sample = amplifier.sampled(blocks)
        sky = blocks.medians(sample.signal)
        estimate = estimate_flat(amplifier, blocks, sky, pixel_noise(sample.signal))
        #: The growth of the variance with the signal, if bright pixels show it.
        self.slope = estimate.slope
        self._flat = estimate.flat if expected.steps.flat else np.ones_like(estimate.flat)
        self._roughness = estimate.roughness if expected.steps.flat else _ROUGHNESS_WITHOUT_FLAT
        self._flat_variance = estimate.error**2 if expected.steps.flat else 0.0

        flat = blocks.at_sample(self._flat)
        light, variance = sample.signal * flat, sample.variance * flat**2
        self._floor = self._floor_of(variance, read_noise)
        #: The brighter half of the sky, in which the charge was surely above zero.
        self.is_clear = (sample.signal >= blocks.at_sample(_filled(sky))) & (variance > self._floor)
        difference = np.where(self.is_clear, self._difference(light, variance), np.nan)
        self._base = _filled(blocks.medians(np.where(sample.is_unflagged, difference, np.nan)))
        base = blocks.at_sample(self._base)
        #: In the sample: what ERR has beyond the sky and the smooth part of dark and flash.
        self.excess = self._difference(light, variance) - base
        self._columns = self._column_pattern() if expected.has_bias else None
        self._bias_noise = robust_scatter(difference - base) if expected.has_bias else 0.0
        #: In the sample: the dark, but for its level.
        self.dark_pattern = self._dark_pattern(light, variance, base)
        self._sky_variance = float(np.nanmedian(variance))
        self._sky = float(np.nanmedian(light))

    def _difference(self, light: Floats, variance: Floats) -> Floats:
        return variance - light * (1 + np.float32(self._flat_variance) * light)

    def _floor_of(self, variance: Floats, read_noise: float) -> float:
        """Return the variance up to which the charge may have been negative, where ERR is flat."""
        lowest = float(np.nanpercentile(variance, 0.5))
        return min(lowest * (1 + 8 * self._roughness) + 0.5, 2 * read_noise**2 or np.inf)

    def _column_pattern(self) -> Floats:
        """Return each column's offset, which is that of the superbias."""
        height, width = self._amplifier.pixels.shape
        rows = np.unique(np.linspace(0, height - 1, _ROWS_FOR_COLUMNS).astype(np.intp))
        pixels: Pixels = self._amplifier.at(rows[:, None], np.arange(width))
        flat, base = (self._blocks.at_rows(self._blocks.across(each), rows) for each in self._maps)
        excess = self._difference(pixels.signal * flat, pixels.variance * flat**2) - base
        return np.median(np.nan_to_num(excess), axis=0)

    @property
    def _maps(self) -> tuple[Floats, Floats]:
        return self._flat, self._base

    def _dark_pattern(self, light: Floats, variance: Floats, base: Floats) -> Floats:
        """Return the dark less its smooth part, as far as it stands out from the flat's noise."""
        excess = self._difference(light, variance) - base
        # ERR says nothing of how far below zero the charge was.
        excess[variance < self._floor] = 0
        noise = 2 * variance - light
        noise *= np.float32(self._roughness)
        if self._expected.steps.flat:
            noise += np.float32(max(self._flat_variance, _DOUBTFUL_FLAT_ERROR**2)) * light**2
        noise **= 2
        noise += np.float32(self._bias_noise**2 + 1e-6)
        # A Wiener filter, for the usual spread of the dark and whatever is significantly above it.
        signal = np.maximum(excess, 0) ** 2 - np.float32(_SIGNIFICANCE**2) * noise
        np.maximum(signal, 0, out=signal)
        signal += np.float32((_DARK_SPREAD * self._expected.mean_dark) ** 2)
        excess *= signal / (signal + noise)
        excess *= np.float32(self._expected.dark_share)
        # No dark is far below zero. This also replaces NaN.
        lowest = np.float32(-self._expected.mean_dark - 0.01 * self._expected.seconds)
        excess[~np.isfinite(excess)] = 0
        return np.maximum(excess, lowest, out=excess)

    def brightest_sky(self, excess: float) -> float:
        """Return the light up to which a warm pixel of ``excess`` electrons stands out surely."""
        allowed = (excess / _SURELY) ** 2 - self._bias_noise**2
        without_light = 2 * (self._sky_variance - self._sky)
        return max(allowed, 0) ** 0.5 / self._roughness - without_light

    def removed(
        self, columns: slice, signal: Floats, is_hidden: Callable[[slice], Mask], dark_level: float
    ) -> Removed:
        """Return the flat, the dark and the flash in some columns, whose pixels are ``signal``."""
        expected, blocks = self._expected, self._blocks
        flat_map, base_map, flash_map = (
            blocks.across(each)[:, columns] for each in (*self._maps, self._flash())
        )
        if self._columns is not None:
            base_map = base_map + self._columns[columns]
        flat, flash = scratch(*signal.shape), scratch(*signal.shape)
        dark = scratch(*signal.shape) if expected.steps.dark else None

        def fill(part: slice) -> None:
            rows = np.arange(part.start, part.stop)
            flat[part] = blocks.at_rows(flat_map, rows)
            flash[part] = blocks.at_rows(flash_map, rows)
            if dark is None:
                return
            with np.errstate(over="ignore", invalid="ignore"):
                variance = self._amplifier.errors[part, columns].astype(np.float32, order="C")
                variance *= flat[part] * np.float32(self._amplifier.unit)
                variance **= 2
                base = blocks.at_rows(base_map, rows)
                pattern = self._dark_pattern(signal[part] * flat[part], variance, base)
            pattern[is_hidden(part)] = 0
            np.add(pattern, np.float32(dark_level), out=dark[part])

        thread_map(fill, row_blocks(signal.shape), None)
        return Removed(flat, dark, flash)

    def _flash(self) -> Floats:
        """Return, for each block, all that was subtracted but the dark."""
        expected = self._expected
        level = expected.background - (expected.mean_dark if expected.steps.dark else 0.0)
        reach = _FLASH_RANGE * expected.mean_flash if expected.steps.flash else 0.0
        pattern = (self._base - np.median(self._base)).clip(-reach, reach)
        return pattern - pattern.mean() + np.float32(level)


def _filled(values: Floats) -> Floats:
    """Replace NaN by the median of the other values."""
    is_known = np.isfinite(values)
    return np.where(is_known, values, np.median(values[is_known]) if is_known.any() else 0)
