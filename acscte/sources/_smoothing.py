"""Smoothing whole chips, for which SciPy's filters take five times as long."""

import numpy as np

from .._core.compile import kernel
from .._core.types import Array, Floats

# A Gaussian is cut off at so many sigma.
_REACH = 2.7


def smoothed(image: Floats, sigma: float) -> Floats:
    """Return an image under a Gaussian of sum 1. What lies beyond its edges counts as 0."""
    offsets = np.arange(-np.ceil(_REACH * sigma - 0.5), np.ceil(_REACH * sigma - 0.5) + 1)
    weights = np.exp(-((offsets / sigma) ** 2) / 2)
    return filtered(image, weights / weights.sum(), weights / weights.sum())


def filtered(image: Array, along_y: Floats, along_x: Floats) -> Floats:
    """Return the sums with these weights around each pixel, which are an odd number."""
    arrays = (np.ascontiguousarray(each, np.float32) for each in (image, along_y, along_x))
    return _filtered(*arrays)


@kernel
def _filtered(image: Floats, along_y: Floats, along_x: Floats) -> Floats:
    height, width = image.shape
    reach_y = len(along_y) // 2
    reach_x = len(along_x) // 2
    result = np.zeros((height, width), np.float32)
    padded = np.zeros(width + 2 * reach_x, np.float32)
    line = padded[reach_x : reach_x + width]
    for j in range(height):
        for i in range(width):
            line[i] = 0
        for row in range(max(j - reach_y, 0), min(j + reach_y + 1, height)):
            weight = along_y[row - j + reach_y]
            source = image[row]
            for i in range(width):
                line[i] += weight * source[i]
        target = result[j]
        for first in range(len(along_x)):
            weight = along_x[first]
            source = padded[first : first + width]
            for i in range(width):
                target[i] += weight * source[i]
    return result
