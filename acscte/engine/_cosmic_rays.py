"""Cosmic rays that struck during readout (section 4.1).

They made fewer transfers than their row implies, so the correction leaves a negative trail
behind them. Where a source that is no star has a significant one, its correction is scaled
by the least-squares factor that levels the trail.
"""

import numpy as np

from .._core.compile import inlined_uncounted, kernel
from .._core.threads import thread_map
from .._core.types import Array, Floats, Indices, Mask
from ._tables import Image, Single
from ._trail_fit import HEAD_ROWS, fit_trail

# No trail is significant unless its first three pixels lose this many read noises.
_SMALLEST_TRAIL = 8.0
# They must also end this many read noises below the same rows on either side,
_BELOW_SIDES = 3
# which are taken so many columns away.
_SIDE = 3
_COLUMNS_AT_ONCE = 512

# An event is a row of these numbers. `fit_trail` explains them.
_COLUMN = 0
_FIRST_ROW = 1
_END_ROW = 2
_EXCESS = 3
_LOWEST = 4
_EVENT_SIZE = 5


def fit_trails(
    image: Image, change: Image, read_noise: float, threads: int | None, dark: Floats | None = None
) -> None:
    """Reduce ``change``, the correction of ``image``, along over-subtracted trails.

    A source that is mostly in the known ``dark`` is a hot pixel, and is left alone.
    """
    image = np.ascontiguousarray(image)
    height, width = image.shape
    noise = max(read_noise, 1.0)

    def search(start: int) -> Floats:
        stop = min(start + _COLUMNS_AT_ONCE, width)
        # A kernel that allocated these itself would make numba import much more.
        events = np.empty(((stop - start) * (height // 2 + 1), _EVENT_SIZE), np.float32)
        fitted_until = np.zeros(width, np.int64)
        sums = np.full(stop - start + 2 * _SIDE, np.inf, np.float32)
        is_suspect = np.zeros(_COLUMNS_AT_ONCE, np.bool_)
        by_eights = is_suspect.view(np.uint64)
        count = _find(
            image, change, noise, start, stop, events, fitted_until, sums, is_suspect, by_eights
        )
        return events[:count].copy()

    # Searching first and changing afterwards keeps the threads from seeing each other.
    events = np.concatenate(thread_map(search, range(0, width, _COLUMNS_AT_ONCE), threads))
    if dark is not None:
        events = events[~_are_hot_pixels(events, image, change, dark)]
    _level(image, change, events, np.zeros(width, np.int64))


def _are_hot_pixels(events: Floats, image: Image, change: Image, dark: Floats) -> Mask:
    """Say of each event whether over half of its most corrected pixel is dark current."""
    columns, first_rows, end_rows = events[:, [_COLUMN, _FIRST_ROW, _END_ROW]].astype(np.intp).T
    rows = np.minimum(first_rows[:, None] + np.arange(HEAD_ROWS), end_rows[:, None] - 1)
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
    """List the events in the columns from ``start`` to ``stop``; return their number.

    ``by_eights`` is a view of ``is_suspect``, by which eight columns are passed over at once.
    """
    count = 0
    smallest_change = np.float32(-_SMALLEST_TRAIL * noise)
    depth = np.float32(_BELOW_SIDES * noise)
    for j in range(1, len(image) - 2):
        _sum_three_rows(image, change, j, start, stop, sums)
        _mark_suspects(change, j, start, stop, sums, smallest_change, depth, is_suspect)
        for eight in range(len(by_eights)):
            if by_eights[eight] == 0:
                continue
            for i in range(start + 8 * eight, start + 8 * eight + 8):
                if not is_suspect[i - start] or j < fitted_until[i]:
                    continue
                first_row, end_row, excess, lowest = fit_trail(image, change, noise, j, i)
                if excess > 0:
                    events[count, _COLUMN] = i
                    events[count, _FIRST_ROW] = first_row
                    events[count, _END_ROW] = end_row
                    events[count, _EXCESS] = excess
                    events[count, _LOWEST] = lowest
                    count += 1
                    fitted_until[i] = max(end_row, j + 2)
    return count


@inlined_uncounted
def _sum_three_rows(
    image: Image, change: Image, j: int, start: int, stop: int, sums: Image
) -> None:
    """Sum three corrected rows, from column ``start - _SIDE`` on. Off the image, ``sums`` stays."""
    low = max(start - _SIDE, 0)
    high = min(stop + _SIDE, image.shape[1])
    on_image = sums[low - start + _SIDE :]
    # numba vectorises a loop over slices of rows, but not one over the whole image.
    seen = image[j][low:high], image[j + 1][low:high], image[j + 2][low:high]
    added = change[j][low:high], change[j + 1][low:high], change[j + 2][low:high]
    for i in range(high - low):
        seen_sum = seen[0][i] + seen[1][i] + seen[2][i]
        added_sum = added[0][i] + added[1][i] + added[2][i]
        on_image[i] = seen_sum + added_sum


@inlined_uncounted
def _mark_suspects(
    change: Image,
    j: int,
    start: int,
    stop: int,
    sums: Image,
    smallest_change: Single,
    depth: Single,
    is_suspect: Mask,
) -> None:
    """Mark where a negative trail may start in row j. That spares nearly all the full fit."""
    added = change[j][start:stop], change[j + 1][start:stop], change[j + 2][start:stop]
    for i in range(stop - start):
        left = sums[i]
        right = sums[i + 2 * _SIDE]
        beside = left if left < right else right
        is_low = (sums[i + _SIDE] < beside - depth) & (beside < np.inf)
        is_suspect[i] = is_low & (added[0][i] + added[1][i] + added[2][i] <= smallest_change)


@kernel
def _level(image: Image, change: Image, events: Array, done_until: Indices) -> None:
    """Take each event's excess off its correction. A row of two events is changed only once."""
    for n in range(len(events)):
        i = int(events[n, _COLUMN])
        first_row = max(int(events[n, _FIRST_ROW]), done_until[i])
        end_row = int(events[n, _END_ROW])
        for j in range(first_row, end_row):
            least_change = min(events[n, _LOWEST] - image[j, i], 0)
            change[j, i] = max(change[j, i] * (1 - events[n, _EXCESS]), least_change)
        done_until[i] = max(end_row, done_until[i])
