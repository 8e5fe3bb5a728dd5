"""Passes that each stand for the traps in one band of rows.

Such a pass leaves out the packets that started nearer the register, which halves the work.
"""

from typing import NamedTuple

import numpy as np

from ._inversion import forward
from ._midpoint_scheme import midpoint_pass
from ._strips import copy_out
from ._tables import Image
from ._transfer import Transfer
from ._workspace import Strip, map_strips


class Band(NamedTuple):
    """The traps in one band of rows, and the packets that meet them."""

    #: The buffer that this pass writes already has the rows before this one, from earlier passes.
    first_unwritten_row: int
    #: Packets from this row on decide how full the traps are.
    first_filling_row: int
    #: Packets from this row on meet the traps, and change.
    first_changed_row: int
    #: Each row's factor on the scale.
    share: Image
    #: For each row, how far the middle of this pass is, in units of the last pass.
    extrapolation: Image


def bands_of(transfer: Transfer) -> list[Band]:
    """Return the bands that any packet passes through, from the register outward."""
    bands: list[Band] = []
    for number in range(transfer.passes):
        share = transfer.share_of(number)
        if not share.any():
            continue
        first_changed_row = int(np.argmax(share > 0))
        first_filling_row = max(first_changed_row - transfer.tables.ring_size, 0)
        if bands:
            first_unwritten_row = bands[-1].first_filling_row
            extrapolation = (share * transfer.distance / 2).astype(np.float32)
        else:
            first_unwritten_row = 0
            extrapolation = np.zeros_like(share)
        bands.append(
            Band(first_unwritten_row, first_filling_row, first_changed_row, share, extrapolation)
        )
    return bands


def forward_by_bands(image: Image, transfer: Transfer, out: Image, threads: int | None) -> None:
    """Do what `forward` does. It is as exact in the last row, and about as exact in the others."""
    if transfer.scheme != "midpoint" or transfer.passes == 1:
        forward(image, transfer, out, threads)
        return
    bands = bands_of(transfer)

    def trail(strip: Strip) -> None:
        # A packet meets the farthest traps first.
        for band in reversed(bands):
            rows = slice(band.first_filling_row, None)
            scale = np.multiply(strip.scale[rows], band.share[rows, None], out=strip.change[rows])
            midpoint_pass(strip.charge[rows], scale, strip.sky, transfer.tables, strip.rings)
        copy_out(np.subtract(strip.charge, strip.given, out=strip.change), out[:, strip.columns])

    map_strips(trail, image, transfer, threads)
