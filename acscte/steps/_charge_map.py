"""Between a whole chip's calibrated electrons and its charge, for those who model the readout."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.types import Floats, Indices
from ..detector import Frame, oriented
from ._charge import read_charge
from ._dark_exchange import exchange_dark
from ._settings import Settings


@dataclass(frozen=True)
class ChargeMap:
    """Converts images of calibrated electrons plus the frame's ``background``."""

    #: The electrons on the chip for each calibrated one.
    response: Floats | np.float32
    #: What else there was, on the chip and after the readout had trailed it.
    offset_on_chip: Floats | np.float32
    offset_as_read: Floats | np.float32

    @classmethod
    def of(cls, frame: Frame, settings: Settings) -> "ChargeMap":
        """Work it out for a frame, whose dark is corrected with these settings."""
        background = np.float32(frame.background)
        if frame.reduction is None:
            scale = np.float32(1 / frame.flux_scale)
            return cls(scale, background * (1 - scale), background * (1 - scale))
        response = np.ones(frame.ccd.shape, np.float32)
        as_read = np.zeros_like(response)
        on_chip = np.zeros_like(response)
        directions = settings.model.directions(frame.date, settings.options["serial"])[::-1]
        for readout in frame.readouts:
            read = read_charge(frame, readout, settings.threads)
            own, dark, smooth = read.removed
            offset = smooth - own * background + (0 if dark is None else dark)
            change = exchange_dark(frame, readout, read.charge, dark, directions, settings).change
            oriented(readout, response)[:] = own
            oriented(readout, as_read)[:] = offset
            oriented(readout, on_chip)[:] = offset if change is None else offset + change
        return cls(response, on_chip, as_read)

    def cut(self, pixels_of: Callable[[Floats], Floats]) -> "ChargeMap":
        """Return the map of a part of the chip."""
        maps = (self.response, self.offset_on_chip, self.offset_as_read)
        return ChargeMap(*(pixels_of(m) if isinstance(m, np.ndarray) else m for m in maps))

    def on_chip(self, corrected: Floats) -> Floats:
        """Return the charge before the readout, for an image without trails."""
        return corrected * self.response + self.offset_on_chip

    def as_read(self, trailed: Floats) -> Floats:
        """Return the charge that was read out, for an image with trails."""
        return trailed * self.response + self.offset_as_read

    def as_calibrated(self, charge: Floats) -> Floats:
        """Undo `as_read`."""
        return (charge - self.offset_as_read) / self.response

    def response_at(self, pixels: Indices) -> Floats:
        """Return ``response`` at places in the flattened image."""
        if isinstance(self.response, np.ndarray):
            return self.response.ravel()[pixels]
        return np.full(pixels.shape, self.response)
