"""What a header tells of an image's past."""

import re
from typing import Any

import numpy as np

from .. import _checks as checks
from .._cards import card_number, card_text, card_value, has_card
from .._errors import AcscteError, warn
from ._readout import Readout

# ACS bias levels are 2000 DN and more; what is left after subtraction is a few DN.
_PRESCAN_WITH_BIAS = 100
_IMAGE_WITH_BIAS = 1000
_RESAMPLING_CARDS = ("WCS_PROJECT", "WCSPROJ", "TRANSFORM_IMAGE", "TRANIM", "REBIN")
_OVERSCAN_CARDS = ("SUBTRACT_OVERSCAN", "SUBOSCAN")


def header_date(header: Any) -> float | None:
    """Return the MJD of the exposure, from EXPSTART or DATE-OBS and TIME-OBS."""
    if start := card_number(header, "EXPSTART"):
        return checks.mjd("EXPSTART", start)
    date, time = card_text(header, "DATE-OBS"), card_text(header, "TIME-OBS")
    if not date:
        return None
    if "T" not in date and re.fullmatch(r"\d+:\d+(:[\d.]+)?", time):
        date = f"{date}T{time}"
    return checks.mjd("DATE-OBS", date)


def subtracted_charge(header: Any) -> float:
    """Return the mean dark and post-flash, in electrons, that calibration took off."""
    if has_card(header, "SUBTRACT_DARK", "SUBDARK"):
        warn(
            "ccdproc has subtracted a dark, whose charge filled traps. Correct before "
            "subtract_dark, or pass the dark's mean in electrons as background=."
        )
    return sum(max(card_number(header, key, 0.0), 0.0) for key in ("MEANDARK", "MEANFLSH"))


def refuse_altered_pixels(header: Any) -> None:
    """Raise unless each pixel is still one packet of one readout."""
    cure = "Correct the single exposures (raw or FLT) first."
    if has_card(header, "NDRIZIM", "D001DATA"):
        raise AcscteError(f"The image is drizzled, so its rows are not the CCD's. {cure}")
    if has_card(header, *_RESAMPLING_CARDS):
        raise AcscteError(f"The image has been resampled by ccdproc. {cure}")
    for keyword in ("BINAXIS1", "BINAXIS2", "LTM1_1", "LTM2_2"):
        if (factor := card_number(header, keyword, 1)) != 1:
            raise AcscteError(
                f"The image is binned ({keyword} = {factor:g}), so its pixels are not "
                "single packets. Correct it before binning."
            )
    if (count := card_number(header, "NCOMBINE", 1)) > 1:
        raise AcscteError(
            f"The image is a sum of readouts (NCOMBINE = {count:g}), and traps act on "
            f"each alone. {cure} If it is the mean of like frames, set NCOMBINE to 1."
        )


def awaits_bias_subtraction(header: Any) -> bool:
    """Say whether the header is that of a raw HST file."""
    is_raw = card_text(header, "BLEVCORR") in ("PERFORM", "OMIT")
    return is_raw and not has_card(header, *_OVERSCAN_CARDS)


def refuse_bias(header: Any, image: Any, readout: Readout) -> None:
    """Raise if the bias level, which filled no traps, is still in the pixels."""
    sample, limit = readout._prescan_pixels(image), _PRESCAN_WITH_BIAS
    if not sample.size and awaits_bias_subtraction(header):
        sample, limit = readout._turned(image)[::7, ::7], _IMAGE_WITH_BIAS
        sample = sample[np.isfinite(sample)]
    if sample.size and (level := np.median(sample)) > limit:
        state = card_value(header, "BLEVCORR", "absent")
        raise AcscteError(
            f"The image still carries its bias (level {level:.0f}, BLEVCORR {state}). "
            "Subtract it first, with acscte.subtract_bias_level or "
            "ccdproc.subtract_overscan; the acscte command does so itself. If it is "
            "gone, set BLEVCORR to 'COMPLETE'."
        )
