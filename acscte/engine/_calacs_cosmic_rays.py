"""calacs' treatment of cosmic rays that struck during readout."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.compile import kernel
from .._core.threads import thread_map
from .._core.types import Indices, Mask
from ._tables import Image, Single

_COLUMNS_AT_ONCE = 256
# A trail's source is sought in so many rows before it.
_SOURCE_ROWS = 10
# So many trail lengths away, a pixel acts only through the end of a trail of a trail's end.
_REACH = 2
# Dense traps with a short profile pass charge on from one to the next.
_SHORTEST_TRAIL = 60


class Stretches(NamedTuple):
    """Parts of columns, side by side, that are to be corrected again."""

    #: [row, stretch] and [stretch]: where each pixel is in the image.
    rows: Indices
    columns: Indices
    #: The other rows only fill the traps.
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
        work = reach, wanted, np.zeros(len(some), np.intp), found
        return found[: _search(smooth, change, trap_scale, np.float32(threshold), some, *work)]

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
            c1, c2, c3 = change[j, i], change[j + 1, i], change[j + 2, i]
            is_deep = (c1 < threshold, c1 + c2 < -12, c1 + c2 + c3 < -15)
            if not (is_deep[0] | is_deep[1] | is_deep[2]):
                continue
            r1, r2, r3 = smooth[j, i] + c1, smooth[j + 1, i] + c2, smooth[j + 2, i] + c3
            if (
                (is_deep[0] & (r1 < threshold))
                | (is_deep[1] & (r1 + r2 < -12))
                | (is_deep[2] & (r1 + r2 + r3 < -15))
            ):
                source = j
                for row in range(j - _SOURCE_ROWS, j):
                    if change[row, i] > change[source, i]:
                        source = row
                for row in range(source, j + 1):
                    trap_scale[row, i] *= 0.75
                while listed_until[n] < min(j - _SOURCE_ROWS + reach, len(smooth)):
                    first = max(j - _SOURCE_ROWS, listed_until[n])
                    found[count, 0], found[count, 1] = first, i
                    count, listed_until[n] = count + 1, first + wanted
    return count
