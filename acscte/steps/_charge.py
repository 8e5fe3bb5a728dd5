"""A frame's pixels in electrons."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import engine
from .._core.errors import warn
from .._core.scratch import scratch
from .._core.threads import row_blocks, thread_map
from .._core.types import Floats, Mask
from ..detector import Frame, Readout, gain_of, lost_pixels, oriented

_ALL = slice(None)
_MOSTLY_LOST = 0.9


def in_electrons(frame: Frame, pixels: Floats | None = None, threads: int | None = None) -> Floats:
    """Return an image, or other ``pixels`` like it, as float32 electrons; NaN if lost."""
    electrons = np.array(frame.ccd.data if pixels is None else pixels, np.float32)

    def convert(readout: Readout) -> None:
        if gain_of(readout) != 1:
            oriented(readout, electrons)[:] *= np.float32(gain_of(readout))
        if (lost := lost_pixels(frame.ccd, readout, _ALL)) is not None:
            oriented(readout, electrons)[lost] = np.nan

    thread_map(convert, frame.readouts, threads)
    return electrons


def charge_of(
    frame: Frame, readout: Readout, threads: int | None, columns: slice = _ALL
) -> tuple[engine.Image, Mask | None]:
    """Return the electrons that an amplifier read, oriented; and any gaps that were filled."""
    pixels = oriented(readout, frame.ccd.data)[:, columns]
    charge = scratch(*pixels.shape)

    def convert(rows: slice) -> bool:
        block = charge[rows]
        with np.errstate(over="ignore"):
            block[:] = pixels[rows]
            if gain_of(readout) != 1:
                block *= np.float32(gain_of(readout))
            block += np.float32(frame.background)
        return engine.has_gaps(block)

    def find_lost() -> Mask | None:
        return lost_pixels(frame.ccd, readout, columns) if frame.was_read_out else None

    tasks: list[Callable[[], Any]] = [partial(convert, rows) for rows in row_blocks(charge.shape)]
    lost, *gaps = thread_map(lambda task: task(), [find_lost, *tasks], threads)
    if lost is not None and lost.mean() > _MOSTLY_LOST:
        warn(
            f"{lost.mean():.0%} of an amplifier's pixels are fill values, or have DQ flag 1 or 2, "
            "and are left as they are. If they are real, clear those flags."
        )
    return engine.filled_gaps(charge, lost) if any(gaps) or lost is not None else (charge, None)
