"""What a header tells of the dark, the post-flash and the flat that a pipeline has applied."""

from dataclasses import dataclass

import numpy as np
from astropy.nddata import CCDData

from .._core.cards import card_number, card_text, card_value, has_card
from .._core.types import Array, Floats, Header, Indices

DARK = "DARKFILE"
CORRECTED_DARK = "DRKCFILE"
FLASH = "FLSHFILE"
FLATS = ("PFLTFILE", "DFLTFILE", "LFLTFILE")
#: For each card that names a reference file, that file's FILETYPE: of ACS and WFC3, then of STIS.
FILE_TYPES = {
    DARK: ("DARK", "DARK IMAGE"),
    CORRECTED_DARK: ("CTEDARK",),
    FLASH: ("POST FLASH",),
    "PFLTFILE": ("PIXEL-TO-PIXEL FLAT", "PIXEL-TO-PIXEL FLATFIELD IMAGE"),
    "DFLTFILE": ("DELTA FLAT", "DELTA FLATFIELD IMAGE"),
    "LFLTFILE": ("LARGE SCALE FLAT", "LOW-ORDER FLATFIELD IMAGE"),
}
MEAN_DARK = "MEANDARK"
MEAN_FLASH = "MEANFLSH"
_ALL_FLAGS = 0xFFFF


@dataclass(frozen=True)
class AppliedSteps:
    """Which of a pipeline's steps have been done to an image."""

    dark: bool
    flash: bool
    flat: bool

    @classmethod
    def of(cls, header: Header) -> "AppliedSteps":
        """Read the switches."""
        return cls(
            dark=card_text(header, "DARKCORR") == "COMPLETE",
            flash=card_text(header, "FLSHCORR") == "COMPLETE",
            flat=card_text(header, "FLATCORR") == "COMPLETE",
        )

    def __bool__(self) -> bool:
        return self.dark or self.flash or self.flat


class Pipeline:
    """How an instrument's pipeline turns the charge that was read out into a calibrated image:

        image = flux_scale * (charge - dark - flash) / flat

    It sets ERR from the charge, before any of that.
    """

    #: The environment variable that names the folder of its reference files.
    variable: str
    #: The exposure time of the darks that make a superdark.
    dark_frame_seconds: float
    #: Electrons per second from which a pixel is flagged, where a dark has no flags to go by.
    hot_rate: float
    warm_rate: float | None = None
    #: If ERR is set before the superbias is subtracted: the electrons that this may add to it.
    bias_in_errors = 0.0
    #: The seconds of dark current that a hot pixel has in that superbias.
    seconds_in_bias = 0.0
    has_post_flash = True
    #: The bits of DQ for a bad pixel and a bad reference pixel, whose flat is far from the rest.
    bad_flat_flags = 4 | 512
    #: The fraction by which MEANFLSH may differ from the mean over the image.
    flash_tolerance = 1e-3

    def file_type(self, keyword: str) -> str:
        """Return the FILETYPE of the reference file that a card names."""
        return FILE_TYPES[keyword][0]

    def dark_frame_flash(self, date: float) -> float:
        """Return the electrons of post-flash that the darks of a date had."""
        return 0.0

    def dark_times(self, header: Header, dark: Header) -> list[float]:
        """Return the seconds by which the dark may have been multiplied, the likeliest first."""
        return [card_number(header, "EXPTIME", 0.0)]

    def flash_time(self, header: Header) -> float:
        """Return the seconds by which the post-flash was multiplied."""
        return max(card_number(header, "FLASHDUR", 0.0), 0.0)

    def flux_scale(self, header: Header) -> float:
        """Return the factor by which the whole chip has been multiplied."""
        return 1.0

    def mean_as_in_card(self, pixels: Floats, flags: Indices, header: Header) -> float:
        """Return the average of a reference image, as MEANDARK and MEANFLSH take it."""
        serious = int(card_number(header, "SDQFLAGS", _ALL_FLAGS)) & _ALL_FLAGS
        is_good = flags.astype(np.uint16) & serious == 0
        return float(pixels.mean(where=is_good, dtype=float)) if is_good.any() else 0.0


def quality_flags(ccd: CCDData) -> Array | None:
    """Return an image's flags, if they can be a DQ array."""
    flags = ccd.flags
    is_array = isinstance(flags, np.ndarray) and flags.shape == ccd.shape
    return flags if is_array and flags.dtype.kind in "iu" and flags.itemsize > 1 else None


def named_reference(header: Header, keyword: str) -> str | None:
    """Return the reference file that a card names, if it names one."""
    name = str(card_value(header, keyword, "")).strip()
    return None if name.upper() in ("", "N/A") else name


def reference_role(header: Header) -> str | None:
    """Return the card that would name a reference file like this one."""
    kind = card_text(header, "FILETYPE")
    return next((keyword for keyword, kinds in FILE_TYPES.items() if kind in kinds), None)


def is_dummy(header: Header) -> bool:
    """Say whether a reference file is a placeholder, which the pipelines skip."""
    return card_text(header, "PEDIGREE").startswith("DUMMY")


def filters_of(header: Header) -> set[str]:
    """Return the names of the filters and gratings in the beam."""
    names = {card_text(header, card) for card in ("FILTER", "FILTER1", "FILTER2", "OPT_ELEM")}
    return {name for name in names if name[:1] in ("F", "G") and name[1:2].isdigit()}


def had_only_the_mean_subtracted(header: Header) -> bool:
    """Say whether this is one of the simulator's simple FLTs, which keep their warm pixels."""
    return has_card(header, "SIMULATD") and named_reference(header, DARK) is None
