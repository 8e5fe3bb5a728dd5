"""Which extensions of a file belong to which chip."""

from dataclasses import dataclass

from .._core.cards import card_value
from .._core.errors import AcscteError
from .._core.fits_stream import StoredHDU
from ..detector import camera_of, chip_number, refuse_corrected_spectrum

ERROR_NAMES = ("ERR", "UNCERT")
FLAG_NAMES = ("DQ", "MASK")
DISTORTION_NAMES = ("D2IMARR", "WCSDVARR")


@dataclass(frozen=True)
class ChipLayout:
    """Where in the file a chip's extensions are."""

    science: int
    error: int | None
    flags: int | None


def find_chips(hdus: list[StoredHDU]) -> dict[int, ChipLayout]:
    """Return the layout of each chip, by its number."""
    refuse_corrected_spectrum(hdus[0].header)  # Before its table is refused for being no image.
    camera = camera_of(hdus[0].header)
    camera.refuse_file(hdus[0].header)
    science = [n for n, hdu in enumerate(hdus) if hdu.name == "SCI"]
    if not science:
        others = (*ERROR_NAMES, *FLAG_NAMES, *DISTORTION_NAMES, "PSFIMAGE")
        science = [n for n, hdu in enumerate(hdus) if hdu.shape and hdu.name not in others]
        if len(science) != 1:
            raise AcscteError(
                f"It has no SCI extension, and {len(science)} other images. Use a raw or "
                "FLT file, or one that holds a single image."
            )
    if any(hdu.name in ("WHT", "CTX") for hdu in hdus):
        raise AcscteError(
            "It is drizzled, so its rows are not the CCD's. Correct the single exposures "
            "(raw or FLT), and drizzle those."
        )
    _refuse_truncated(hdus, science)

    def companion(index: int, names: tuple[str, ...]) -> int | None:
        named = [n for n, hdu in enumerate(hdus) if hdu.name in names]
        if len(science) == len(named) == 1:
            return named[0]
        return next((n for n in named if hdus[n].version == hdus[index].version), None)

    layouts = {}
    for index in science:
        number = number_of_chip(hdus[0], hdus[index])
        if number in layouts:
            raise AcscteError(f"It holds chip {number} twice. Give each readout a file of its own.")
        error = companion(index, ERROR_NAMES if camera.has_true_errors else ("UNCERT",))
        layouts[number] = ChipLayout(index, error, companion(index, FLAG_NAMES))
    return layouts


def number_of_chip(primary: StoredHDU, image: StoredHDU) -> int:
    """Return which chip an extension is of."""
    implied = camera_of(primary.header).implied_cards(image.header)
    unstated = chip_number(implied, chip_number(primary.header, image.version))
    return chip_number(image.header, unstated)


def _refuse_truncated(hdus: list[StoredHDU], science: list[int]) -> None:
    """Raise if the file ends after a whole extension, but before its last image."""
    primary = hdus[0].header
    last = science[-1]
    expected = card_value(primary, "NEXTEND")
    found = len(hdus) - 1
    if not (last and isinstance(expected, int) and found < expected):
        return
    wanted = camera_of(primary).images_expected(primary, expected)
    # No truncation leaves a later chip without the first.
    is_extracted = hdus[science[0]].version != 1
    lacks_companions = found - last < 2 and expected - last >= 2
    if not is_extracted and (len(science) < wanted or lacks_companions):
        raise AcscteError(
            f"It is truncated: NEXTEND is {expected}, but it has {found} extensions. Obtain it "
            f"again. If you extracted these extensions yourself, set NEXTEND to {found}."
        )
