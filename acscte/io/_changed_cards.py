"""From the chips' merged headers back to the primary header and the SCI headers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from astropy.io import fits

from .._core.cards import card_value, has_card, lenient, remove_card, set_card
from .._core.errors import warn
from .._core.types import Header
from ..detector import AMPLIFIER_CARDS, PROVENANCE, STAMP
from ._chip import STORAGE_CARDS

_COMMENTARY = ("HISTORY", "COMMENT")


@dataclass(frozen=True)
class Cards:
    """What a chip's header says."""

    #: The value and the comment of each keyword.
    values: dict[str, tuple[object, str]]
    #: Each line of HISTORY or COMMENT, with its keyword.
    lines: list[tuple[str, str]]

    @classmethod
    @lenient()
    def of(cls, header: Header) -> "Cards":
        """Read a FITS header or a plain mapping."""
        values = {}
        lines = []
        for keyword in dict.fromkeys(str(each).upper() for each in header):
            if not keyword or keyword == STAMP or STORAGE_CARDS.fullmatch(keyword):
                continue
            value = card_value(header, keyword)
            if keyword in _COMMENTARY:
                lines += [
                    (keyword, line) for line in ([value] if isinstance(value, str) else value)
                ]
            elif isinstance(header, fits.Header):
                values[keyword] = value, header.comments[keyword]
            else:
                values[keyword] = value if isinstance(value, tuple) else (value, "")
        return cls(values, lines)


def copy_changes(
    as_read: Mapping[int, Cards],
    now: Mapping[int, Cards],
    primary: fits.Header,
    science: Mapping[int, fits.Header],
) -> None:
    """Put each changed card where it was; a new one in the primary header if all chips share it."""
    for number, cards in now.items():
        before = as_read[number].values
        own = science[number]
        has_lost_header = len(before.keys() - cards.values.keys()) > len(before) / 2
        if has_lost_header:
            warn(
                f"Chip {number} has lost its header, as in CCDData arithmetic without "
                "handle_meta='first_found'. The file keeps the cards that were read, and so does "
                "not record the steps before that."
            )
        for keyword in cards.values if has_lost_header else {**before, **cards.values}:
            card = cards.values.get(keyword)
            if _same(card, before.get(keyword)):
                continue
            is_ours = PROVENANCE.fullmatch(keyword)
            was_own = has_card(own, keyword) and not is_ours
            is_shared = all(_same(card, other.values.get(keyword)) for other in now.values())
            is_primary = (is_shared and not was_own) or AMPLIFIER_CARDS.fullmatch(keyword)
            if card is None or (is_primary and own is not primary):
                remove_card(own, keyword)
            if card is not None:
                _set(primary if is_primary else own, keyword, card)
            elif is_shared:
                remove_card(primary, keyword)
    added = [
        line for n, cards in now.items() for line in cards.lines if line not in as_read[n].lines
    ]
    for keyword, line in dict.fromkeys(added):
        set_card(primary, keyword, str(line))


def _same(one: tuple[object, str] | None, other: tuple[object, str] | None) -> bool:
    if one is None or other is None:
        return one is other
    return repr(one[0]) == repr(other[0]) and (one[1] == other[1] or not (one[1] and other[1]))


def _set(header: fits.Header, keyword: str, card: tuple[object, str]) -> None:
    is_plain = re.fullmatch(r"[A-Z0-9_-]{1,8}", keyword) or keyword.startswith("HIERARCH ")
    try:
        with lenient():
            set_card(header, keyword if is_plain else f"HIERARCH {keyword}", *card)
    except (TypeError, ValueError):
        warn(
            f"The card {keyword} is not written, since FITS cannot hold {card[0]!r}. Make it text "
            "or a finite number."
        )
