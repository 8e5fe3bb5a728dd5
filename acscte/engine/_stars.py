"""Telling stars from cosmic rays, in an image with its correction."""

import numpy as np

from .._core.compile import inlined_uncounted, uncounted
from ._tables import Image

# A star has more than this fraction of its peak in each pixel beside it.
_STAR_NEIGHBOUR = 0.1
# The same for the sum of the two pixels on each diagonal.
_STAR_DIAGONAL = 0.12
# Each of those pixels may be so many sigma lower, since traps take from the wings.
_LOST_WINGS = 4.0
# The wing that is read first meets empty traps, and loses most.
_LEADING_WING = 0.03
# A peak under this many sigma has no shape to judge.
_STAR_SIGMA = 8.0
#: Stars are sought within this many pixels of a cosmic ray and of its trail.
STAR_RADIUS = 3


@inlined_uncounted
def mean_of(image: Image, change: Image, j: int, rows: int, i: int) -> float:
    """Return the corrected mean of some rows of a column; infinity off the image."""
    if not (0 <= i < image.shape[1] and 0 <= j < len(image)):
        return np.inf
    stop = min(j + rows, len(image))
    total = 0.0
    for row in range(j, stop):
        total += image[row, i] + change[row, i]
    return total / (stop - j)


@uncounted
def _is_star(image: Image, change: Image, j: int, i: int, sky: float, sigma: float) -> bool:
    """Say whether a pixel is a significant peak with light on every side."""
    peak = mean_of(image, change, j, 1, i) - sky
    if not _STAR_SIGMA * sigma < peak < np.inf:
        return False
    below = mean_of(image, change, j - 1, 1, i) - sky
    above = mean_of(image, change, j + 1, 1, i) - sky
    left = mean_of(image, change, j, 1, i - 1) - sky
    right = mean_of(image, change, j, 1, i + 1) - sky
    if peak < max(max(below, above), max(left, right)) < np.inf:
        return False
    # Traps take much of a faint star's wings, and the correction puts back only part of that.
    lost = _LOST_WINGS * sigma
    # The correction amplifies noise from row to row, which the mean of two rows evens out.
    left = max(left, mean_of(image, change, j, 2, i - 1) - sky)
    right = max(right, mean_of(image, change, j, 2, i + 1) - sky)
    if min(above, min(left, right)) < _STAR_NEIGHBOUR * peak - lost:
        return False
    if below < _LEADING_WING * peak - lost:
        return False
    # A cosmic ray is a line, however thick, so it lacks one of the diagonals.
    rising = mean_of(image, change, j - 1, 1, i - 1) + mean_of(image, change, j + 1, 1, i + 1)
    falling = mean_of(image, change, j + 1, 1, i - 1) + mean_of(image, change, j - 1, 1, i + 1)
    return min(rising, falling) - 2 * sky > _STAR_DIAGONAL * peak - 2 * lost


@uncounted
def is_in_star(
    image: Image, change: Image, start: int, stop: int, i: int, sky: float, sigma: float
) -> bool:
    """Say whether the brightest pixel around these rows of a column is the peak of a star."""
    brightest = -np.inf
    peak_row = start
    peak_column = i
    for row in range(start - 1, stop + 1):
        for column in range(i - STAR_RADIUS, i + STAR_RADIUS + 1):
            value = mean_of(image, change, row, 1, column)
            if np.isfinite(value) and value > brightest:
                brightest = value
                peak_row = row
                peak_column = column
    return _is_star(image, change, peak_row, peak_column, sky, sigma)


@uncounted
def first_star(
    image: Image, change: Image, start: int, stop: int, i: int, sky: float, sigma: float
) -> int:
    """Return the first of these rows of a column that is near a star; else ``stop``."""
    for row in range(start - STAR_RADIUS, stop + STAR_RADIUS):
        for column in range(i - STAR_RADIUS, i + STAR_RADIUS + 1):
            if _is_star(image, change, row, column, sky, sigma):
                return max(row - STAR_RADIUS, start)
    return stop
