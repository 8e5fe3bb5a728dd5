"""calacs' treatment of cosmic rays that struck during readout."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.compile import inlined_uncounted, kernel
from .._core.threads import thread_map
from .._core.types import Indices, Mask
from ._tables import Image, Single

_COLUMNS_AT_ONCE = 256
# A trail's source is sought in so many rows before it.
_SOURCE_ROWS = 10
# A change of one pixel no longer matters so many trail lengths further on.
_REACH = 2
# Dense traps pass charge on from one to the next, so no trail counts as shorter than this.
_SHORTEST_TRAIL = 60
# calacs calls two or three pixels over-subtracted if their sum is below these, in electrons.
_TWO_PIXEL_THRESHOLD = -12
_THREE_PIXEL_THRESHOLD = -15
# Each time, it multiplies their traps by this.
_REDUCTION = 0.75


class Stretches(NamedTuple):
    """Parts of columns, side by side, that are to be corrected again."""

    #: [row, stretch]: each pixel's row in the image.
    rows: Indices
    #: [stretch]: its column.
    columns: Indices
    #: [row, stretch]: whether its result is wanted. The other rows only fill the traps.
    is_wanted: Mask


def scale_traps_as_calacs(
    smooth: Image,
    change: Image,
    trap_scale: Image,
    threshold: float,
    columns: NDArray[np.intp],
    trail_length: int,
    threads: int | None,
) -> Stretches:
    """Lower ``trap_scale`` over each over-subtracted trail of some columns; return what changes."""
    reach = _REACH * max(trail_length, _SHORTEST_TRAIL) + _SOURCE_ROWS
    wanted = 3 * reach // 2

    def search(start: int) -> Indices:
        some = columns[start : start + _COLUMNS_AT_ONCE]
        found = np.empty((len(some) * (len(smooth) // wanted + 1), 2), np.intp)
        listed_until = np.zeros(len(some), np.intp)
        limit = np.float32(threshold)
        count = _search(smooth, change, trap_scale, limit, some, reach, wanted, listed_until, found)
        return found[:count]

    starts = range(0, len(columns), _COLUMNS_AT_ONCE)
    first, hit = np.concatenate(thread_map(search, starts, threads)).T
    length = min(reach + wanted, len(smooth))
    rows = np.clip(first - reach, 0, len(smooth) - length) + np.arange(length)[:, None]
    return Stretches(rows, hit, (rows >= first) & (rows < first + wanted))


@kernel
def _search(
    smooth: Image,
    change: Image,
    trap_scale: Image,
    threshold: Single,
    columns: NDArray[np.intp],
    reach: int,
    wanted: int,
    listed_until: Indices,
    found: Indices,
) -> int:
    """List the first row and the column of stretches of ``wanted`` rows; return their number."""
    count = 0
    for j in range(_SOURCE_ROWS, len(smooth) - 2):
        for n in range(len(columns)):
            i = np.uintp(columns[n])
            if not _is_over_subtracted(smooth, change, j, i, threshold):
                continue
            source = j
            for row in range(j - _SOURCE_ROWS, j):
                if change[row, i] > change[source, i]:
                    source = row
            for row in range(source, j + 1):
                trap_scale[row, i] *= _REDUCTION
            while listed_until[n] < min(j - _SOURCE_ROWS + reach, len(smooth)):
                first = max(j - _SOURCE_ROWS, listed_until[n])
                found[count, 0] = first
                found[count, 1] = i
                count += 1
                listed_until[n] = first + wanted
    return count


@inlined_uncounted
def _is_over_subtracted(smooth: Image, change: Image, j: int, i: int, threshold: Single) -> bool:
    """Say whether the correction, and its result too, is very negative in 1, 2 or 3 rows from j."""
    # Operators that do not branch are faster here than "and" and "or".
    is_one_deep = change[j, i] < threshold
    are_two_deep = change[j, i] + change[j + 1, i] < _TWO_PIXEL_THRESHOLD
    are_three_deep = change[j, i] + change[j + 1, i] + change[j + 2, i] < _THREE_PIXEL_THRESHOLD
    if not (is_one_deep | are_two_deep | are_three_deep):
        return False
    first = smooth[j, i] + change[j, i]
    second = smooth[j + 1, i] + change[j + 1, i]
    third = smooth[j + 2, i] + change[j + 2, i]
    return (
        (is_one_deep & (first < threshold))
        | (are_two_deep & (first + second < _TWO_PIXEL_THRESHOLD))
        | (are_three_deep & (first + second + third < _THREE_PIXEL_THRESHOLD))
    )
