"""What a file's headers tell before it is read. A damaged file is refused later, by its reader."""

from contextlib import suppress
from pathlib import Path

from astropy.io import fits

from .._core.cards import card_text, lenient
from .._core.types import FilePath
from ..detector import is_acquisition

ACQUISITION = "it is a target acquisition, which needs no correction"


def is_acquisition_file(path: Path) -> bool:
    """Say whether a file holds the images by which the telescope found its target."""
    with suppress(Exception), lenient(), path.open("rb") as file:
        return is_acquisition(fits.getheader(file))
    return False


def states_no_unit(path: FilePath) -> bool:
    """Say whether none of a file's extensions has a BUNIT."""
    with suppress(Exception), lenient(), Path(path).open("rb") as file, fits.open(file) as hdus:
        return not any(card_text(hdu.header, "BUNIT") for hdu in hdus)
    return False
