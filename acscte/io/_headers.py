"""What a file's headers tell before it is read. A damaged file is refused later, by its reader."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from astropy.io import fits

from .._core.cards import card_text, lenient
from .._core.types import FilePath
from ..detector import camera_of, is_acquisition

ACQUISITION = "it is a target acquisition, which needs no correction"
_FLAGS = "it holds only flags, which are read with their exposure"


def primary_header(path: Path) -> fits.Header:
    """Return that of a file; an empty one if it cannot be read."""
    with suppress(Exception), lenient(), path.open("rb") as file:
        return fits.getheader(file)
    return fits.Header()


def reason_to_skip(path: Path) -> str:
    """Say why a file is left out where several are given; nothing if it is not."""
    primary = primary_header(path)
    if is_acquisition(primary):
        return ACQUISITION
    return _FLAGS if camera_of(primary).holds_only_flags(primary) else ""


def kept_suffixes(path: Path) -> Sequence[str]:
    """Return the ends of names that the outputs of a file's instrument must keep."""
    return camera_of(primary_header(path)).kept_suffixes


def states_no_unit(path: FilePath) -> bool:
    """Say whether none of a file's extensions has a BUNIT."""
    with suppress(Exception), lenient(), Path(path).open("rb") as file, fits.open(file) as hdus:
        return not any(card_text(hdu.header, "BUNIT") for hdu in hdus)
    return False
