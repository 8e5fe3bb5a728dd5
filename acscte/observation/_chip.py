"""One chip before and after its correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy.nddata import CCDData

from .._core.types import Floats, Header, Mask
from ..detector import Frame, oriented, slices_of
from ..steps import ChargeMap, Settings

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

    def charge_map(self) -> ChargeMap:
        """Return how the calibrated electrons relate to those on the chip."""
        return ChargeMap.of(self.frame, self.settings)

    def geometry(self, x: Floats, y: Floats) -> dict[str, Floats]:
        """Return the transfers at these places, and the signs of the ways that trails point."""
        names = ("transfers", "serial_transfers", "y_away", "x_away")
        found = {name: np.full(len(x), np.nan) for name in names}
        for readout in self.frame.readouts:
            rows, columns = slices_of(readout.section, self.before.shape)
            own = _is_within(x, columns) & _is_within(y, rows)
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

    def without_middle(self, xy: Floats) -> Floats:
        """Return places as the WCS counts them: it ignores the overscan in a raw UVIS chip."""
        seam, middle = self._middle()
        return np.where(xy[:, :1] > seam + middle / 2, np.subtract(xy, (middle, 0)), xy)

    def with_middle(self, xy: Floats) -> Floats:
        """Undo `without_middle`."""
        seam, middle = self._middle()
        return np.where(xy[:, :1] > seam, np.add(xy, (middle, 0)), xy)

    def _middle(self) -> tuple[float, int]:
        """Return the x at which the chip's halves meet, and the columns of overscan there."""
        layout = self.frame.layout
        if not layout:
            return 0, 0
        return layout.columns / 2 - 0.5 - self.origin()[0], layout.middle


def _is_within(place: Floats, pixels: slice) -> Mask:
    return (place >= pixels.start - 0.5) & (place < pixels.stop - 0.5)


def _counted(place: Floats, pixels: slice, away: int) -> Floats:
    """Count from 1 at the pixel that is read first."""
    return place - pixels.start + 1 if away > 0 else pixels.stop - place
