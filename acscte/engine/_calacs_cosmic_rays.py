"""calacs' treatment of cosmic rays that struck during readout."""

import numpy as np
from numpy.typing import NDArray

from .._core.compile import kernel
from .._core.threads import thread_map
from ._tables import Image, Single

_COLUMNS_AT_ONCE = 256


def scale_traps_as_calacs(
    smooth: Image,
    change: Image,
    trap_scale: Image,
    threshold: float,
    columns: NDArray[np.intp],
    threads: int | None,
) -> NDArray[np.intp]:
    """Lower ``trap_scale`` over each over-subtracted trail of some columns; return those hit."""

    def search(start: int) -> NDArray[np.intp]:
        some = columns[start : start + _COLUMNS_AT_ONCE]
        return some[_search(smooth, change, trap_scale, np.float32(threshold), some)]

    return np.concatenate(thread_map(search, range(0, len(columns), _COLUMNS_AT_ONCE), threads))


@kernel
def _search(
    smooth: Image, change: Image, trap_scale: Image, threshold: Single, columns: NDArray[np.intp]
) -> NDArray[np.bool_]:
    hit = np.zeros(len(columns), np.bool_)
    for j in range(10, len(smooth) - 2):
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
                for row in range(j - 10, j):
                    if change[row, i] > change[source, i]:
                        source = row
                for row in range(source, j + 1):
                    trap_scale[row, i] *= 0.75
                hit[n] = True
    return hit
