"""Smoothing whole chips, for which SciPy's filters take five times as long."""

import numpy as np

from .._core.compile import inlined_uncounted, kernel
from .._core.types import Array, Floats

# A Gaussian is cut off at so many sigma.
_REACH = 2.7


def smoothed(image: Floats, sigma: float) -> Floats:
    """Return an image under a Gaussian of sum 1. What lies beyond its edges counts as 0."""
    offsets = np.arange(-np.ceil(_REACH * sigma - 0.5), np.ceil(_REACH * sigma - 0.5) + 1)
    weights = np.exp(-((offsets / sigma) ** 2) / 2)
    return filtered(image, weights / weights.sum(), weights / weights.sum())


def filtered(image: Array, along_y: Floats, along_x: Floats) -> Floats:
    """Return the sums around each pixel with these weights, an odd number and symmetric."""
    arrays = (np.ascontiguousarray(each, np.float32) for each in (image, along_y, along_x))
    return _filtered(*arrays)


@kernel
def _filtered(image: Floats, along_y: Floats, along_x: Floats) -> Floats:
    height, width = image.shape
    reach_y = len(along_y) // 2
    reach_x = len(along_x) // 2
    result = np.empty((height, width), np.float32)
    padded = np.zeros(width + 2 * reach_x, np.float32)
    line = padded[reach_x : reach_x + width]
    beyond = np.zeros(width, np.float32)
    for j in range(height):
        for step in range(reach_y + 1):
            below = image[j - step] if step <= j else beyond
            above = image[j + step] if j + step < height else beyond
            _add_pair(line, below, above, along_y, step)
        for step in range(reach_x + 1):
            _add_pair(result[j], padded[reach_x - step :], padded[reach_x + step :], along_x, step)
    return result


@inlined_uncounted
def _add_pair(sums: Floats, one: Floats, other: Floats, weights: Floats, step: int) -> None:
    """Add the two lines that lie ``step`` from the middle one, which starts the sums."""
    weight = weights[len(weights) // 2 + step]
    if step == 0:
        for i in range(len(sums)):
            sums[i] = weight * one[i]
    else:
        for i in range(len(sums)):
            sums[i] += weight * (one[i] + other[i])


def box_means(image: Floats, weight: Floats, side: int, least_weight: float) -> Floats:
    """Return the weighted mean in a square around each pixel, whose ``side`` is odd.

    Where the square's mean weight is under ``least_weight``, the result shrinks toward 0.
    """
    arrays = (np.ascontiguousarray(each, np.float32) for each in (image, weight))
    return _box_means(*arrays, side, least_weight * side**2)


@kernel
def _box_means(image: Floats, weight: Floats, side: int, least_total: float) -> Floats:
    """Keep running sums: a row or a column enters the square, and another leaves it."""
    height, width = image.shape
    reach = side // 2
    means = np.empty((height, width), np.float32)
    padded_sums = np.zeros(width + 2 * side)
    padded_totals = np.zeros(width + 2 * side)
    column_sums = padded_sums[side : side + width]
    column_totals = padded_totals[side : side + width]
    sums = np.empty(width + reach, np.float32)
    totals = np.empty(width + reach, np.float32)
    for j in range(-reach, height):
        for row, sign in ((j + reach, 1.0), (j - reach - 1, -1.0)):
            if 0 <= row < height:
                values, weights = image[row], weight[row]
                for i in range(width):
                    column_sums[i] += sign * (values[i] * weights[i])
                    column_totals[i] += sign * weights[i]
        if j < 0:
            continue
        running_sum = running_total = 0.0
        entering_sums, entering_totals = padded_sums[side:], padded_totals[side:]
        for i in range(width + reach):
            running_sum += entering_sums[i] - padded_sums[i]
            running_total += entering_totals[i] - padded_totals[i]
            sums[i], totals[i] = running_sum, running_total
        line, centred_sums, centred_totals = means[j], sums[reach:], totals[reach:]
        for i in range(width):
            line[i] = centred_sums[i] / max(centred_totals[i], np.float32(least_total))
    return means
