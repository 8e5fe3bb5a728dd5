"""An exposure before and after its correction."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from .. import _checks as checks
from .. import detector
from .._cards import card_number, card_text
from .._errors import AcscteError
from ..batch import in_electrons, uncorrected, with_shared_strength
from ..steps import Frame, Options, correct_cte, describe, state

WHEN = ("before", "after")
_DESCRIPTION = ("readout", "date", "gain", "read_noise", "background")
# In ACS's DQ, 64 marks a pixel that is merely warm.
_HARMLESS_FLAGS = 64
_SATURATED = 70_000


@dataclass
class Chip:
    """One chip in electrons, before and after the correction."""

    number: int
    frame: Frame
    before: Any
    after: Any
    #: The header after the correction.
    header: Any

    @property
    def ccd(self) -> CCDData:
        """The chip as it was given."""
        return self.frame.ccd

    @cached_property
    def is_bad(self) -> Any:
        """Where pixels are flagged, saturated or not finite."""
        flags, mask = self.ccd.flags, self.ccd.mask
        flagged = False if mask is None else mask
        if isinstance(flags, np.ndarray) and flags.dtype.kind in "iu":
            flagged = (flags | _HARMLESS_FLAGS) != _HARMLESS_FLAGS
        return flagged | ~(np.abs(self.before) < _SATURATED)

    @cached_property
    def sky(self) -> float:
        """The median of the charge that was read out."""
        read = [each._turned(self.before)[::3, ::3].ravel() for each in self.frame.readouts]
        return float(np.nanmedian(np.concatenate(read))) + self.frame.background

    def geometry(self, x: Any, y: Any) -> dict[str, Any]:
        """Return the transfers at these places, and the signs of the ways that trails point."""
        found = {
            name: np.full(len(x), np.nan)
            for name in ("transfers", "serial_transfers", "y_away", "x_away")
        }
        for readout in self.frame.readouts:
            rows, columns = readout._slices(self.before.shape)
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
        """Return the ACS/WFC chip's (column, row) of the first pixel."""
        return detector.chip_origin(self.ccd.meta, self.ccd.shape, self.ccd.wcs)


@dataclass
class Observation:
    """The chips of one exposure."""

    name: str
    chips: dict[int, Chip]

    @property
    def first(self) -> Chip:
        """Any chip, for what all share."""
        return next(iter(self.chips.values()))

    def describe(self) -> str:
        """Say what this exposure is, whether it is simulated, and how it was corrected."""
        header, date = self.first.header, self.first.frame.date
        seconds = card_number(header, "EXPTIME")
        facts = [f"{seconds:g} s"] if seconds else []
        facts += [f"sky {self.first.sky:.0f} e-", *([checks.iso_date(date)] if date else [])]
        if card_text(header, "SIMULATD"):
            facts.append(f"simulated trap by trap with the model {header['SIMMODEL']}")
        return (
            f"{self.name}: {', '.join(facts)}. Corrected with {header['CTEPMODL']}, strength "
            f"{header['CTEPSTRN']:g}, noise mitigation {header['CTEPNOIS']}."
        )


def observe(source: Any, role: str, options: dict[str, Any]) -> Observation:
    """Read and correct a path, an `Exposure`, chips or one `CCDData`."""
    ccds, options = uncorrected(source, options, any_kind=True)
    Options.checked(options)
    options = with_shared_strength(ccds, options)
    path = getattr(source, "path", source)
    name = Path(path).name if isinstance(path, str | Path) else role
    chips = {}
    for number, ccd in ccds.items():
        if state(ccd.meta, "parallel") == "CORRECTED":
            raise AcscteError(
                f"The tests correct each frame themselves, and {name} is already corrected. Give "
                "the raw or FLT file."
            )
        fixed = correct_cte(ccd, **options)
        frame = describe(ccd, **{k: v for k, v in options.items() if k in _DESCRIPTION})
        if any(each.register not in ("bottom", "top") for each in frame.readouts):
            raise AcscteError(
                "The tests need the register at the top or bottom. Transpose the image."
            )
        chips[number] = Chip(
            number, frame, in_electrons(frame), in_electrons(frame, fixed.data), fixed.meta
        )
    return Observation(name, chips)
