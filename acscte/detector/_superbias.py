"""STScI's superbiases, whose cards select exposures and do not describe the file."""

import numpy as np
from astropy.nddata import CCDData

from .._core.cards import card_number, card_text, card_value
from .._core.errors import AcscteError, warn
from .._core.types import Floats, Header
from ._layout import Layout
from ._registry import detector_of

_FILE_TYPES = ("BIAS", "CTEBIAS", "CCD BIAS IMAGE")
_FOR_ANY_AMPLIFIER = ("ABCDALL", "ANY", "SINGLE_AMP", "SINGLE_OR_ALL")
_KEPT = ("CCDCHIP", "CCDGAIN", "BINAXIS1", "BINAXIS2", "LTM1_1", "LTM2_2", "BLEVCORR")


def is_superbias(header: Header) -> bool:
    """Say whether this is a pipeline's bias reference file."""
    is_typed = card_text(header, "FILETYPE") in _FILE_TYPES
    return is_typed or card_text(header, "CCDAMP") in _FOR_ANY_AMPLIFIER


def is_superbias_in_counts(header: Header) -> bool:
    """Say whether its pipeline takes this file for a superbias in DN, without reading BUNIT."""
    return is_superbias(header) and not detector_of(header).has_cards_in_electrons


def as_read_like(bias: CCDData, ccd: CCDData) -> CCDData:
    """Return a superbias as a frame that was read like ``ccd``. Only LTV places it."""
    if not is_superbias(bias.meta):
        return bias
    cards = {keyword: card_value(bias.meta, keyword) for keyword in (*_KEPT, "LTV1", "LTV2")}
    for keyword in ("INSTRUME", "DETECTOR"):
        cards[keyword] = card_text(bias.meta, keyword) or card_text(ccd.meta, keyword)
    if card_number(cards, "CCDCHIP") not in (None, card_number(ccd.meta, "CCDCHIP")):
        raise AcscteError("The bias frame is of the other chip. Use that of the image's CCDCHIP.")
    cards["CCDAMP"] = card_text(ccd.meta, "CCDAMP")
    pixels = bias.data
    layout = detector_of(cards).layout
    if layout and layout.middle:
        own = layout.amplifiers.get(layout.chip_of(ccd.meta), "")
        used = [name for name in own if name in str(cards["CCDAMP"])]
        if len(used) == 1 and bias.shape[1] >= layout.columns + layout.middle:
            first_column = -round(card_number(cards, "LTV1", 0.0))
            pixels = _for_one_amplifier(pixels, layout, first_column, is_left=used[0] == own[0])
        else:  # It is laid out as all the amplifiers read it.
            cards["CCDAMP"] = "".join(layout.amplifiers.values())
    return CCDData(pixels, unit=bias.unit, meta=cards)


def _for_one_amplifier(pixels: Floats, layout: Layout, first_column: int, is_left: bool) -> Floats:
    """Join the halves of a raw chip. One amplifier reads no overscan between them."""
    seam = layout.columns // 2 - first_column
    left, right = pixels[:, :seam].astype(np.float32), pixels[:, seam + layout.middle :]
    right = right.astype(np.float32)
    if first_column < 0:  # The other half gets the level of this amplifier's prescan.
        step = np.nanmedian(right[:, first_column:]) - np.nanmedian(left[:, :-first_column])
        left, right = (left, right - step) if is_left else (left + step, right)
    return np.hstack([left, right])


def warn_of_exposed_bias(bias: CCDData) -> None:
    """Warn if what was given as a bias frame is an exposure."""
    if not is_superbias(bias.meta) and (seconds := card_number(bias.meta, "EXPTIME", 0)) >= 1:
        warn(
            f"The bias frame is an exposure of {seconds:g} s, so its charge is subtracted too. "
            "Use a frame of 0 s, or a superbias."
        )
