"""Each amplifier's charge, turned so that the register is at row 0."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import engine
from .._background import pixel_noise
from .._cards import card_number, card_text
from .._errors import warn
from ..batch import as_chips
from ..detector import Readout
from ..models import Traps
from ..steps import describe
from ._stack import STACKED


@dataclass(frozen=True)
class Quadrant:
    """The pixels of one amplifier."""

    chip: int
    shape: tuple[int, int]
    readout: Readout
    charge: engine.Image
    date: float | None
    #: In electrons, after any stacking.
    read_noise: float
    noise: float
    #: Where ``charge`` has stand-ins, which serve the readout but measure nothing.
    gaps: Any

    def toward(self, direction: str) -> engine.Image:
        """Return the charge with that direction's transfer toward row 0."""
        return _along(self.charge, direction)

    def measured(self, direction: str) -> engine.Image:
        """Return the same, with NaN in the gaps."""
        charge = self.charge if self.gaps is None else np.where(self.gaps, np.nan, self.charge)
        return _along(charge, direction)

    def corrected(self, traps: Traps, direction: str, strength: float = 1.0) -> "Quadrant":
        """Return this quadrant with one direction's trails removed."""
        image = self.toward(direction)
        rows, columns = self.readout._offsets(direction)
        transfer = engine.plan_transfer(
            image,
            traps,
            date=self.date,
            strength=strength,
            rows_skipped=rows,
            columns_skipped=columns,
        )
        method = engine.Method(
            iterations=traps.iterations, noise_mitigation="adaptive", read_noise=self.read_noise
        )
        change = np.zeros_like(image)
        engine.correct(image, transfer, method, change)
        return replace(self, charge=self.charge + _along(change, direction))


def _along(image: engine.Image, direction: str) -> engine.Image:
    """Swap the axes for the serial direction, there or back."""
    return image.T if direction == "serial" else image


def quadrants_of(image: Any, **options: Any) -> list[Quadrant]:
    """Split a path, an exposure, chips or one `CCDData` by amplifier."""
    quadrants = []
    for number, ccd in as_chips(image).items():
        frame = describe(ccd, **options)
        if card_text(ccd.meta, "DARKCORR") == "COMPLETE" and not card_text(ccd.meta, "SIMULATD"):
            warn(
                "A dark has been subtracted (DARKCORR = COMPLETE), with most of the warm pixels "
                "and their trails, so what is measured on the rest is biased. Use the raw file."
            )
        frames = card_number(ccd.meta, STACKED, 1)
        for readout in frame.readouts:
            charge, gaps = frame.electrons(readout, None)
            noise = pixel_noise(charge)
            read_noise = noise if readout.read_noise is None else readout.read_noise / frames**0.5
            quadrants.append(
                Quadrant(number, ccd.shape, readout, charge, frame.date, read_noise, noise, gaps)
            )
    return quadrants
