"""One amplifier's calibrated pixels, errors and flags."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.nddata import CCDData, StdDevUncertainty

from .._core.types import Array, Floats, Indices, Mask
from ..detector import Frame, Readout, gain_of, oriented, quality_flags
from ._blocks import Blocks


class Pixels(NamedTuple):
    """Some pixels, in electrons that have been flat-fielded. Unusable ones are NaN."""

    signal: Floats
    variance: Floats
    flags: Array

    @property
    def is_unflagged(self) -> Mask:
        """Where DQ is zero."""
        return self.flags == 0


@dataclass(frozen=True)
class Amplifier:
    """Oriented views of an image's arrays."""

    pixels: Array
    errors: Array
    flags: Array
    #: The flat-fielded electrons in one unit of the pixels and the errors.
    unit: float

    @classmethod
    def of(cls, frame: Frame, readout: Readout, errors: Array) -> "Amplifier":
        """Take an amplifier's part of a frame, whose standard deviations are ``errors``."""
        ccd = frame.ccd
        if (flags := quality_flags(ccd)) is None:
            flags = np.broadcast_to(np.int16(0), ccd.shape)
        return cls(
            oriented(readout, ccd.data),
            oriented(readout, errors),
            oriented(readout, flags),
            gain_of(readout) / frame.flux_scale,
        )

    def sampled(self, blocks: Blocks) -> Pixels:
        """Return an even sample of each block."""
        return self._converted(*map(blocks.sample, (self.pixels, self.errors, self.flags)))

    def at(self, rows: Indices, columns: Indices) -> Pixels:
        """Return the pixels at these places."""
        place = rows, columns
        return self._converted(self.pixels[place], self.errors[place], self.flags[place])

    def _converted(self, pixels: Array, errors: Array, flags: Array) -> Pixels:
        signal = pixels.astype(np.float32) * np.float32(self.unit)
        variance = (errors.astype(np.float32) * np.float32(self.unit)) ** 2
        is_unusable = ~np.isfinite(signal + variance) | (variance == 0)
        signal[is_unusable] = variance[is_unusable] = np.nan
        return Pixels(signal, variance, flags)


def standard_deviations(ccd: CCDData) -> Array | None:
    """Return an image's errors in its own unit, if it has one for each pixel."""
    uncertainty = ccd.uncertainty
    if uncertainty is None or np.shape(uncertainty.array) != ccd.shape:
        return None
    if not isinstance(uncertainty, StdDevUncertainty):
        try:
            uncertainty = uncertainty.represent_as(StdDevUncertainty)
        except TypeError:  # It is of an unknown kind.
            return None
    if uncertainty.unit in (None, ccd.unit):
        return uncertainty.array
    return uncertainty.quantity.to_value(ccd.unit)
