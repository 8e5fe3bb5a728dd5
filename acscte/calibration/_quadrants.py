"""Each amplifier's charge, oriented so that the register is at row 0."""

from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np

from .. import engine
from .._core.cards import card_number
from .._core.errors import warn
from .._core.threads import apply_by_blocks
from .._core.types import Mask
from ..detector import (
    Frame,
    ImageOptions,
    Readout,
    describe,
    had_only_the_mean_subtracted,
    offsets_of,
)
from ..io import Images, as_chips
from ..models import TrapModel, Traps
from ..steps import charge_of, region_of, require_binning
from ..symmetry import Region

#: The card that holds the number of frames in a stack.
STACKED = "CTESTACK"


@dataclass(frozen=True)
class Quadrant:
    """The pixels of one amplifier."""

    chip: int
    shape: tuple[int, int]
    readout: Readout
    charge: engine.Image
    date: float | None
    #: The same pixels as they were read, with their noise after any stacking.
    region: Region
    #: The last result of `corrected`, by its arguments. The stage after a fit needs the same
    #: correction as the fit's last round.
    _last: dict[object, "Quadrant"] = field(default_factory=dict, init=False, repr=False)

    @property
    def noise(self) -> float:
        """The scatter of the sky."""
        return self.region.noise

    @property
    def gaps(self) -> Mask | None:
        """Where ``charge`` has stand-ins, which serve the readout but measure nothing."""
        return self.region.gaps

    def region_toward(self, direction: str) -> Region:
        """Return the charge as it is now, for a measurement of its symmetry."""
        if direction == "parallel":
            return replace(self.region, charge=self.charge)
        return replace(
            self.region,
            charge=self.charge.T,
            rows_skipped=self.readout.serial_offset,
            gaps=None if self.gaps is None else self.gaps.T,
            missing_trail=None,
        )

    def toward(self, direction: str) -> engine.Image:
        """Return the charge with that direction's transfer toward row 0."""
        return _along(self.charge, direction)

    def measured(self, direction: str) -> engine.Image:
        """Return the same, with NaN in the gaps."""
        charge = self.charge if self.gaps is None else np.where(self.gaps, np.nan, self.charge)
        return _along(charge, direction)

    def corrected(
        self, traps: Traps, direction: str, strength: float = 1.0, read_noise: float | None = None
    ) -> "Quadrant":
        """Return this quadrant with one direction's trails removed."""
        arguments = (traps, direction, strength, read_noise)
        if arguments in self._last:
            return self._last[arguments]
        self._last.clear()
        image = self.toward(direction)
        rows, columns = offsets_of(self.readout, direction)
        transfer = engine.plan_transfer(
            image,
            traps,
            date=self.date,
            strength=strength,
            rows_skipped=rows,
            columns_skipped=columns,
        )
        method = engine.Method(
            iterations=1 if traps.scheme == "midpoint" else traps.iterations,
            noise_mitigation="adaptive",
            read_noise=read_noise or self.region.read_noise,
        )
        change = np.empty_like(image)
        engine.correct(image, transfer, method, change)
        # The old charge is added to the change in place, which saves an array.
        charge = _along(change, direction)
        apply_by_blocks(np.add, charge, self.charge, None)
        self._last[arguments] = replace(self, charge=charge)
        return self._last[arguments]


def _along(image: engine.Image, direction: str) -> engine.Image:
    """Swap the axes for the serial direction, there or back."""
    return image.T if direction == "serial" else image


def quadrants_of(
    image: Images, model: TrapModel | None = None, **options: Unpack[ImageOptions]
) -> list[Quadrant]:
    """Split a path, an exposure, chips or one `CCDData` by amplifier, for any ``model``."""
    needs_date = model is not None and model.needs_date
    frames = {
        number: describe(ccd, needs_date=needs_date, **options)
        for number, ccd in as_chips(image).items()
    }
    for frame in frames.values():
        if model is not None:
            require_binning(frame, model)
        if frame.is_dark_subtracted and not had_only_the_mean_subtracted(frame.ccd.meta):
            _warn_of_subtracted_dark(frame)
    return quadrants_in(frames)


def _warn_of_subtracted_dark(frame: Frame) -> None:
    if frame.detector.takes_raw_frames:
        warn(
            "A dark has been subtracted (DARKCORR or SUBDARK), with most of the warm pixels "
            "and their trails, so what is measured on the rest is biased. Use the raw file; "
            "or, to validate, give the reference files (--references header)."
        )
    else:
        warn(
            "Most of the warm pixels and their trails went with the subtracted dark (DARKCORR), "
            "so what is measured on the rest is biased. Use darks that were calibrated without "
            "that step; or check this exposure with 'acscte inspect'."
        )


def quadrants_in(frames: dict[int, Frame]) -> list[Quadrant]:
    """Split chips that have been described."""
    quadrants = []
    for number, frame in frames.items():
        count = card_number(frame.ccd.meta, STACKED, 1)
        for readout in frame.readouts:
            region = region_of(frame, readout, *charge_of(frame, readout, None))
            if readout.read_noise is not None:
                region = replace(region, read_noise=readout.read_noise / count**0.5)
            quadrants.append(
                Quadrant(number, frame.ccd.shape, readout, region.charge, frame.date, region)
            )
    return quadrants
