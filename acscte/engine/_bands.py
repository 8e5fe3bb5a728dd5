"""Passes that each stand for the traps in one band of rows.

Such a pass leaves out the packets that started nearer the register, which halves the work.
"""

from typing import NamedTuple

import numpy as np

from .._core.compile import inlined_uncounted, kernel
from ._lanes import Lanes, load, store, zeros
from ._midpoint_scheme import midpoint_skip, midpoint_start, midpoint_step
from ._strips import copy_out
from ._tables import Image, TrapTables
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


def trail_by_bands(image: Image, transfer: Transfer, threads: int | None) -> None:
    """Read out an image in place.

    This is as exact as `forward` in the last row, and about as exact in the others.
    """
    has_bands = transfer.scheme == "midpoint" and transfer.passes > 1
    bands = bands_of(transfer) if has_bands else []

    def trail(strip: Strip) -> None:
        if not has_bands:
            strip.read_out(transfer.passes)
        # A packet meets the farthest traps first.
        for band in reversed(bands):
            _pass_band(strip.charge, strip.scale, strip.sky, band, transfer.tables, strip.rings)
        copy_out(strip.charge, image[:, strip.columns])

    map_strips(trail, image, transfer, threads)


@kernel
def _pass_band(
    charge: Image, scale: Image, sky: Image, band: Band, tables: TrapTables, rings: Image
) -> None:
    held = midpoint_start(rings, tables, load(sky, 0))
    for j in range(band.first_filling_row, len(charge)):
        packet = load(charge, j)
        taken, held = band_step(rings, tables, band, j, packet, load(scale, j), held)
        store(charge, j, packet - taken)


@inlined_uncounted
def band_step(
    rings: Image, tables: TrapTables, band: Band, j: int, packet: Lanes, scale: Lanes, held: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the charge that packet j gives up to a band's traps, and what they hold after it."""
    # The row before the band takes a full step, with a share of zero, as a skip requires.
    if j < band.first_changed_row - 1:
        midpoint_skip(rings, tables, j, packet)
        return zeros(), held
    return midpoint_step(rings, tables, j, packet, scale * band.share[j], held)
