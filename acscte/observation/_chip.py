"""One chip before and after its correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy.nddata import CCDData

from .._core.types import Floats, Header, Mask
from ..detector import Frame, oriented, slices_of
from ..steps import ChargeMap, Settings
from ._footprint import Footprint

WHEN = ("before", "after")
# Of the full well.
_BRIGHTEST = 7 / 8


@dataclass
class Chip:
    """One chip in electrons, before and after the correction."""

    number: int
    frame: Frame
    before: Floats
    after: Floats
    #: The header after the correction.
    header: Header
    #: Those of the correction, with the strength that it used.
    settings: Settings

    @property
    def ccd(self) -> CCDData:
        """The chip as it was given."""
        return self.frame.ccd

    @property
    def optics(self) -> str:
        """The name of its optics; empty if all of the detector's chips have the same."""
        return self.frame.detector.optics.get(self.number, "")

    @cached_property
    def is_bad(self) -> Mask:
        """Where pixels are flagged, saturated or not finite."""
        flags = self.ccd.flags
        detector = self.frame.detector
        flagged = False if self.ccd.mask is None else self.ccd.mask
        if isinstance(flags, np.ndarray) and flags.dtype.kind in "iu":
            # A warm pixel is as good as any, if it has no other flag.
            flagged = (flags | detector.warm_flag) != detector.warm_flag
        return flagged | ~(np.abs(self.before) < _BRIGHTEST * detector.full_well)

    @cached_property
    def is_saturated(self) -> Mask:
        """Where pixels are near the full well, or flagged as saturated."""
        flags = np.asarray(self.ccd.flags)
        detector = self.frame.detector
        flagged = flags.dtype.kind in "iu" and flags & np.int16(detector.saturated_flag) != 0
        return flagged | (self.before >= _BRIGHTEST * detector.full_well)

    @cached_property
    def sky(self) -> float:
        """The median of the charge that was read out."""
        read = [oriented(each, self.before)[::3, ::3].ravel() for each in self.frame.readouts]
        return float(np.nanmedian(np.concatenate(read))) + self.frame.background

    @cached_property
    def charge_map(self) -> ChargeMap:
        """How the calibrated electrons relate to those on the chip."""
        return ChargeMap.of(self.frame, self.settings)

    @cached_property
    def is_read(self) -> Mask:
        """Where pixels belong to an amplifier, and not to a prescan or overscan."""
        is_read = np.zeros(self.before.shape, bool)
        for readout in self.frame.readouts:
            oriented(readout, is_read)[:] = True
        return is_read

    def variance(self, electrons: Floats, shot_fraction: float = 1.0) -> Floats:
        """Return the read and shot variance of an image that includes the frame's background."""
        variance = self.charge_map.as_read(electrons)
        np.maximum(variance, 1, out=variance)
        variance *= np.float32(shot_fraction)
        for readout in self.frame.readouts:
            oriented(readout, variance)[:] += (readout.read_noise or 0) ** 2
        variance /= self.charge_map.response**2
        return variance

    def geometry(self, x: Floats, y: Floats) -> dict[str, Floats]:
        """Return the transfers at these places, and the signs of the ways that trails point."""
        names = ("transfers", "serial_transfers", "y_away", "x_away")
        found = {name: np.full(len(x), np.nan) for name in names}
        for readout in self.frame.readouts:
            rows, columns = slices_of(readout.section, self.before.shape)
            own = is_within(x, columns) & is_within(y, rows)
            y_away = 1 if readout.register == "bottom" else -1
            x_away = 1 if readout.amplifier == "left" else -1
            found["transfers"][own] = readout.parallel_offset + _counted(y[own], rows, y_away)
            found["serial_transfers"][own] = readout.serial_offset + _counted(
                x[own], columns, x_away
            )
            found["y_away"][own] = y_away
            found["x_away"][own] = x_away
        return found

    def origin(self) -> tuple[int, int]:
        """Return the chip's (column, row) of the first pixel."""
        return self.frame.place_on_chip()

    @cached_property
    def footprint(self) -> Footprint:
        """Where the chip lies on the sky."""
        wcs = self.ccd.wcs if self.ccd.wcs and self.ccd.wcs.has_celestial else None
        if not (layout := self.frame.layout):
            return Footprint(self.before.shape, wcs, optics=self.optics)
        left, bottom = self.origin()
        seam = layout.columns / 2 - 0.5 - left
        columns, rows = layout.unlit.get(self.number, (left, bottom))
        unlit = max(columns - left, 0), max(rows - bottom, 0)
        return Footprint(self.before.shape, wcs, seam, layout.middle, unlit, self.optics)


def is_within(place: Floats, pixels: slice) -> Mask:
    """Say which places along one axis lie on some pixels."""
    return (place >= pixels.start - 0.5) & (place < pixels.stop - 0.5)


def _counted(place: Floats, pixels: slice, away: int) -> Floats:
    """Count from 1 at the pixel that is read first."""
    return place - pixels.start + 1 if away > 0 else pixels.stop - place
