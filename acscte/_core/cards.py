"""Reading and writing cards, in a FITS header or a plain mapping."""

import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast, overload

from astropy.io import fits

from .errors import AcscteError
from .types import Header

# No card that is read comes near this, and its square still fits a 32-bit float.
_LARGEST = 1e15
# catch_warnings swaps global state, so threads take turns.
_filters_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_filters_lock.acquire,
        after_in_parent=_filters_lock.release,
        after_in_child=lambda: globals().update(_filters_lock=threading.RLock()),
    )


@contextmanager
def lenient() -> Iterator[None]:
    """Silence astropy's remarks on slightly invalid input, which we check ourselves."""
    with _filters_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"astropy\.")
        warnings.filterwarnings("ignore", category=fits.verify.VerifyWarning)
        yield


def _spelling(header: Header, keyword: str) -> str:
    """Return the key under which a case-sensitive mapping holds ``keyword``."""
    if isinstance(header, fits.Header):
        return keyword
    return next((key for key in header if str(key).upper() == keyword), keyword)


def card_value(header: Header, keyword: str, default: object = None) -> Any:
    """Return a card's value, or ``default`` where it is absent or empty."""
    try:
        value = header.get(_spelling(header, keyword))
    except fits.VerifyError:
        with lenient():
            cast(fits.Header, header).cards[keyword].verify("silentfix")
        value = header.get(keyword)
    return default if value is None or isinstance(value, fits.Undefined) else value


def has_card(header: Header, *keywords: str) -> bool:
    """Say whether the header has any of the keywords."""
    return any(_spelling(header, keyword) in header for keyword in keywords)


def card_text(header: Header, keyword: str) -> str:
    """Return a card's value in capitals; empty where it is absent."""
    return str(card_value(header, keyword, "")).strip().upper()


@overload
def card_number(header: Header, keyword: str) -> float | None: ...
@overload
def card_number(header: Header, keyword: str, default: float) -> float: ...
def card_number(header: Header, keyword: str, default: float | None = None) -> float | None:
    """Return a card's value as a finite float, or ``default`` where it is absent."""
    value = card_value(header, keyword)
    if value is None or value == "":
        return default
    try:
        if abs(number := float(value)) < _LARGEST:
            return number
    except (TypeError, ValueError):
        pass
    raise AcscteError(f"The card {keyword} is {value!r}. Set it to a plausible number.")


def remove_card(header: Header, keyword: str) -> None:
    """Remove a card if it is there."""
    if has_card(header, keyword):
        del header[_spelling(header, keyword)]


def set_card(header: Header, keyword: str, value: object, comment: str = "") -> None:
    """Set a card. Text is escaped to ASCII, and a comment that won't fit is left out."""
    if isinstance(value, str):
        value = re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], value)
    if isinstance(value, str) and keyword not in ("HISTORY", "COMMENT"):
        # FITS readers take "name: 1" for a record, and a final & for a continuation.
        value = re.sub(r":(?= *[-+.\d])|&$", lambda match: rf"\x{ord(match[0]):x}", value)
    if not isinstance(header, fits.Header):
        remove_card(header, keyword)
        header[keyword] = value
        return
    if keyword in ("HISTORY", "COMMENT"):
        header[keyword] = value
        return
    width = max(len(repr(value)) + str(value).count("'"), 20)
    card_value(header, keyword)  # Mends a card that cannot be parsed, and so cannot be set.
    if keyword in header and not comment:
        comment = header.comments[keyword]
    header[keyword] = (value, comment if width + len(comment) <= 67 else "")
