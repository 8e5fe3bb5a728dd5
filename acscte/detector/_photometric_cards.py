"""What a header says of the filter, and of the meaning of a count."""

import math
import re

from .._core.cards import card_number, card_text, has_card
from .._core.types import Header
from ._readout import chip_number

# Where there is a FILTNAM1, FILTER1 holds only a number.
_FILTER_CARDS = (("FILTNAM1", "FILTNAM2"), ("FILTER1", "FILTER2"), ("FILTER",))


def names_instrument(header: Header) -> bool:
    """Say whether a header names its instrument. Without that, only its traps are assumed."""
    return has_card(header, "INSTRUME")


def chip_cards(number: int) -> dict[str, int]:
    """Return the cards that say which chip an image is of."""
    return {"CCDCHIP": number}


def filter_name(header: Header) -> str:
    """Return the filters that are in the beam, as one word; NONE if the header has none."""
    keywords = next((each for each in _FILTER_CARDS if has_card(header, each[0])), ())
    names = [name for keyword in keywords if (name := card_text(header, keyword))]
    in_beam = [name for name in names if not name.startswith("CLEAR")]
    return re.sub(r"[^A-Z0-9]+", "_", "_".join(in_beam) or ("CLEAR" if names else "NONE"))


def shutter_seconds(header: Header) -> float:
    """Return for how long light was collected; NaN if the header does not say."""
    seconds = card_number(header, "EXPTIME") or card_number(header, "EXPOSURE") or 0
    return seconds if seconds > 0 else math.nan


def is_flat_fielded(header: Header) -> bool:
    """Say whether STScI's pipeline has divided the image by a flat."""
    return card_text(header, "FLATCORR") == "COMPLETE"


def usual_pixel_scale(header: Header) -> float:
    """Return the arcseconds in a pixel whose relative area is 1; 0 if the header does not say."""
    return card_number(header, "IDCSCALE", 0.0)


def inverse_sensitivity(header: Header) -> float:
    """Return the erg / (s cm2 Angstrom) of one count a second; 0 if the header has none."""
    if card_text(header, "OBSTYPE") == "SPECTROSCOPIC":
        return 0.0
    # UVIS's PHOTFLAM is that of chip 1, to which calwf3 scales chip 2 only with FLUXCORR.
    is_unscaled = has_card(header, "PHTFLAM2") and card_text(header, "FLUXCORR") != "COMPLETE"
    keyword = "PHTFLAM2" if is_unscaled and chip_number(header) == 2 else "PHOTFLAM"
    return max(card_number(header, keyword, 0.0), 0.0)


def pivot_wavelength(header: Header) -> float:
    """Return that of the filter in Angstrom; 0 if the header has none."""
    return card_number(header, "PHOTPLAM", 0.0)
