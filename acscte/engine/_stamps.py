"""The readout of images of a few rows, where a call for each strip would take most of the time."""

import numpy as np

from .._core.compile import kernel
from ._inversion import forward
from ._lanes import WIDTH
from ._midpoint_scheme import midpoint_pass
from ._ring import new_rings
from ._strips import for_strips
from ._tables import Image, TrapTables
from ._transfer import Transfer


def trailed_stamps(image: Image, transfer: Transfer, threads: int | None) -> Image:
    """Return ``image`` as it is read out."""
    if transfer.scheme != "midpoint":
        change = np.empty_like(image)
        forward(image, transfer, change, threads)
        return change + image
    seen = np.empty_like(image)

    def trail(first_strip: int, end_strip: int) -> None:
        columns = slice(first_strip * WIDTH, end_strip * WIDTH)
        part = image[:, columns]
        scale = np.empty_like(part)
        transfer.write_scale(columns, scale)
        charge = _as_strips(part)
        sky = _as_strips(transfer.sky[None, columns])
        rings = new_rings(transfer.tables)
        _read_out(charge, _as_strips(scale), sky, transfer.tables, rings, transfer.passes)
        side_by_side = charge.swapaxes(0, 1).reshape(len(image), -1)
        seen[:, columns] = side_by_side[:, : part.shape[1]]

    for_strips(trail, image, threads)
    return seen


def _as_strips(image: Image) -> Image:
    """Return an image as (strip, row, lane)."""
    padded = np.pad(image, ((0, 0), (0, -image.shape[1] % WIDTH)))
    return np.ascontiguousarray(padded.reshape(len(image), -1, WIDTH).swapaxes(0, 1))


@kernel
def _read_out(
    charge: Image, scale: Image, sky: Image, tables: TrapTables, rings: Image, passes: int
) -> None:
    for n in range(len(charge)):
        for _ in range(passes):
            midpoint_pass(charge[n], scale[n], sky[n], tables, rings)
