"""Estimates of an image as it was before the amplifier added its read noise."""

import numpy as np

from .._core.compile import inlined, kernel
from .._core.threads import row_blocks, thread_map
from ._adaptive import smooth_adaptively
from ._calacs_smoothing import smooth_as_calacs
from ._tables import Image, Single

# Equation 4 turns over at 5 DN, for a read noise of 2.25 DN.
_PAPER_THRESHOLD = 5 / 2.25


def smooth_as_paper(image: Image, read_noise: float, threads: int | None) -> Image:
    """Take off what a three-pixel boxcar along columns calls noise (section 5.1)."""
    image = np.ascontiguousarray(image)
    limit = np.float32(_PAPER_THRESHOLD * read_noise)
    out = np.empty_like(image)
    thread_map(
        lambda rows: _paper_rows(image, out, limit, rows.start, rows.stop),
        row_blocks(image.shape),
        threads,
    )
    return out


SMOOTHERS = {"adaptive": smooth_adaptively, "paper": smooth_as_paper, "calacs": smooth_as_calacs}


@inlined
def _with_neighbours(image: Image, j: int) -> tuple[Image, Image, Image]:
    """Return rows j - 1, j and j + 1; the edge rows repeat."""
    return image[max(j - 1, 0)], image[j], image[min(j + 1, len(image) - 1)]


@inlined
def _clip(value: Single, limit: Single) -> Single:
    # Comparisons, unlike min and max, become single instructions.
    value = value if value > -limit else -limit
    return value if value < limit else limit


@kernel
def _paper_rows(image: Image, out: Image, limit: Single, start: int, stop: int) -> None:
    for j in range(start, stop):
        below, row, above = _with_neighbours(image, j)
        for i in range(len(row)):
            detail = ((row[i] - below[i]) + (row[i] - above[i])) / np.float32(3)
            taper = max(np.float32(2) * limit - abs(detail), np.float32(0))
            out[j, i] = row[i] - _clip(detail, taper)
