"""The flags of an exposure that keeps them in a second file, as WFPC2's _c0m does in its _c1m."""

from dataclasses import dataclass
from pathlib import Path

from .._core.atomic import note_input
from .._core.cards import card_text, has_card, lenient, set_card
from .._core.errors import AcscteError, warn
from .._core.fits_stream import StoredHDU, Writable, image_hdu, read_hdus, write_hdu
from .._core.types import Array, Header
from ..detector import camera_of, start_text
from ._headers import primary_header
from ._layout import DISTORTION_NAMES, number_of_chip
from ._names import fits_stem


@dataclass(frozen=True)
class FlagFile:
    """A file with an image of flags for each chip."""

    hdus: list[StoredHDU]
    #: None if it is only in memory.
    path: Path | None = None

    @classmethod
    def beside(cls, path: Path, primary: StoredHDU) -> "FlagFile | None":
        """Read the one that belongs to an exposure's file, if its instrument has such files."""
        camera = camera_of(primary.header)
        if not camera.flag_suffix:
            return None
        usual = _name_beside(path, primary.header)
        if (found := _existing(usual)) is None:
            if fits_stem(path).lower().endswith(camera.science_suffix):
                warn(
                    f"There is no {usual.name} beside {path.name}, so bad and saturated pixels "
                    "have no flags. Download it into the same folder."
                )
            return None
        note_input(found)
        try:
            with found.open("rb") as file:
                hdus = read_hdus(file)
        except AcscteError as error:
            raise AcscteError(f"Its flags in {found.name} cannot be read. {error}") from None
        starts = {start_text(each.header) for each in (primary, hdus[0])}
        if len(starts - {""}) > 1:
            raise AcscteError(
                f"The flags in {found.name} are of another exposure (EXPSTART). Obtain its own."
            )
        return cls(hdus, found)

    def of_chip(self, number: int) -> StoredHDU:
        """Return the extension that holds a chip's flags."""
        return self.hdus[self._index(number)]

    def _index(self, number: int) -> int:
        for index, hdu in enumerate(self.hdus):
            is_image = len(hdu.shape) == 2 and hdu.name not in DISTORTION_NAMES
            if is_image and number_of_chip(self.hdus[0], hdu) == number:
                if card_text(hdu.header, "BITPIX").startswith("-"):
                    break
                return index
        name = self.path.name if self.path else "Its file of flags"
        raise AcscteError(f"{name} holds no flags for chip {number}. Obtain it again.")

    def path_for(self, output: Path, primary: StoredHDU) -> Path:
        """Return where the flags of an exposure go, if that is written to ``output``."""
        path = _name_beside(output, primary.header)
        if self.path and path.exists() and self.path.exists() and path.samefile(self.path):
            raise AcscteError(
                f"The flags of {output.name} would go to the input {path.name}, which is never "
                "replaced. Choose another output."
            )
        return path

    def write(self, file: Writable, name: str, changed: dict[int, Array]) -> None:
        """Write a copy, with other flags for some chips."""
        by_index = {self._index(number): flags for number, flags in changed.items()}
        for index, stored in enumerate(self.hdus):
            if index in by_index:
                header = stored.image(keep_bytes=True)[1].copy()
                write_hdu(file, image_hdu(by_index[index], header, index == 0))
            elif index == 0 and has_card(stored.header, "FILENAME"):
                with lenient():
                    primary = stored.decode()
                    set_card(primary.header, "FILENAME", name)
                write_hdu(file, primary)
            else:
                stored.copy_to(file)


def is_half_written(source: Path, output: Path) -> bool:
    """Say whether an exposure's output is a pair of files, of which just one exists."""
    return bool(flag_file_of(source)) and output.is_file() != bool(flag_file_of(output, source))


def flag_file_of(path: Path, source: Path | None = None) -> Path | None:
    """Return the existing file of flags of an exposure's file, or of an output of a ``source``."""
    primary = primary_header(source or path)
    return _existing(_name_beside(path, primary)) if camera_of(primary).flag_suffix else None


def _existing(usual: Path) -> Path | None:
    """Return the file of this name, be it gzipped or not."""
    names = usual, *(usual.with_name(fits_stem(usual) + end) for end in (".fits", ".fits.gz"))
    return next((each for each in names if each.is_file()), None)


def _name_beside(path: Path, primary: Header) -> Path:
    """Return the name of the flags that belong to a file, in capitals if its suffix is."""
    camera = camera_of(primary)
    stem = fits_stem(path)
    extension = path.name.removeprefix(stem)
    if stem.endswith(upper := camera.science_suffix.upper()):
        return path.with_name(stem.removesuffix(upper) + camera.flag_suffix.upper() + extension)
    return path.with_name(stem.removesuffix(camera.science_suffix) + camera.flag_suffix + extension)
