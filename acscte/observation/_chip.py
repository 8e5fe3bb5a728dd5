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
        flags, mask, detector = self.ccd.flags, self.ccd.mask, self.frame.detector
        flagged = False if mask is None else mask
        if isinstance(flags, np.ndarray) and flags.dtype.kind in "iu":
            flagged = (flags | detector.warm_flag) != detector.warm_flag
        return flagged | ~(np.abs(self.before) < _BRIGHTEST * detector.full_well)

    @cached_property
    def is_saturated(self) -> Mask:
        """Where pixels are near the full well, or flagged as saturated."""
        flags, detector = np.asarray(self.ccd.flags), self.frame.detector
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
        found = {
            name: np.full(len(x), np.nan)
            for name in ("transfers", "serial_transfers", "y_away", "x_away")
        }
        for readout in self.frame.readouts:
            rows, columns = slices_of(readout.section, self.before.shape)
            own = (
                (x >= columns.start - 0.5)
                & (x < columns.stop - 0.5)
                & (y >= rows.start - 0.5)
                & (y < rows.stop - 0.5)
            )
            for axis, place, span, is_rising, key, offset in (
                ("y", y, rows, readout.register == "bottom", "transfers", readout.parallel_offset),
                (
                    "x",
                    x,
                    columns,
                    readout.amplifier == "left",
                    "serial_transfers",
                    readout.serial_offset,
                ),
            ):
                found[key][own] = offset + (
                    place[own] - span.start + 1 if is_rising else span.stop - place[own]
                )
                found[f"{axis}_away"][own] = 1 if is_rising else -1
        return found

    def origin(self) -> tuple[int, int]:
        """Return the chip's (column, row) of the first pixel."""
        return self.frame.place_on_chip()

    def without_middle(self, xy: Floats) -> Floats:
        """Return places as the WCS counts them: it ignores the overscan in a raw UVIS chip."""
        seam, middle = self._middle()
        return xy - (xy[:, :1] > seam + middle / 2) * [middle, 0]

    def with_middle(self, xy: Floats) -> Floats:
        """Undo `without_middle`."""
        seam, middle = self._middle()
        return xy + (xy[:, :1] > seam) * [middle, 0]

    def _middle(self) -> tuple[float, int]:
        layout = self.frame.layout
        return (layout.columns / 2 - 0.5 - self.origin()[0], layout.middle) if layout else (0, 0)
