"""The dark and the post-flash that were subtracted from one amplifier, from its ERR.

ERR was set from the charge that was read out. So with the flat P,

    ERR^2 P^2 - image P = dark + flash + a constant.

The constant is not quite the read noise's square, so only the pattern is taken from here, and the
level from the header.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.threads import row_blocks, thread_map
from .._core.types import Array, Floats, Indices, Mask
from ..detector import AppliedSteps, Removed
from ..engine import pixel_noise
from ._amplifier import Amplifier
from ._blocks import Blocks
from ._dark_filter import DarkFilter, beyond_light, dark_pattern
from ._flat_from_errors import estimate_flat, robust_scatter

# ERR also has the superdark's own variance, which for a mean of N darks grows as dark / N.
_DARKS_IN_SUPERDARK = 16
# The dark of ordinary pixels varies by about this fraction of its mean.
_DARK_SPREAD = 0.3
# A warm pixel is flagged only if it is this many times the noise of its estimate.
_SURELY = 5.0
# The noise of an estimate if there is no flat, as a fraction of the variance.
_ROUGHNESS_WITHOUT_FLAT = 0.002
# The flat's error varies from place to place, so under bright light the dark stays hidden.
_DOUBTFUL_FLAT_ERROR = 0.01
# A post-flash is within this fraction of its mean everywhere.
_FLASH_RANGE = 0.5
_SAMPLED_ROWS = 128
# Where a flat is flagged, its error may be 10%, which from so many electrons on hides any dark.
_LIGHT_ON_BAD_FLAT = 50.0
# Users mask a pixel by a large, round error.
_LEAST_MASKING_ERROR = 30.0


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
    #: The bits of DQ for a hot or a warm pixel, and for one whose flat is far from the rest.
    dark_flags: int
    bad_flat_flags: int
    #: The most dark that a pixel can have had with one of the ``dark_flags``, and without.
    most_dark: float
    most_unflagged_dark: float

    @property
    def dark_share(self) -> float:
        """The part of a warm pixel's excess in ERR that was subtracted as dark."""
        own_variance = self.seconds / (self.dark_frame_seconds * _DARKS_IN_SUPERDARK)
        return self.seconds / (self.seconds + self.seconds_in_bias or 1) / (1 + own_variance)


