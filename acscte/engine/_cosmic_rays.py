"""Cosmic rays that struck during readout (section 4.1).

They made fewer transfers than their row implies, so the correction leaves a negative trail
behind them. Where a source that is no star has a significant one, its correction is scaled
by the least-squares factor that levels the trail.
"""

import numpy as np

from .._core.compile import kernel, uncounted
from .._core.threads import thread_map
from .._core.types import Array, Floats, Indices, Mask
from ._stars import STAR_RADIUS, first_star, is_in_star, mean_of
from ._tables import Image

_SIGNIFICANCE = 3.5
# How far an event's head and its trail may reach, in rows.
_HEAD, _TRAIL = 12, 100
# Only so many rows decide, so that a subarray that ends in the trail decides alike.
_SKY_ROWS, _FITTED_ROWS = 8, 10
# The variance of a corrected trail, for each electron taken out of it.
_TRAIL_VARIANCE = 2.0
# No trail is significant unless its first three pixels lose this many read noises.
_SMALLEST_TRAIL = 8.0
# Under this many read noises, a peak with a negative trail may be only amplified noise.
_FAINTEST = 40.0
_COLUMNS_AT_ONCE = 512
# What the fit leaves is raised to at most this many sigma below the sky.
_DEEPEST = 3.0


def fit_trails(
    image: Image, change: Image, read_noise: float, threads: int | None, dark: Floats | None = None
) -> None:
    """Reduce ``change``, the correction of ``image``, along over-subtracted trails.

    A source that is mostly in the known ``dark`` is a hot pixel, and is left alone.
    """
    image, noise = np.ascontiguousarray(image), max(read_noise, 1.0)

    def search(start: int) -> Floats:
        stop = min(start + _COLUMNS_AT_ONCE, image.shape[1])
        events = np.empty(((stop - start) * (len(image) // 2 + 1), 5), np.float32)
        # Allocating in a kernel makes numba import much more when it loads that.
        fitted_until = np.zeros(image.shape[1], np.int64)
        sums = np.full(stop - start + 6, np.inf, np.float32)
        is_suspect = np.zeros(_COLUMNS_AT_ONCE, np.bool_)
        work = fitted_until, sums, is_suspect, is_suspect.view(np.uint64)
        return events[: _find(image, change, noise, start, stop, events, *work)].copy()

    # Searching first and changing afterwards keeps the threads from seeing each other.
    starts = range(0, image.shape[1], _COLUMNS_AT_ONCE)
    events = np.concatenate(thread_map(search, starts, threads))
    if dark is not None:
        events = events[~_are_hot_pixels(events, image, change, dark)]
    _level(image, change, events, np.zeros(image.shape[1], np.int64))


def _are_hot_pixels(events: Floats, image: Image, change: Image, dark: Floats) -> Mask:
    columns, heads, ends = events[:, :3].astype(np.intp).T
    rows = np.minimum(heads[:, None] + np.arange(_HEAD), ends[:, None] - 1)
    peaks = rows[np.arange(len(rows)), change[rows, columns[:, None]].argmax(axis=1)]
    return dark[peaks, columns] > image[peaks, columns] / 2


@kernel
def _find(
    image: Image,
    change: Image,
    noise: float,
    start: int,
    stop: int,
    events: Array,
    fitted_until: Indices,
    sums: Image,
    is_suspect: Mask,
    by_eights: Array,
) -> int:
    """List each event's column, first row, end row, excess fraction and lowest value.

    ``sums`` is for the corrected sums of three rows, from column start - 3 on. It stays infinite
    off the image.
    """
    height, width = image.shape
    count, smallest = 0, np.float32(-_SMALLEST_TRAIL * noise)
    low, high = max(start - 3, 0), min(stop + 3, width)
    on_image = sums[low - start + 3 :]
    step = np.float32(3 * noise)
    for j in range(1, height - 2):
        a, b, c = image[j][low:high], image[j + 1][low:high], image[j + 2][low:high]
        d, e, f = change[j][low:high], change[j + 1][low:high], change[j + 2][low:high]
        for i in range(len(a)):
            on_image[i] = (a[i] + b[i] + c[i]) + (d[i] + e[i] + f[i])
        # A quick look at the sky spares nearly every trail the full fit.
        d, e, f = d[start - low :], e[start - low :], f[start - low :]
        for i in range(stop - start):
            beside = sums[i] if sums[i] < sums[i + 6] else sums[i + 6]
            is_low = (sums[i + 3] < beside - step) & (beside < np.inf)
            is_suspect[i] = is_low & (d[i] + e[i] + f[i] <= smallest)
        for n in range(len(by_eights)):
            for i in range(start + 8 * n, start + 8 * n + 8 * (by_eights[n] != 0)):
                if is_suspect[i - start] and j >= fitted_until[i]:
                    head, end, excess, lowest = _fit(image, change, noise, j, i)
                    if excess > 0:
                        events[count, 0], events[count, 1], events[count, 2] = i, head, end
                        events[count, 3], events[count, 4] = excess, lowest
                        count, fitted_until[i] = count + 1, max(end, j + 2)
    return count


@kernel
def _level(image: Image, change: Image, events: Array, done_until: Indices) -> None:
    for n in range(len(events)):
        i, head, end = int(events[n, 0]), int(events[n, 1]), int(events[n, 2])
        for j in range(max(head, done_until[i]), end):
            least = min(events[n, 4] - image[j, i], 0)
            change[j, i] = max(change[j, i] * (1 - events[n, 3]), least)
        done_until[i] = max(end, done_until[i])


@uncounted
def _side(image: Image, change: Image, j: int, i: int, step: int) -> float:
    """Return the median of three columns' means on one side."""
    width, stop = image.shape[1], min(j + _SKY_ROWS, len(image))
    near, middle, far = i + 2 * step, i + 3 * step, i + 4 * step
    if not 0 <= middle < width:
        return np.inf
    # Row by row, since the rows of one column push each other out of the cache.
    a = b = c = 0.0
    for row in range(j, stop):
        a += image[row, near] + change[row, near]
        b += image[row, middle] + change[row, middle]
        c += image[row, far] + change[row, far] if 0 <= far < width else np.inf
    return max(min(a, b), min(max(a, b), c)) / (stop - j)


@uncounted
def _roughness(image: Image, change: Image, j: int, i: int, step: int) -> float:
    """Return the scatter of the pixels on one side, from the steps between two columns."""
    total = 0.0
    for row in range(j, j + _SKY_ROWS):
        near, far = (
            mean_of(image, change, row, 1, i + 3 * step),
            mean_of(image, change, row, 1, i + 4 * step),
        )
        total += abs(near - far) if near + far < np.inf else 0.0
    return 0.886 * total / _SKY_ROWS


@uncounted
def _fit(
    image: Image, change: Image, noise: float, j: int, i: int
) -> tuple[int, int, float, float]:
    """Fit the trail from row ``j``. The excess fraction is 0 unless it is significant."""
    head, peak = j - 1, 0.0
    for row in range(max(j - _HEAD, 0), j):
        peak = max(peak, image[row, i])
        if change[row, i] > change[head, i]:
            head = row
    if change[head, i] <= _SIGNIFICANCE * noise:
        return 0, 0, 0.0, 0.0
    # Other sources only ever raise an estimate of the sky.
    sky = min(_side(image, change, j, i, -1), _side(image, change, j, i, 1))
    if image[j, i] + change[j, i] >= sky:
        return 0, 0, 0.0, 0.0
    sky = min(sky, mean_of(image, change, head - _SKY_ROWS - 3, _SKY_ROWS, i) + noise)
    variance = noise**2 + max(sky, 0)
    limit = _SIGNIFICANCE * variance**0.5
    if peak - sky < max(_FAINTEST * noise, 2 * limit):
        return 0, 0, 0.0, 0.0
    if not (change[head, i] > limit and image[j, i] + change[j, i] < sky):
        return 0, 0, 0.0, 0.0
    overlap = norm = scatter = total = deepest = 0.0
    end = j
    while end < min(j + _FITTED_ROWS, len(image)) and change[end, i] < limit:
        taken, above = max(-change[end, i], 0), image[end, i] + change[end, i] - sky
        if above < limit:
            overlap, norm = overlap - above * taken, norm + taken**2
            scatter += taken**2 * (variance + _TRAIL_VARIANCE * taken)
            total, deepest = total + taken, min(deepest, above + sky)
        end += 1
    error = (scatter + total**2 * variance / (2 * _SKY_ROWS)) ** 0.5  # With the sky's own.
    # No scene has negative charge, so a trail that deep needs less further proof.
    is_negative = overlap > _SIGNIFICANCE * error * (0.7 if deepest < -limit else 1)
    # A trail that was below the "sky" even before the correction is no cosmic ray's.
    is_negative &= overlap < 1.2 * norm + 2 * error
    if not is_negative:
        return 0, 0, 0.0, 0.0
    # In a crowded image the mean is well above the empty pixels, which are no negative trail.
    roughness = min(_roughness(image, change, j, i, -1), _roughness(image, change, j, i, 1))
    if roughness > 3 * variance**0.5:
        return 0, 0, 0.0, 0.0
    while head > max(j - _HEAD, 0) and change[head - 1, i] > 0:
        head -= 1
    while end < min(j + _TRAIL, len(image)) and change[end, i] < limit:
        end += 1
    # Against the trail, which is lower than a crowded field's sky may seem.
    base = max(min(sky, mean_of(image, change, j, 3, i) + limit), 0)
    if is_in_star(image, change, head, j, i, base, variance**0.5):
        return 0, 0, 0.0, 0.0
    end = first_star(image, change, min(j + 2 * STAR_RADIUS, end), end, i, base, variance**0.5)
    excess = min(overlap / norm, 1.0) if end > j + 2 else 0.0
    return head, end, excess, sky - _DEEPEST * variance**0.5
