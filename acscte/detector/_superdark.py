"""The header of a dark reference file, whose cards select exposures and do not describe it."""

from contextlib import suppress
from datetime import datetime

from astropy.time import Time

from .._core.cards import card_text, card_value, set_card
from .._core.types import Header, Record
from ._instrument import Instrument
from ._pipeline import CORRECTED_DARK, DARK, FILE_TYPES, reference_role

_GEOMETRY_CARDS = ("CCDCHIP", "LTV1", "LTV2", "LTM1_1", "LTM2_2", "CTEFRAME")
_DATE_FORMATS = ("%b %d %Y", "%B %d %Y")


def is_superdark(header: Header) -> bool:
    """Say whether this is a dark reference file, in electrons per second."""
    return reference_role(header) in (DARK, CORRECTED_DARK)


def superdark_date(header: Header) -> float | None:
    """Return the MJD from which a reference file is used, such as "Jun 01 2018 00:00:00"."""
    day = " ".join(card_text(header, "USEAFTER").replace(",", " ").split()[:3])
    for pattern in _DATE_FORMATS:
        with suppress(ValueError):
            return float(Time(datetime.strptime(day, pattern), scale="tai").mjd)
    return None


def dark_frame_cards(header: Header, instrument: Instrument, date: float) -> Record:
    """Return the header of one of the darks that a superdark was made of."""
    camera, _, channel = instrument.name.partition("/")
    cards: Record = {"INSTRUME": camera, "DETECTOR": channel, "EXPSTART": date}
    cards |= {card: value for card in _GEOMETRY_CARDS if (value := card_value(header, card))}
    cards.setdefault("LTV1", 0.0)
    cards.setdefault("LTV2", 0.0)
    amplifiers = card_text(header, "CCDAMP")
    are_named = amplifiers and set(amplifiers) <= set(instrument.amplifiers)
    cards["CCDAMP"] = amplifiers if are_named else instrument.usual_amplifiers
    cards["BLEVCORR"] = "COMPLETE"
    for name in cards["CCDAMP"]:
        cards[instrument.electronics_cards(name)[1]] = instrument.usual_read_noise(name, date)
    return cards


def record_corrected_superdark(header: Header) -> None:
    """Give a superdark the FILETYPE of DRKCFILE, where its pipeline has one."""
    if card_text(header, "FILETYPE") == FILE_TYPES[DARK][0]:
        set_card(header, "FILETYPE", FILE_TYPES[CORRECTED_DARK][0])