class ErrorPattern:
    """The flat, the flash and the dark, as far as one amplifier's ERR shows them."""

    def __init__(self, amplifier: Amplifier, expected: Expectation, read_noise: float) -> None:
        self._amplifier = amplifier
        self._expected = expected
        self._blocks = blocks = Blocks(amplifier.pixels.shape)
        self.sample = sample = amplifier.sampled(blocks)
        sky = blocks.medians(sample.signal)
        estimate = estimate_flat(amplifier, blocks, sky, pixel_noise(sample.signal))
        #: The growth of the variance with the signal, if bright pixels show it.
        self.slope = estimate.slope
        self.lowest_flat = estimate.lowest if expected.steps.flat else 1.0
        self._flat = estimate.flat if expected.steps.flat else np.ones_like(estimate.flat)
        self._roughness = estimate.roughness if expected.steps.flat else _ROUGHNESS_WITHOUT_FLAT
        self._flat_variance = estimate.error**2 if expected.steps.flat else 0.0

        flat = blocks.at_sample(self._flat)
        light = sample.signal * flat
        variance = sample.variance * flat**2
        self._floor = self._floor_of(variance, read_noise)
        #: The brighter half of the sky, in which the charge was surely above zero.
        self.is_clear = (sample.signal >= blocks.at_sample(_filled(sky))) & (variance > self._floor)
        difference = np.where(self.is_clear, self._difference(light, variance), np.nan)
        self._base = _filled(blocks.medians(np.where(sample.is_unflagged, difference, np.nan)))
        base = blocks.at_sample(self._base)
        #: In the sample: what ERR has beyond the sky and the smooth part of dark and flash.
        self.excess = self._difference(light, variance) - base
        self._columns = self._column_pattern() if expected.has_bias else None
        # Whatever takes pixels further below the base than a dark can is noise: that of a
        # superbias, or of a flat's fringes.
        of_dark = 0.0 if expected.has_bias else 2 * _DARK_SPREAD * expected.mean_dark + 1
        self._other_noise = max(robust_scatter(difference - base) ** 2 - of_dark**2, 0) ** 0.5
        self._sky_variance = float(np.nanmedian(variance))
        self._sky = float(np.nanmedian(light))

    def _difference(self, light: Floats, variance: Floats) -> Floats:
        return beyond_light(light, variance, np.float32(self._flat_variance))

    def _floor_of(self, variance: Floats, read_noise: float) -> float:
        """Return the variance up to which the charge may have been negative, where ERR is flat."""
        lowest = float(np.nanpercentile(variance, 0.5))
        return min(lowest * (1 + 8 * self._roughness) + 0.5, 2 * read_noise**2 or np.inf)

    def _column_pattern(self) -> Floats:
        """Return each column's offset, which is that of the superbias."""
        rows = self._spread_rows()
        blocks = self._blocks
        pixels = self._amplifier.at(rows[:, None], np.arange(self._amplifier.pixels.shape[1]))
        flat, base = (blocks.at_rows(blocks.across(x), rows) for x in (self._flat, self._base))
        excess = self._difference(pixels.signal * flat, pixels.variance * flat**2) - base
        return np.median(np.nan_to_num(excess), axis=0)

    @cached_property
    def _dark_filter(self) -> DarkFilter:
        expected = self._expected
        doubtful = max(self._flat_variance, _DOUBTFUL_FLAT_ERROR**2) if expected.steps.flat else 0
        return DarkFilter(
            flat_variance=np.float32(self._flat_variance),
            doubtful_flat_variance=np.float32(doubtful),
            roughness=np.float32(self._roughness),
            other_variance=np.float32(self._other_noise**2 + 1e-6),
            usual_variance=np.float32((_DARK_SPREAD * expected.mean_dark) ** 2),
            floor=np.float32(self._floor),
            share=np.float32(expected.dark_share),
            lowest=np.float32(-expected.mean_dark - 0.01 * expected.seconds),
            highest=np.float32(expected.most_dark),
        )

    def _dark(
        self, rows: slice | Indices, columns: slice, signal: Floats, maps: Sequence[Floats]
    ) -> Floats:
        """Return the dark but for its level; zero where ERR has an excess for another reason.

        ``maps`` are the flat and the base at these pixels.
        """
        expected, (flat, base) = self._expected, maps
        errors = self._amplifier.errors[rows, columns].astype(np.float32, order="C")
        flags = np.ascontiguousarray(self._amplifier.flags[rows, columns])
        with np.errstate(over="ignore"):
            in_electrons = errors * np.float32(self._amplifier.unit)
        images = (
            np.ascontiguousarray(each, np.float32) for each in (signal, in_electrons, flat, base)
        )
        dark = dark_pattern(*images, self._dark_filter)
        is_warm = flags & expected.dark_flags != 0
        is_other = ~is_warm & (dark > expected.most_unflagged_dark)
        has_bad_flat = flags & expected.bad_flat_flags != 0
        is_other |= has_bad_flat & (~is_warm | (signal > _LIGHT_ON_BAD_FLAT))
        is_other |= (errors >= _LEAST_MASKING_ERROR) & (errors == np.rint(errors))
        dark[is_other] = 0
        return dark

    def sampled_dark(self) -> tuple[Floats, Array]:
        """Return the dark in some whole rows, but for its level; and their flags."""
        amplifier = self._amplifier
        rows = self._spread_rows()
        signal = amplifier.pixels[rows].astype(np.float32) * np.float32(amplifier.unit)
        maps = [self._blocks.at_rows(each, rows) for each in self._maps_across()]
        return self._dark(rows, slice(None), signal, maps), amplifier.flags[rows]

    def _maps_across(self) -> list[Floats]:
        """Return the flat and the base in each column, for `Blocks.at_rows`."""
        flat, base = map(self._blocks.across, (self._flat, self._base))
        return [flat, base if self._columns is None else base + self._columns]

    def _spread_rows(self) -> Indices:
        last = len(self._amplifier.pixels) - 1
        return np.unique(np.linspace(0, last, _SAMPLED_ROWS).astype(np.intp))

    def brightest_sky(self, excess: float) -> float:
        """Return the light up to which a warm pixel of ``excess`` electrons stands out surely."""
        allowed = (excess / _SURELY) ** 2 - self._other_noise**2
        without_light = 2 * (self._sky_variance - self._sky)
        return max(allowed, 0) ** 0.5 / self._roughness - without_light

    def removed(self, columns: slice, signal: Floats, gaps: Mask | None, level: float) -> Removed:
        """Return the flat, the dark and the flash in some columns, whose pixels are ``signal``.

        The dark gets this ``level``.
        """
        blocks = self._blocks
        flat_map, base_map = (each[:, columns] for each in self._maps_across())
        flash_map = blocks.across(self._flash())[:, columns]
        flat = np.empty(signal.shape, np.float32)
        flash = np.empty(signal.shape, np.float32)
        dark = np.empty(signal.shape, np.float32) if self._expected.steps.dark else None

        def fill(part: slice) -> None:
            rows = np.arange(part.start, part.stop)
            flat[part] = blocks.at_rows(flat_map, rows)
            flash[part] = blocks.at_rows(flash_map, rows)
            if dark is None:
                return
            maps = flat[part], blocks.at_rows(base_map, rows)
            pattern = self._dark(part, columns, signal[part], maps)
            if gaps is not None:  # ERR still shows a hot pixel that has been masked.
                is_warm = self._amplifier.flags[part, columns] & self._expected.dark_flags != 0
                pattern[gaps[part] & ~is_warm] = 0
            np.add(pattern, np.float32(level), out=dark[part])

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
