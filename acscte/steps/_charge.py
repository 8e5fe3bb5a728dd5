"""Between a frame's pixels and the charge that was read out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import engine
from .._core.errors import warn
from .._core.threads import row_blocks, thread_map
from .._core.types import Floats, Mask
from ..detector import Frame, Readout, Removed, gain_of, lost_pixels, oriented

_ALL = slice(None)
_MOSTLY_LOST = 0.9


class ReadCharge(NamedTuple):
    """What one amplifier read, oriented."""

    charge: engine.Image
    #: Where it has stand-ins for unknown pixels.
    gaps: Mask | None
    #: How it became the calibrated electrons.
    removed: Removed


def in_electrons(frame: Frame, pixels: Floats | None = None, threads: int | None = None) -> Floats:
    """Return an image, or other ``pixels`` like it, as calibrated electrons; NaN if lost."""
    electrons = np.array(frame.ccd.data if pixels is None else pixels, np.float32)

    def convert(readout: Readout) -> None:
        if gain_of(readout) != 1:
            oriented(readout, electrons)[:] *= np.float32(gain_of(readout))
        if (lost := _lost(frame, readout, _ALL)) is not None:
            oriented(readout, electrons)[lost] = np.nan

    thread_map(convert, frame.readouts, threads)
    return electrons


def charge_of(
    frame: Frame, readout: Readout, threads: int | None, columns: slice = _ALL
) -> tuple[engine.Image, Mask | None]:
    """Return the electrons that an amplifier read, oriented; and any gaps that were filled."""
    return read_charge(frame, readout, threads, columns)[:2]


def read_charge(
    frame: Frame, readout: Readout, threads: int | None, columns: slice = _ALL
) -> ReadCharge:
    """Undo the calibration of an amplifier's pixels, as far as the frame knows it."""
    if frame.reduction is None:
        charge, gaps = _unscaled(frame, readout, threads, columns, frame.background)
        return ReadCharge(charge, gaps, Removed(1 / frame.flux_scale, None, frame.background))
    charge, gaps = _unscaled(frame, readout, threads, columns, 0.0)
    flat, dark, smooth = frame.reduction.removed(readout, columns, charge, gaps)

    def restore(rows: slice) -> None:
        block = charge[rows]
        block *= in_rows(flat, rows)
        block += in_rows(smooth, rows)
        if dark is not None:
            block += dark[rows]

    thread_map(restore, row_blocks(charge.shape), threads)
    response = flat if frame.flux_scale == 1 else flat / frame.flux_scale
    return ReadCharge(charge, gaps, Removed(response, dark, smooth))


def in_rows(image: Floats | float, rows: slice) -> Floats | np.float32:
    """Return some rows of an image, or the one number that stands for it."""
    return image[rows] if isinstance(image, np.ndarray) else np.float32(image)


def _lost(frame: Frame, readout: Readout, columns: slice) -> Mask | None:
    hot_flag = frame.detector.hot_flag if frame.reduction else 0
    unscaled = replace(readout, gain=gain_of(readout) / frame.flux_scale)
    return lost_pixels(frame.ccd, unscaled, columns, hot_flag=hot_flag)


def _unscaled(
    frame: Frame, readout: Readout, threads: int | None, columns: slice, level: float
) -> tuple[engine.Image, Mask | None]:
    """Return the pixels in electrons, without any factor on the chip, plus a ``level``."""
    pixels = oriented(readout, frame.ccd.data)[:, columns]
    charge = np.empty(pixels.shape, np.float32)
    unit = gain_of(readout) / frame.flux_scale

    def convert(rows: slice) -> bool:
        block = charge[rows]
        with np.errstate(over="ignore"):
            block[:] = pixels[rows]
            if unit != 1:
                block *= np.float32(unit)
            block += np.float32(level)
        return engine.has_gaps(block)

    def find_lost() -> Mask | None:
        return _lost(frame, readout, columns) if frame.was_read_out else None

    tasks: list[Callable[[], Any]] = [partial(convert, rows) for rows in row_blocks(charge.shape)]
    lost, *gaps = thread_map(lambda task: task(), [find_lost, *tasks], threads)
    if lost is not None and lost.mean() > _MOSTLY_LOST:
        warn(
            f"{lost.mean():.0%} of an amplifier's pixels are fill values, or are flagged as lost "
            "(in DQ, 1 or 2; on WFPC2, 1 or 16), and are left as they are. If they are real, clear "
            "those flags."
        )
    return engine.filled_gaps(charge, lost) if any(gaps) or lost is not None else (charge, None)
