"""Pixels that hold no measurement: fill values and lost rows."""

from dataclasses import replace

import numpy as np
from astropy.nddata import CCDData
from numpy.typing import NDArray

from .._core.cards import card_text
from .._core.masks import pixels_of
from .._core.types import Array, Mask
from ._instrument import Instrument
from ._readout import Readout, gain_of, oriented, slices_of
from ._registry import camera_of

# Electrons below which no noise, and no subtracted hot pixel, takes a real pixel.
_LOWEST_CHARGE = -900.0
# The same for a pixel that is flagged already.
_LOWEST_FLAGGED = -40.0
_NARROWEST_ROW = 16
_ROW_SAMPLE = 8
_RAW_LEVEL = 100
# Noise turns at two pixels in three, or fewer if it is coarsely digitised.
_TURNS = 0.2


def _hst_flags(ccd: CCDData) -> NDArray[np.integer] | None:
    """Return the DQ array, if it is HST's."""
    is_hst = card_text(ccd.meta, "TELESCOP") == "HST" or isinstance(camera_of(ccd.meta), Instrument)
    flags = ccd.flags
    return flags if is_hst and isinstance(flags, np.ndarray) and flags.dtype.kind in "iu" else None


def lost_pixels(
    ccd: CCDData, readout: Readout, columns: slice, *, hot_flag: int = 0
) -> NDArray[np.bool_] | None:
    """Return where an amplifier's oriented pixels are fill values, if any are.

    A pixel with ``hot_flag`` may be far below zero, because too much dark was subtracted.
    """
    section = slices_of(readout.section, ccd.shape)
    pixels = ccd.data[section]
    gain = gain_of(readout)
    lost = np.zeros(pixels.shape, bool)
    if (lowest := np.fmin.reduce(pixels, None)) < _LOWEST_CHARGE / gain:
        np.less(pixels, _LOWEST_CHARGE / gain, out=lost)
    flags = _hst_flags(ccd)
    # Masking tools write zero, or a negative number.
    if lowest <= 0 and np.shape(ccd.mask) == ccd.shape and (mask := ccd.mask[section]).any():
        is_filled = mask & ((pixels == 0) | (pixels < _LOWEST_FLAGGED / gain))
        if hot_flag and flags is None:
            # A slice keeps only the mask, so any masked pixel may be a hot one.
            is_filled[is_filled] = _is_whole(pixels[is_filled])
        lost |= is_filled
    if flags is not None:
        if hot_flag:
            _spare_hot_pixels(lost, pixels, flags[section], hot_flag)
        lost_flags = camera_of(ccd.meta).lost_flags
        if np.bitwise_or.reduce(flags[section], None) & lost_flags:
            lost |= flags[section] & lost_flags != 0
    lost[_lost_rows(pixels)] = True
    return oriented(replace(readout, section=None), lost)[:, columns] if lost.any() else None


def _spare_hot_pixels(lost: Mask, pixels: Array, flags: Array, hot_flag: int) -> None:
    """Clear ``lost`` at negative hot pixels. A fill value gives itself away by being whole."""
    where = pixels_of(lost)
    lost[where] = (flags[where] & hot_flag == 0) | _is_whole(pixels[where])


def _is_whole(values: Array) -> Mask:
    return values == np.round(values)


def _lost_rows(pixels: Array) -> NDArray[np.intp]:
    """Return the rows of one value in an image that is noisy otherwise."""
    if pixels.shape[1] < _NARROWEST_ROW:
        return np.zeros(0, np.intp)
    sample = pixels[:, :_ROW_SAMPLE]
    repeats = sample[:, 1:] == sample[:, :-1]
    is_flat = repeats.all(axis=1)
    if is_flat.all() or repeats[~is_flat].mean() > 0.5:
        return np.zeros(0, np.intp)
    # Noise goes up and down from row to row, where a trail only fades.
    steps = np.sign(np.diff(sample[~is_flat].astype(float), axis=0))
    if len(steps) < _ROW_SAMPLE or (steps[1:] * steps[:-1] < 0).mean() < _TURNS:
        return np.zeros(0, np.intp)
    rows = np.flatnonzero(is_flat)
    return rows[(pixels[rows] == pixels[rows, :1]).all(axis=1)]


def measured_prescan(ccd: CCDData, readout: Readout) -> Array:
    """Return the pixels of the prescan, if there is one, without fill values."""
    if readout.prescan is None:
        return np.empty(0)
    section = slices_of(readout.prescan, ccd.shape)
    pixels = ccd.data[section]
    is_measured = np.isfinite(pixels) & (pixels > _LOWEST_CHARGE)
    if (flags := _hst_flags(ccd)) is not None:
        is_measured &= flags[section] & camera_of(ccd.meta).lost_flags == 0
    pixels = pixels[is_measured]
    # An amplifier's level is set so that no real pixel reads zero.
    others = pixels[pixels != 0]
    return others if others.size > pixels.size / 20 and np.median(others) > _RAW_LEVEL else pixels
