"""What a pipeline did to a chip, from its ERR; and whether that can be trusted."""

import numpy as np

from .._core.cards import card_number
from .._core.threads import thread_map
from .._core.types import Floats, Mask
from ..detector import (
    FROM_ERRORS,
    MEAN_DARK,
    MEAN_FLASH,
    AppliedSteps,
    Frame,
    Pipeline,
    Readout,
    Reduction,
    Removed,
    gain_of,
    quality_flags,
)
from ._amplifier import Amplifier, standard_deviations
from ._blocks import Blocks
from ._dark_from_errors import ErrorPattern, Expectation

# The slope of the variance against the signal is 1 / flat.
_SLOPES = (0.85, 1.18)
# Among the sky's pixels alone, the noise of the subtracted dark lowers it.
_SLOPES_IN_SKY = (0.5, 1.4)
_FEWEST_PIXELS = 100
_FEWEST_HOT = 10
# Hot pixels must show this part of the least that they can have had, if that is over 1 e-.
_HOT_SHARE = 0.2
# As factors on a hot pixel's least dark: that of one far from the register,
_FAINTEST_HOT = 0.7
# and the most that a pixel without a flag can have had.
_MOST_UNFLAGGED = 1.5
# To the latter, this many electrons are added for the noise.
_MARGIN = 10.0
# No more than this share of the hot pixels can be saturated, or have one and the same error.
_ODD_SHARE = 0.1
# Every so many rows have enough hot pixels to show that.
_ROW_STEP = 8
# Rounding leaves less than this fraction of the variance.
_ROUNDING = 2e-4


class UntrustedError(Exception):
    """ERR is not the pipeline's. The message says what shows that."""


class FromErrors(Reduction):
    """The dark, the flash's pattern and the flat's large scales that ERR shows."""

    way = FROM_ERRORS

    def __init__(self, frame: Frame, pipeline: Pipeline) -> None:
        if (errors := standard_deviations(frame.ccd)) is None:
            raise UntrustedError("there is none")
        self._frame = frame
        self._pipeline = pipeline
        self._expected = _expectation(frame, pipeline)
        self._amplifiers = {each: Amplifier.of(frame, each, errors) for each in frame.readouts}
        patterns = thread_map(self._measured, frame.readouts, None)
        self._patterns = dict(zip(frame.readouts, patterns, strict=True))
        for pattern in patterns:
            _check_slope(pattern, self._expected)
        self._check_structure(patterns)
        levels = thread_map(self._dark_level, patterns, None)
        self._dark_levels = dict(zip(frame.readouts, levels, strict=True))
        #: The lowest that the flat is on large scales.
        self.lowest_flat = min(pattern.lowest_flat for pattern in patterns)

    @property
    def seconds(self) -> float:
        """The time by which the superdark was multiplied."""
        return self._expected.seconds

    def _measured(self, readout: Readout) -> ErrorPattern:
        amplifier = self._amplifiers[readout]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            variance = amplifier.sampled(Blocks(amplifier.pixels.shape)).variance
            known = variance[np.isfinite(variance)]
            if known.size < _FEWEST_PIXELS:
                raise UntrustedError("it is zero or not finite")
            if known.min() == known.max():
                raise UntrustedError("it is constant")
            return ErrorPattern(amplifier, self._expected, readout.read_noise or 0.0)

    def _check_structure(self, patterns: list[ErrorPattern]) -> None:
        """Raise if ERR lacks the marks of the dark and the flat."""
        expected = self._expected
        hot_flag = self._frame.detector.hot_flag
        hot = np.concatenate([each.excess[each.sample.flags & hot_flag != 0] for each in patterns])
        hot = hot[np.isfinite(hot)]
        least = self._pipeline.hot_rate * expected.seconds - expected.mean_dark
        can_tell = expected.steps.dark and least > 1 and hot.size >= _FEWEST_HOT
        if can_tell and np.median(hot) < _HOT_SHARE * least:
            raise UntrustedError("it does not show the hot pixels that DQ flags")
        if not expected.steps.dark:
            return
        is_changed = hot.size >= _FEWEST_HOT and _have_been_changed(
            patterns, hot, hot_flag, expected
        )
        if is_changed or any(_lacks_errors(each, hot_flag) for each in self._amplifiers.values()):
            raise UntrustedError("that of the flagged pixels has been changed")
        left = np.concatenate([_unexplained(each) for each in patterns])
        if left.size >= _FEWEST_PIXELS and np.percentile(left, 99.9) < _ROUNDING:
            raise UntrustedError("it has been computed from the calibrated pixels alone")

    def _dark_level(self, pattern: ErrorPattern) -> float:
        """Return what the pattern of the dark lacks of the header's mean."""
        if not self._expected.steps.dark:
            return 0.0
        mean = self._pipeline.mean_as_in_card(*pattern.sampled_dark(), self._frame.ccd.meta)
        return self._expected.mean_dark - mean

    def removed(
        self, readout: Readout, columns: slice, electrons: Floats, gaps: Mask | None
    ) -> Removed:
        level = self._dark_levels[readout]
        return self._patterns[readout].removed(columns, electrons, gaps, level)

    def brightest_sky(self, readout: Readout) -> float:
        """Return the light up to which ERR surely shows the faintest hot pixels."""
        faintest = _FAINTEST_HOT * self._pipeline.hot_rate * self.seconds
        return self._patterns[readout].brightest_sky(faintest - self._expected.mean_dark)


