"""The readout of images of a few rows, where a call for each strip would take most of the time."""

import numpy as np

from .._core.compile import kernel
from ._inversion import forward
from ._lanes import WIDTH
from ._readout import midpoint_pass, new_history
from ._strips import for_strips
from ._tables import Image, TrapTables
from ._transfer import Transfer


def trailed_stamps(image: Image, transfer: Transfer, threads: int | None) -> Image:
    """Return ``image`` as it is read out."""
    if transfer.scheme != "midpoint":
        forward(image, transfer, change := np.empty_like(image), threads)
        return change + image
    tables, seen = transfer.tables, np.empty_like(image)

    def trail(start: int, stop: int) -> None:
        columns = slice(start * WIDTH, stop * WIDTH)
        scale = np.empty_like(part := image[:, columns])
        transfer.write_scale(columns, scale)
        charge, scale, sky = map(_as_strips, (part, scale, transfer.sky[None, columns]))
        _read_out(charge, scale, sky, tables, new_history(tables), transfer.passes)
        seen[:, columns] = charge.swapaxes(0, 1).reshape(len(image), -1)[:, : part.shape[1]]

    for_strips(trail, image, threads)
    return seen


def _as_strips(image: Image) -> Image:
    padded = np.pad(image, ((0, 0), (0, -image.shape[1] % WIDTH)))
    return np.ascontiguousarray(padded.reshape(len(image), -1, WIDTH).swapaxes(0, 1))


@kernel
def _read_out(
    charge: Image, scale: Image, sky: Image, tables: TrapTables, history: Image, passes: int
) -> None:
    for n in range(len(charge)):
        for _ in range(passes):
            midpoint_pass(charge[n], scale[n], sky[n], tables, history)
