"""Cosmic rays that struck during readout (section 4.1).

They made fewer transfers than their row implies, so the correction digs a hollow behind
them. Where a source sharper than any star has a significant hollow, or any has one far
below zero, its correction is scaled by the least-squares factor that levels the trail.
"""

from typing import Any

import numpy as np

from .._compile import inlined_uncounted, kernel
from .._threads import row_blocks, thread_map
from ._tables import Image

_SIGNIFICANCE = 3.5
# How far an event's head and its trail may reach, in rows.
_HEAD, _TRAIL = 12, 100
_SKY_ROWS = 8
# The variance of a corrected trail, for each electron taken out of it.
_TRAIL_VARIANCE = 2.0
# No trail is significant unless its first three pixels lose this many read noises.
_SMALLEST_TRAIL = 8.0
# All four neighbours of a star's brightest pixel hold more than this share of it.
_STAR_NEIGHBOUR = 0.08
# What the fit leaves is raised to at most this many sigma below the sky.
_DEEPEST = 3.0


def fit_trails(image: Image, change: Image, read_noise: float, threads: int | None) -> None:
    """Reduce ``change``, the correction of ``image``, along over-subtracted trails."""
    image, noise = np.ascontiguousarray(image), max(read_noise, 1.0)

    def search(rows: slice) -> Any:
        events = np.empty(
            ((rows.stop - rows.start) * image.shape[1] // 2 + image.shape[1], 5), np.float32
        )
        return events[: _find(image, change, noise, rows.start, rows.stop, events)].copy()

    # Searching first and changing afterwards keeps the threads from seeing each other.
    events = np.concatenate(thread_map(search, row_blocks(image.shape), threads))
    _level(image, change, events, np.zeros(image.shape[1], np.int64))


@kernel
def _find(image: Image, change: Image, noise: float, start: int, stop: int, events: Any) -> int:
    """List each event's column, first row, end row, excess share and lowest value."""
    height, width = image.shape
    count, smallest = 0, np.float32(-_SMALLEST_TRAIL * noise)
    fitted_until = np.zeros(width, np.int64)
    for j in range(max(start, 1), min(stop, height - 2)):
        first, second, third = change[j], change[j + 1], change[j + 2]
        for i in range(width):
            if first[i] + second[i] + third[i] > smallest or j < fitted_until[i]:
                continue
            # A quick look at the sky spares nearly every trail the full fit.
            left = _mean(image, change, j, 3, i - 3)
            beside = min(left, _mean(image, change, j, 3, i + 3))
            if _mean(image, change, j, 3, i) < beside - noise < np.inf:
                head, end, excess, lowest = _fit(image, change, noise, j, i)
                if excess > 0:
                    events[count, 0], events[count, 1], events[count, 2] = i, head, end
                    events[count, 3], events[count, 4] = excess, lowest
                    count, fitted_until[i] = count + 1, max(end, j + 2)
    return count


@kernel
def _level(image: Image, change: Image, events: Any, done_until: Any) -> None:
    for n in range(len(events)):
        i, head, end = int(events[n, 0]), int(events[n, 1]), int(events[n, 2])
        for j in range(max(head, done_until[i]), end):
            least = min(events[n, 4] - image[j, i], 0)
            change[j, i] = max(change[j, i] * (1 - events[n, 3]), least)
        done_until[i] = max(end, done_until[i])


@inlined_uncounted
def _mean(image: Image, change: Image, j: int, rows: int, i: int) -> float:
    """Return the corrected mean of some rows of a column; infinity off the image."""
    if not (0 <= i < image.shape[1] and 0 <= j < len(image)):
        return np.inf
    total, stop = 0.0, min(j + rows, len(image))
    for row in range(j, stop):
        total += image[row, i] + change[row, i]
    return total / (stop - j)


@inlined_uncounted
def _side(image: Image, change: Image, j: int, i: int, step: int) -> float:
    """Return the median of three columns' means on one side."""
    a = _mean(image, change, j, _SKY_ROWS, i + 2 * step)
    b = _mean(image, change, j, _SKY_ROWS, i + 3 * step)
    c = _mean(image, change, j, _SKY_ROWS, i + 4 * step)
    return max(min(a, b), min(max(a, b), c))


@inlined_uncounted
def _fit(
    image: Image, change: Image, noise: float, j: int, i: int
) -> tuple[int, int, float, float]:
    """Fit the trail from row ``j``. The excess share is 0 unless it is significant."""
    head = peak = j - 1
    for row in range(max(j - _HEAD, 0), j):
        if change[row, i] > change[head, i]:
            head = row
        if image[row, i] > image[peak, i]:
            peak = row
    # Other sources only ever raise an estimate of the sky.
    left, right = _side(image, change, j, i, -1), _side(image, change, j, i, 1)
    before = _mean(image, change, head - _SKY_ROWS - 3, _SKY_ROWS, i)
    sky = min(left, right, before + noise)
    variance = noise**2 + max(sky, 0)
    limit = _SIGNIFICANCE * variance**0.5
    neighbour = min(
        min(_mean(image, change, peak, 1, i - 1), _mean(image, change, peak, 1, i + 1)),
        min(_mean(image, change, peak - 1, 1, i), _mean(image, change, peak + 1, 1, i)),
    )
    # Against the trail, which is lower than a crowded field's sky may seem.
    base = max(min(sky, _mean(image, change, j, 3, i)), 0)
    is_sharp = neighbour - base < _STAR_NEIGHBOUR * (_mean(image, change, peak, 1, i) - base)
    if not (change[head, i] > limit and image[j, i] + change[j, i] < sky):
        return 0, 0, 0.0, 0.0
    while head > max(j - _HEAD, 0) and change[head - 1, i] > 0:
        head -= 1
    overlap = norm = scatter = total = deepest = 0.0
    end = j
    while end < min(j + _TRAIL, len(image)) and change[end, i] < limit:
        taken, above = max(-change[end, i], 0), image[end, i] + change[end, i] - sky
        if above < limit:
            overlap, norm = overlap - above * taken, norm + taken**2
            scatter += taken**2 * (variance + _TRAIL_VARIANCE * taken)
            total, deepest = total + taken, min(deepest, above + sky)
        end += 1
    error = (scatter + total**2 * variance / (2 * _SKY_ROWS)) ** 0.5  # With the sky's own.
    # No scene has negative charge, so a hollow that deep needs less further proof.
    is_negative = deepest < -limit
    is_hollow = overlap > _SIGNIFICANCE * error * (0.7 if is_negative else 1)
    # A trail that was below the "sky" even before the correction is no cosmic ray's.
    is_hollow &= overlap < 1.2 * norm + 2 * error
    excess = min(overlap / norm, 1.0) if is_hollow and (is_sharp or is_negative) else 0.0
    return head, end, excess, sky - _DEEPEST * variance**0.5