def _expectation(frame: Frame, pipeline: Pipeline) -> Expectation:
    header = frame.ccd.meta
    mean_dark, mean_flash = (
        max(card_number(header, key, 0.0), 0) for key in (MEAN_DARK, MEAN_FLASH)
    )
    unit = 1.0
    if mean_dark or mean_flash:
        unit = frame.detector.card_unit(header, frame.date, gain_of(frame.readouts[0]))
    steps = AppliedSteps.of(header)
    seconds = pipeline.dark_times(header, {})[0]
    detector = frame.detector
    flags = quality_flags(frame.ccd)
    most_dark = most_unflagged = 1.5 * detector.full_well
    if flags is not None and (flags[::4] & detector.hot_flag).any():
        most_unflagged = _MOST_UNFLAGGED * pipeline.hot_rate * seconds + _MARGIN
    return Expectation(
        dark_flags=detector.hot_flag | detector.pipeline_warm_flag,
        bad_flat_flags=pipeline.bad_flat_flags,
        most_dark=most_dark,
        most_unflagged_dark=most_unflagged,
        steps=AppliedSteps(steps.dark and seconds > 0, steps.flash, steps.flat),
        mean_dark=mean_dark * unit,
        mean_flash=mean_flash * unit,
        background=frame.background,
        seconds=max(seconds, 0.0),
        dark_frame_seconds=pipeline.dark_frame_seconds,
        has_bias=bool(pipeline.bias_in_errors),
        seconds_in_bias=pipeline.seconds_in_bias,
    )


def _have_been_changed(
    patterns: list[ErrorPattern], excess: Floats, hot_flag: int, expected: Expectation
) -> bool:
    """Say whether many hot pixels have an impossible error, or the same large one."""
    if (excess > expected.most_dark).mean() > _ODD_SHARE:
        return True
    for sample in (each.sample for each in patterns):
        # A small image's sample has each pixel several times, but then with the same signal.
        is_hot = (sample.flags & hot_flag != 0) & (sample.variance > np.nanmedian(sample.variance))
        pairs = np.unique(np.c_[sample.variance[is_hot], sample.signal[is_hot]], axis=0)
        counts = np.unique(pairs[:, 0], return_counts=True)[1]
        if counts.max(initial=0) > max(_ODD_SHARE * len(pairs), _FEWEST_HOT):
            return True
    return False


def _lacks_errors(amplifier: Amplifier, hot_flag: int) -> bool:
    """Say whether many hot pixels have been given an error of zero, infinity or NaN."""
    is_hot = amplifier.flags[::_ROW_STEP] & hot_flag != 0
    errors = amplifier.errors[::_ROW_STEP][is_hot]
    is_lacking = ~np.isfinite(errors) | (errors == 0)
    return is_lacking.sum() > max(_ODD_SHARE * errors.size, _FEWEST_HOT)


def _check_slope(pattern: ErrorPattern, expected: Expectation) -> None:
    """Raise unless the variance grows with the signal as shot noise does."""
    slope, (low, high) = pattern.slope, _SLOPES
    if slope is None:
        slope, (low, high) = _slope_in_sky(pattern), _SLOPES_IN_SKY
        low /= 1 + (expected.seconds / expected.dark_frame_seconds) ** 2
    if slope is not None and not low <= slope <= high:
        raise UntrustedError(
            f"its square grows by {slope:.2f} for each electron, where shot noise under an "
            "ordinary flat gives about 1"
        )


def _slope_in_sky(pattern: ErrorPattern) -> float | None:
    """Compare the brightest and the middle of the sky's pixels."""
    sample = pattern.sample
    is_sky = sample.is_unflagged & np.isfinite(sample.signal)
    signal = sample.signal[is_sky]
    variance = sample.variance[is_sky]
    if signal.size < _FEWEST_PIXELS:
        return None
    middle, high, highest = np.percentile(signal, [70, 85, 99])
    lower = (signal >= middle) & (signal < high)
    upper = (signal >= high) & (signal <= highest)
    if not lower.any() or middle <= 0:
        return None
    rise = np.median(variance[upper]) - np.median(variance[lower])
    return float(rise / (np.median(signal[upper]) - np.median(signal[lower])))


def _unexplained(pattern: ErrorPattern) -> Floats:
    """Return the fraction of the sky's variance that does not follow from its pixels."""
    sample = pattern.sample
    signal = sample.signal[pattern.is_clear]
    variance = sample.variance[pattern.is_clear]
    if not signal.size:
        return signal
    difference = variance - signal
    return np.abs(difference - np.median(difference)) / variance
