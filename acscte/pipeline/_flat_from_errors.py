"""The flat's large scales, from how ERR grows with the signal.

A calibrated electron stands for ``flat`` real ones, so it adds ``1 / flat`` to the variance. Stars
and cosmic rays show that slope.
"""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Indices
from ._amplifier import Amplifier
from ._blocks import Blocks

# A flat's error adds (error x signal) squared to the variance.
_USUAL_ERROR = 0.003
_LARGEST_ERROR = 0.03
# That is measured by comparing pixels under this many electrons
_FAINT = 500.0
# with those over this many.
_BRIGHT = 1000.0
#: The rms of a flat from pixel to pixel, in the optical.
USUAL_ROUGHNESS = 0.01
_MOST_ROUGHNESS = 0.05
# Pixels count from this many sigma above the sky,
_SIGNIFICANCE = 6.0
# and this many electrons,
_FAINTEST = 40.0
# up to where the flat's error takes over.
_BRIGHTEST = 2000.0
_MOST_PIXELS = 40_000
_FEWEST_PIXELS = 10
# How far a block is expected from the amplifier's mean,
_EXPECTED_CHANGE = 0.03
# and the best that it can be measured.
_BEST_PRECISION = 0.003
# A source counts if a pixel this far along its row, and one along its column, are as in the rest
# of the block,
_BESIDE = 6
# for a slope that is within this of 1.
_SLOPE_RANGE = 0.4
_SLOPE_LIMITS = (0.5, 3.0)
# A block is vignetted if its sky has so many times the least excess of variance,
_VIGNETTED_BASE = 2.0
# and so many bright pixels then show how much.
_SURE_PIXELS = 30
# In blocks.
_SMOOTHING = 0.6


class FlatEstimate(NamedTuple):
    """What one amplifier's bright pixels show."""

    #: The median growth of the variance with the signal; None if there are too few of them.
    slope: float | None
    #: One value for each block.
    flat: Floats
    roughness: float
    #: The error that the pipeline has assumed for the flat.
    error: float
    #: The flat in the most vignetted block, which ``flat`` follows only roughly; 1 if none is.
    lowest: float


def estimate_flat(amplifier: Amplifier, blocks: Blocks, sky: Floats, noise: float) -> FlatEstimate:
    """Measure the slope in each block, whose median ``sky`` and its ``noise`` are known."""
    sample = amplifier.sampled(blocks)
    difference = np.where(sample.is_unflagged, sample.variance - sample.signal, np.nan)
    base = blocks.medians(difference)
    base_noise = robust_scatter(difference - blocks.at_sample(np.nan_to_num(base)))

    rows, columns = _bright_pixels(amplifier, blocks, sky + max(_SIGNIFICANCE * noise, _FAINTEST))
    bright = amplifier.at(rows, columns)
    block = blocks.block_of(rows, columns)
    height = bright.signal - sky[block]
    slopes = 1 + (bright.variance - bright.signal - base[block]) / height
    is_usable = bright.is_unflagged & np.isfinite(slopes) & (height > 0)
    label = np.ravel_multi_index(block, blocks.shape)
    lowest = _lowest_flat(slopes[is_usable], label[is_usable], base.ravel())
    # Under dust, a bar or a bad column the flat is not that of the block, and the sky's noise
    # passes for sources.
    for axis in (0, 1):
        is_typical = np.zeros(len(rows), bool)
        for step in (-_BESIDE, _BESIDE):
            place = [rows, columns]
            place[axis] = (place[axis] + step).clip(0, amplifier.pixels.shape[axis] - 1)
            beside = amplifier.at(*place)
            allowed = 4 * base_noise + _SLOPE_RANGE * np.abs(beside.signal - sky[block]) + 1
            is_typical |= np.abs(beside.variance - beside.signal - base[block]) < allowed
        is_usable &= is_typical
    leverage = (bright.signal**2 - sky[block] ** 2) / height
    error = _flat_error(slopes[is_usable], leverage[is_usable], height[is_usable])
    slopes -= error**2 * leverage
    is_usable &= height < _BRIGHTEST
    if is_usable.sum() < _FEWEST_PIXELS:
        return FlatEstimate(None, np.ones(blocks.shape, np.float32), USUAL_ROUGHNESS, error, lowest)

    slopes = slopes[is_usable]
    height = height[is_usable]
    label = label[is_usable]
    weights = 1 / ((base_noise / height) ** 2 + USUAL_ROUGHNESS**2)
    overall = float(_weighted_medians(slopes, weights, np.zeros_like(label), 1)[0])
    local = _weighted_medians(slopes, weights, label, sky.size).reshape(blocks.shape)
    precision = np.bincount(label, weights, sky.size).reshape(blocks.shape)
    precision[(local < _SLOPE_LIMITS[0]) | (local > _SLOPE_LIMITS[1])] = 0
    smooth = _smoothed(local, np.minimum(precision, _BEST_PRECISION**-2), overall)

    is_precise = weights > (2 * USUAL_ROUGHNESS) ** -2
    roughness = robust_scatter((slopes - smooth.ravel()[label])[is_precise])
    return FlatEstimate(
        overall,
        (1 / smooth.clip(*_SLOPE_LIMITS)).astype(np.float32),
        float(np.clip(roughness, USUAL_ROUGHNESS, _MOST_ROUGHNESS)),
        error,
        lowest,
    )


