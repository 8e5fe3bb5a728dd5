"""What a header tells of an image's past."""

import re
from collections.abc import Sequence

from .._core import checks
from .._core.cards import card_number, card_text, has_card, set_card
from .._core.errors import AcscteError, warn
from .._core.types import Header

_RESAMPLING_CARDS = ("WCS_PROJECT", "WCSPROJ", "TRANSFORM_IMAGE", "TRANIM", "REBIN")
#: With which ccdproc records that it has subtracted the bias level.
OVERSCAN_CARDS = ("SUBTRACT_OVERSCAN", "SUBOSCAN")
_DARK_CARDS = ("SUBTRACT_DARK", "SUBDARK")
# For each step of a pipeline, the card with the mean of what it has subtracted.
_MEAN_CARDS = {"DARKCORR": "MEANDARK", "FLSHCORR": "MEANFLSH"}


def header_date(header: Header) -> float | None:
    """Return the MJD of the exposure, from EXPSTART or DATE-OBS and TIME-OBS."""
    if start := card_number(header, "EXPSTART"):
        return checks.mjd("EXPSTART", start)
    date = card_text(header, "DATE-OBS")
    time = card_text(header, "TIME-OBS")
    if not date:
        return None
    if "T" not in date and re.fullmatch(r"\d+:\d+(:[\d.]+)?", time):
        date = f"{date}T{time}"
    return checks.mjd("DATE-OBS", date)


def exposure_time(header: Header) -> float | None:
    """Return the seconds for which dark current and cosmic rays were collected."""
    return card_number(header, "DARKTIME") or card_number(header, "EXPTIME")


def is_dark_subtracted(header: Header) -> bool:
    """Say whether a dark frame, with its warm pixels and their trails, has been taken off."""
    return card_text(header, "DARKCORR") == "COMPLETE" or has_card(header, *_DARK_CARDS)


def subtracted_charge(header: Header) -> float:
    """Return the mean dark and post-flash that calibration took off, in its cards' unit."""
    if has_card(header, *_DARK_CARDS):
        warn(
            "ccdproc has subtracted a dark, whose charge filled traps. Correct before "
            "subtract_dark, or pass the dark's mean in electrons as background=."
        )
    for switch, card in _MEAN_CARDS.items():
        if card_text(header, switch) == "COMPLETE" and not has_card(header, card):
            warn(
                f"The header lacks {card}, although {switch} is COMPLETE. The charge that was "
                "subtracted filled traps, so pass the means of the dark and the post-flash "
                "together, in electrons, as background=."
            )
    return sum(max(card_number(header, key, 0.0), 0.0) for key in _MEAN_CARDS.values())


def refuse_altered_pixels(header: Header) -> None:
    """Raise unless each pixel is still as one readout gave it."""
    cure = "Correct the single exposures (raw or FLT) first."
    if has_card(header, "NDRIZIM", "D001DATA"):
        raise AcscteError(f"The image is drizzled, so its rows are not the CCD's. {cure}")
    if has_card(header, *_RESAMPLING_CARDS):
        raise AcscteError(f"The image has been resampled by ccdproc. {cure}")
    if (count := card_number(header, "NCOMBINE", 1)) > 1:
        raise AcscteError(
            f"The image is a sum of readouts (NCOMBINE = {count:g}), and traps act on "
            f"each alone. {cure} If it is the mean of like frames, set NCOMBINE to 1."
        )


def refuse_corrected_spectrum(header: Header) -> None:
    """Raise if calstis has put back a spectrum's loss by its formula."""
    if card_text(header, "CTECORR") == "COMPLETE":
        raise AcscteError(
            "calstis has already corrected this spectrum for CTE (CTECORR = COMPLETE), so the "
            "loss would be put back twice. Correct the raw or FLT file, and extract it again."
        )


def is_spectrum(header: Header) -> bool:
    """Say whether the light was dispersed."""
    return card_text(header, "OBSTYPE") == "SPECTROSCOPIC"


def is_acquisition(header: Header) -> bool:
    """Say whether the images were taken only to point the telescope."""
    return card_text(header, "OBSMODE") in ("ACQ", "ACQ/PEAK")


def is_subarray(header: Header) -> bool:
    """Say whether only a part of the chip was read."""
    return card_text(header, "SUBARRAY") in ("T", "TRUE")


def names_its_detector(header: Header) -> bool:
    """Say whether the detector is stated, and not assumed."""
    return has_card(header, "INSTRUME", "DETECTOR")


def is_bias_frame(header: Header) -> bool:
    """Say whether this is a readout without an exposure."""
    return card_text(header, "IMAGETYP") == "BIAS" or exposure_time(header) == 0


def start_text(header: Header) -> str:
    """Return the start as the header writes it, by which to tell exposures apart."""
    return card_text(header, "EXPSTART") or card_text(header, "DATE-OBS")


def are_exposures(headers: Sequence[Header]) -> bool:
    """Say whether a file's images are exposures of one chip, as in a STIS CR-SPLIT."""
    count = max(card_number(headers[0], keyword, 1) for keyword in ("CRSPLIT", "NRPTEXP"))
    is_series = count > 1 or len({*map(start_text, headers)}) > 1
    return is_series and not has_card(headers[0], "CCDCHIP")


def images_expected(primary: Header, extensions: int, *, has_one_exposure: bool) -> int:
    """Return how many science images a whole file with so many extensions has."""
    amplifiers = set(card_text(primary, "CCDAMP"))
    if amplifiers & set("AB") and amplifiers & set("CD") and extensions >= 6:
        return 2
    if has_one_exposure:
        return 1
    images = max(card_number(primary, "CRSPLIT", 1), 1) if extensions % 3 == 0 else 1
    return min(int(images), extensions // 3)


def record_stack(header: Header, date: float | None) -> None:
    """Record the mean date of a stack, which is in electrons with its background put back."""
    cards = {"MEANDARK": 0.0, "MEANFLSH": 0.0, "BUNIT": "ELECTRONS", "EXPSTART": date}
    for keyword, value in cards.items():
        if value is not None:
            set_card(header, keyword, value)


def awaits_bias_subtraction(header: Header) -> bool:
    """Say whether the header is that of a raw HST file."""
    is_raw = card_text(header, "BLEVCORR") in ("PERFORM", "OMIT")
    return is_raw and not has_card(header, *OVERSCAN_CARDS)
