"""An exposure before and after its correction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from astropy.nddata import CCDData

from .._core import checks
from .._core.cards import card_number
from .._core.errors import AcscteError, collected_warnings
from .._core.types import Floats, Header, Mask
from .._options import ExposureOptions, Options
from ..batch import uncorrected, with_shared_strength
from ..detector import (
    CORRECTED,
    Frame,
    are_exposures,
    cte_state,
    oriented,
    slices_of,
)
from ..io import Images, name_of
from ..steps import ChargeMap, Settings, checked_options, correct_cte, describe_for, in_electrons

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


@dataclass
class Observation:
    """The chips of one exposure."""

    name: str
    chips: dict[int, Chip]
    #: Whether the photometry "after" is that of `fit_stars`, and not of the corrected image.
    fits_forward: bool = False

    @property
    def first(self) -> Chip:
        """The first chip, for what all share."""
        return next(iter(self.chips.values()))

    def exposures(self) -> list["Observation"]:
        """Split a file whose images are exposures of one chip, as in a STIS CR-SPLIT."""
        if len(self.chips) == 1 or not are_exposures([c.ccd.meta for c in self.chips.values()]):
            return [self]
        return [
            replace(self, name=f"{self.name}[{number}]", chips={1: replace(chip, number=1)})
            for number, chip in self.chips.items()
        ]

    def describe(self) -> str:
        """Say what this exposure is, whether it is simulated, and how it was corrected."""
        header, date = self.first.header, self.first.frame.date
        seconds = card_number(header, "EXPTIME")
        facts = [f"{seconds:g} s"] if seconds else []
        facts += [f"sky {self.first.sky:.0f} e-", *([checks.iso_date(date)] if date else [])]
        if model := self.first.frame.simulated_with:
            facts.append(f"simulated trap by trap with the model {model}")
        return (
            f"{self.name}: {', '.join(facts)}. Corrected with {header['CTEPMODL']}, strength "
            f"{header['CTEPSTRN']:g}, noise mitigation {header['CTEPNOIS']}."
            + " Its stars are measured through the forward model."
            * self.fits_forward
        )


def observe(source: Images, role: str, given: Options | ExposureOptions) -> Observation:
    """Read and correct a path, an `Exposure`, chips or one `CCDData`."""
    ccds, options = uncorrected(source, given, any_kind=True)
    checked_options(options)
    options = with_shared_strength(ccds, options)
    name = name_of(source, role)
    chips = {}
    for number, ccd in ccds.items():
        if cte_state(ccd.meta, "parallel") == CORRECTED:
            raise AcscteError(
                f"The trails are needed here, and {name} is already corrected. Give "
                "the raw or FLT file."
            )
        fixed = correct_cte(ccd, **options)
        settings = Settings.of(ccd.meta, options)
        with collected_warnings():  # The correction has given them.
            frame = describe_for(ccd, settings)
        if any(each.register not in ("bottom", "top") for each in frame.readouts):
            raise AcscteError("The register must be at the top or bottom. Transpose the image.")
        settings = replace(
            settings.changed(strength=fixed.meta["CTEPSTRN"]),
            strength_error=fixed.meta.get("CTEPSTRE"),
        )
        chips[number] = Chip(
            number,
            frame,
            in_electrons(frame, threads=settings.threads),
            in_electrons(frame, fixed.data, settings.threads),
            fixed.meta,
            settings,
        )
    return Observation(name, chips)