def _lowest_flat(slopes: Floats, label: Indices, base: Floats) -> float:
    """Return the lowest flat of the blocks whose sky and bright pixels both show a low one."""
    is_vignetted = base > _VIGNETTED_BASE * np.fmin.reduce(base)
    is_vignetted &= np.bincount(label, minlength=len(base)) >= _SURE_PIXELS
    steepest = [np.median(slopes[label == block]) for block in np.flatnonzero(is_vignetted)]
    return 1 / float(max([1, *steepest]))


def _flat_error(slopes: Floats, leverage: Floats, height: Floats) -> float:
    """Return the error by whose square the slopes grow with the ``leverage``."""
    faint = height < _FAINT
    bright = height > _BRIGHT
    if min(faint.sum(), bright.sum()) < _FEWEST_PIXELS:
        return _USUAL_ERROR
    growth = (slopes[bright] - np.median(slopes[faint])) / (
        leverage[bright] - np.median(leverage[faint])
    )
    return float(np.clip(np.median(growth), 0, _LARGEST_ERROR**2) ** 0.5)


def robust_scatter(deviations: Floats) -> float:
    """Return the rms of values about zero, from the lower half; warm pixels are in the upper."""
    low = deviations[deviations < 0]
    return float(-1.4826 * np.median(low)) if low.size else 0.0


def _bright_pixels(amplifier: Amplifier, blocks: Blocks, limits: Floats) -> tuple[Indices, Indices]:
    """Return the pixels above their block's limit, or an even sample of them."""
    width = amplifier.pixels.shape[1]
    by_column = blocks.across(np.nan_to_num(limits, nan=np.inf).clip(max=1e9)) / amplifier.unit
    found = [
        rows.start * width + np.flatnonzero(amplifier.pixels[rows] > limit)
        for rows, limit in zip(blocks.row_ranges(), by_column, strict=True)
    ]
    places = np.concatenate(found)
    return np.divmod(places[:: len(places) // _MOST_PIXELS + 1], width)


def _weighted_medians(values: Floats, weights: Floats, label: Indices, count: int) -> Floats:
    """Return the median of the values with each label; any value where a label has none."""
    order = np.lexsort((values, label))
    running = np.cumsum(weights[order], dtype=float)
    totals = np.bincount(label, weights, count)
    middles = np.searchsorted(running, np.cumsum(totals) - totals / 2)
    return values[order][middles.clip(max=len(values) - 1)]


def _smoothed(values: Floats, weights: Floats, overall: float) -> Floats:
    """Average each block with its neighbours, and with ``overall`` as far as they are uncertain."""
    down, across = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(size), np.arange(size)) / _SMOOTHING) ** 2)
        for size in values.shape
    )
    prior = _EXPECTED_CHANGE**-2
    return (down @ (weights * values) @ across + prior * overall) / (
        down @ weights @ across + prior
    )
