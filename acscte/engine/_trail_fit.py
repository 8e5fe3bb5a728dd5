"""The fit of one negative trail: is it significant, and how much of the correction is excess?

The trail starts at row j of column i. Its head is the source in the rows before that.
"""

import numpy as np

from .._core.compile import inlined_uncounted, uncounted
from ._stars import STAR_RADIUS, first_star, is_in_star, mean_of
from ._tables import Image

#: How many rows a head may have.
HEAD_ROWS = 12
_TRAIL_ROWS = 100
# Only so many rows decide, so that a subarray that ends in the trail decides alike.
_SKY_ROWS = 8
_FITTED_ROWS = 10
# The rows between the head and the sky that is measured before it.
_GAP_BEFORE_HEAD = 3
# In sigma.
_SIGNIFICANCE = 3.5
# The factor on that for a trail that goes well below zero.
_NEGATIVE_DISCOUNT = 0.7
# The most that can be too much, as a fraction of the correction and apart from noise.
_LARGEST_EXCESS = 1.2
# The variance of a corrected trail, for each electron taken out of it.
_TRAIL_VARIANCE = 2.0
# Under this many read noises, a peak with a negative trail may be only amplified noise.
_FAINTEST = 40.0
# What the fit leaves is raised to at most this many sigma below the sky.
_DEEPEST = 3.0
# Where pixels scatter by more than this many sigma, the field is too crowded to judge.
_ROUGHEST = 3
# The sigma of Gaussian pixels over the mean size of their differences: half the root of pi.
_SIGMA_PER_DIFFERENCE = 0.886
_NO_TRAIL = 0, 0, 0.0, 0.0


@uncounted
def fit_trail(
    image: Image, change: Image, noise: float, j: int, i: int
) -> tuple[int, int, float, float]:
    """Return the first and the end row to change, the excess, and the lowest value to leave.

    The excess is a fraction of the correction, and 0 unless the trail is significant.
    """
    head, peak = _head_before(image, change, j, i)
    if change[head, i] <= _SIGNIFICANCE * noise:
        return _NO_TRAIL

    # Other sources only ever raise an estimate of the sky, so the lowest is best.
    sky = min(_sky_beside(image, change, j, i, -1), _sky_beside(image, change, j, i, 1))
    if image[j, i] + change[j, i] >= sky:
        return _NO_TRAIL
    sky_before_head = mean_of(image, change, head - _SKY_ROWS - _GAP_BEFORE_HEAD, _SKY_ROWS, i)
    sky = min(sky, sky_before_head + noise)
    variance = noise**2 + max(sky, 0)
    sigma = variance**0.5
    limit = _SIGNIFICANCE * sigma
    if peak - sky < max(_FAINTEST * noise, 2 * limit):
        return _NO_TRAIL
    if not (change[head, i] > limit and image[j, i] + change[j, i] < sky):
        return _NO_TRAIL

    excess, end = _significant_excess(image, change, j, i, sky, variance)
    if excess == 0:
        return _NO_TRAIL
    # In a crowded image the mean is well above the empty pixels, which are no negative trail.
    roughness = min(_roughness(image, change, j, i, -1), _roughness(image, change, j, i, 1))
    if roughness > _ROUGHEST * sigma:
        return _NO_TRAIL

    # Take in the whole head, and the trail up to the next source.
    while head > max(j - HEAD_ROWS, 0) and change[head - 1, i] > 0:
        head -= 1
    while end < min(j + _TRAIL_ROWS, len(image)) and change[end, i] < limit:
        end += 1

    # Stars are measured from the trail's level, since a crowded field's sky may seem too high.
    base = max(min(sky, mean_of(image, change, j, 3, i) + limit), 0)
    if is_in_star(image, change, head, j, i, base, sigma):
        return _NO_TRAIL
    end = first_star(image, change, min(j + 2 * STAR_RADIUS, end), end, i, base, sigma)
    if end <= j + 2:
        return _NO_TRAIL
    return head, end, excess, sky - _DEEPEST * sigma


@inlined_uncounted
def _head_before(image: Image, change: Image, j: int, i: int) -> tuple[int, float]:
    """Return the head's row that the correction raised most, and the head's highest value."""
    head = j - 1
    peak = 0.0
    for row in range(max(j - HEAD_ROWS, 0), j):
        peak = max(peak, image[row, i])
        if change[row, i] > change[head, i]:
            head = row
    return head, peak


@inlined_uncounted
def _significant_excess(
    image: Image, change: Image, j: int, i: int, sky: float, variance: float
) -> tuple[float, int]:
    """Return the fraction of the correction that lies below the sky, and where the fit ends.

    That is the least-squares factor, overlap / norm, or 0 if it is not significant.
    """
    limit = _SIGNIFICANCE * variance**0.5
    overlap = norm = overlap_variance = all_taken = deepest = 0.0
    end = j
    while end < min(j + _FITTED_ROWS, len(image)) and change[end, i] < limit:
        taken = max(-change[end, i], 0)
        above_sky = image[end, i] + change[end, i] - sky
        if above_sky < limit:
            overlap -= above_sky * taken
            norm += taken**2
            overlap_variance += taken**2 * (variance + _TRAIL_VARIANCE * taken)
            all_taken += taken
            deepest = min(deepest, above_sky + sky)
        end += 1
    from_sky_error = all_taken**2 * variance / (2 * _SKY_ROWS)
    error = (overlap_variance + from_sky_error) ** 0.5

    needed = _SIGNIFICANCE * error
    # No scene has negative charge, so a trail that is well below zero needs less further proof.
    if deepest < -limit:
        needed *= _NEGATIVE_DISCOUNT
    # A trail that was below the "sky" even before the correction is no cosmic ray's.
    largest = _LARGEST_EXCESS * norm + 2 * error
    if needed < overlap < largest:
        return min(overlap / norm, 1.0), end
    return 0.0, end


@uncounted
def _sky_beside(image: Image, change: Image, j: int, i: int, side: int) -> float:
    """Return the median of three columns' means, on the left (-1) or the right (1)."""
    width = image.shape[1]
    stop = min(j + _SKY_ROWS, len(image))
    near = i + 2 * side
    middle = i + 3 * side
    far = i + 4 * side
    if not 0 <= middle < width:
        return np.inf
    # Row by row, since the rows of one column push each other out of the cache.
    near_sum = middle_sum = far_sum = 0.0
    for row in range(j, stop):
        near_sum += image[row, near] + change[row, near]
        middle_sum += image[row, middle] + change[row, middle]
        far_sum += image[row, far] + change[row, far] if 0 <= far < width else np.inf
    return _median_of_three(near_sum, middle_sum, far_sum) / (stop - j)


@inlined_uncounted
def _median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@uncounted
def _roughness(image: Image, change: Image, j: int, i: int, side: int) -> float:
    """Return the scatter of the pixels on one side, from the differences between two columns."""
    total = 0.0
    for row in range(j, j + _SKY_ROWS):
        near = mean_of(image, change, row, 1, i + 3 * side)
        far = mean_of(image, change, row, 1, i + 4 * side)
        if near + far < np.inf:
            total += abs(near - far)
    return _SIGMA_PER_DIFFERENCE * total / _SKY_ROWS
