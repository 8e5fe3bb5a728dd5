"""calacs' treatment of cosmic rays that struck during readout."""

import numpy as np
from numpy.typing import NDArray

from .._core.compile import kernel
from ._tables import Image


@kernel
def scale_traps_as_calacs(
    smooth: Image, change: Image, trap_scale: Image, threshold: float
) -> NDArray[np.intp]:
    """Lower ``trap_scale`` over each over-subtracted trail; return the columns hit."""
    height, width = smooth.shape
    hit = np.zeros(width, np.bool_)
    for j in range(10, height - 2):
        for i in range(width):
            c1, c2, c3 = change[j, i], change[j + 1, i], change[j + 2, i]
            r1, r2, r3 = smooth[j, i] + c1, smooth[j + 1, i] + c2, smooth[j + 2, i] + c3
            if (
                (max(r1, c1) < threshold)
                | (max(r1 + r2, c1 + c2) < -12)
                | (max(r1 + r2 + r3, c1 + c2 + c3) < -15)
            ):
                source = j
                for row in range(j - 10, j):
                    if change[row, i] > change[source, i]:
                        source = row
                for row in range(source, j + 1):
                    trap_scale[row, i] *= 0.75
                hit[i] = True
    return np.flatnonzero(hit)
