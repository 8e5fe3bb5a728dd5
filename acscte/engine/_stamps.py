"""The readout of images of a few rows, where a call for each strip would take most of the time."""

import numpy as np

from .._core.compile import kernel
from ._inversion import forward
from ._lanes import WIDTH, load, store
from ._midpoint_scheme import midpoint_pass
from ._ring import new_rings
from ._strips import aligned, for_strips
from ._tables import Image, TrapTables, for_few_rows
from ._transfer import Transfer


def trailed_stamps(image: Image, transfer: Transfer, threads: int | None) -> Image:
    """Return ``image`` as it is read out."""
    if transfer.scheme != "midpoint":
        change = np.empty_like(image)
        forward(image, transfer, change, threads)
        return change + image
    tables = for_few_rows(transfer.tables, len(image))
    seen = np.empty_like(image)

    def trail(first_strip: int, end_strip: int) -> None:
        columns = slice(first_strip * WIDTH, end_strip * WIDTH)
        width = image[:, columns].shape[1]
        charge, scale = np.zeros((2, len(image), (end_strip - first_strip) * WIDTH), np.float32)
        sky = np.zeros_like(charge[:1])
        charge[:, :width] = image[:, columns]
        sky[:, :width] = transfer.sky[columns]
        transfer.write_scale(columns, scale[:, :width])
        strips = aligned(3, len(image))
        _read_out(charge, scale, sky, tables, strips, new_rings(tables), transfer.passes)
        seen[:, columns] = charge[:, :width]

    for_strips(trail, image, threads)
    return seen


@kernel
def _read_out(
    charge: Image,
    scale: Image,
    sky: Image,
    tables: TrapTables,
    strips: Image,
    rings: Image,
    passes: int,
) -> None:
    """Trail ``charge`` in place. Each strip of it is worked on in the three ``strips``."""
    own_charge, own_scale, own_sky = strips[0], strips[1], strips[2]
    for i in range(0, charge.shape[1], WIDTH):
        charge_from, scale_from = charge[:, i:], scale[:, i:]
        store(own_sky, 0, load(sky[:, i:], 0))
        for j in range(len(charge)):
            store(own_charge, j, load(charge_from, j))
            store(own_scale, j, load(scale_from, j))
        for _ in range(passes):
            midpoint_pass(own_charge, own_scale, own_sky, tables, rings)
        for j in range(len(charge)):
            store(charge_from, j, load(own_charge, j))
