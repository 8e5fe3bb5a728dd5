"""One chip's flat, post-flash and superdark, and what a pipeline does with them."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from .._core.types import Array, Floats
from ..detector import Instrument

# The flat's rms from pixel to pixel,
_FLAT_ROUGHNESS = 0.01
# its slow change,
_FLAT_SWING = 0.04
# and its stated error.
_FLAT_ERROR = 0.003
# A post-flash falls by this fraction from the middle of the field to its corners.
_FLASH_FALL = 0.3
#: The electrons per second of the post-flash.
FLASH_RATE = 10.0
# A superdark has the shot and read noise of a mean of this many darks.
_DARKS = 12
# To save time, only this many go through the traps.
_DARKS_READ_OUT = 4
_SUPERDARKS_KEPT = 4

_superdarks: dict[Hashable, "Reference"] = {}


class Reference(NamedTuple):
    """The SCI, ERR and DQ of a reference file's chip."""

    pixels: Floats
    errors: Floats
    flags: Array

    @classmethod
    def unflagged(cls, pixels: Floats, error: float) -> "Reference":
        """Return one with the same error everywhere."""
        errors = np.full(pixels.shape, error, np.float32)
        return cls(pixels.astype(np.float32), errors, np.zeros(pixels.shape, np.int16))


def flat_field(x: Floats, y: Floats, roughness: Floats) -> Reference:
    """Return the flat at places in the field from -1 to 1, given a normal deviate for each."""
    slow = _FLAT_SWING * (np.cos(2.5 * x + 1) * np.cos(4 * y) + y / 2)
    return Reference.unflagged(1 + slow + _FLAT_ROUGHNESS * roughness, _FLAT_ERROR)


def post_flash(x: Floats, y: Floats) -> Reference:
    """Return the electrons per second at such places. Their mean over the field is FLASH_RATE."""
    pattern = (1 - _FLASH_FALL * (x**2 + y**2) / 2) / (1 - _FLASH_FALL / 3)
    return Reference.unflagged(FLASH_RATE * pattern, 0.002 * FLASH_RATE)


def superdark(
    key: Hashable,
    rates: Floats,
    read_out: Callable[[Array, int], Floats],
    instrument: Instrument,
    date: float,
    random: np.random.Generator,
) -> Reference:
    """Return the mean of trailed darks, in electrons per second. The last few are kept by key."""
    if key in _superdarks:
        return _superdarks[key]
    pipeline = instrument.pipeline
    assert pipeline
    seconds = pipeline.dark_frame_seconds
    flash = pipeline.dark_frame_flash(date)
    charge = np.minimum(rates * seconds + flash, instrument.full_well)
    seen = np.zeros(rates.shape)
    for number in range(_DARKS_READ_OUT):
        whole = np.floor(charge + random.random(rates.shape)).astype(np.int32)
        seen += read_out(whole, number) / _DARKS_READ_OUT
    read_noise = instrument.usual_read_noise(instrument.usual_amplifiers[0], date)
    errors = np.sqrt((seen + read_noise**2) / _DARKS)
    pixels = (seen - flash + errors * random.standard_normal(rates.shape)) / seconds
    levels = [pixels > pipeline.hot_rate, pixels > (pipeline.warm_rate or np.inf)]
    flags = np.select(levels, [instrument.hot_flag, instrument.warm_flag]).astype(np.int16)
    dark = Reference(pixels.astype(np.float32), (errors / seconds).astype(np.float32), flags)
    for old in list(_superdarks)[: 1 - _SUPERDARKS_KEPT]:
        _superdarks.pop(old, None)
    _superdarks[key] = dark
    return dark


def calibrated(
    charge: Floats, variance: Floats, subtracted: list[tuple[Reference, float]], flat: Reference
) -> tuple[Floats, Floats]:
    """Subtract references times their seconds, and divide by the flat; return SCI and ERR."""
    for reference, seconds in subtracted:
        charge = charge - np.float32(seconds) * reference.pixels
        variance = variance + (np.float32(seconds) * reference.errors) ** 2
    image = charge / flat.pixels
    return image, np.sqrt(variance + (image * flat.errors) ** 2) / flat.pixels
