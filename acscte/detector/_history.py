"""What a header tells of an image's past."""

import re
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from .. import _checks as checks
from .._cards import card_number, card_text, has_card
from .._errors import AcscteError, warn
from ._lost_pixels import measured_prescan
from ._readout import Readout

# ACS bias levels are 2000 DN and more; what is left after subtraction is a few DN.
_PRESCAN_WITH_BIAS = 30
_IMAGE_WITH_BIAS = 1000
_SEAM_COLUMNS = 8
_RESAMPLING_CARDS = ("WCS_PROJECT", "WCSPROJ", "TRANSFORM_IMAGE", "TRANIM", "REBIN")
_OVERSCAN_CARDS = ("SUBTRACT_OVERSCAN", "SUBOSCAN")
_DARK_CARDS = ("SUBTRACT_DARK", "SUBDARK")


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


def exposure_time(header: Any) -> float | None:
    """Return the seconds for which dark current and cosmic rays were collected."""
    return card_number(header, "DARKTIME") or card_number(header, "EXPTIME")


def is_bias_subtracted(header: Any) -> bool:
    """Say whether a bias frame has been taken off."""
    return card_text(header, "BIASCORR") == "COMPLETE" or has_card(
        header, "SUBTRACT_BIAS", "SUBBIAS"
    )


def is_dark_subtracted(header: Any) -> bool:
    """Say whether a dark frame, with its warm pixels and their trails, has been taken off."""
    return card_text(header, "DARKCORR") == "COMPLETE" or has_card(header, *_DARK_CARDS)


def subtracted_charge(header: Any, gain: float) -> float:
    """Return the mean dark and post-flash, in electrons, that calibration took off."""
    if has_card(header, *_DARK_CARDS):
        warn(
            "ccdproc has subtracted a dark, whose charge filled traps. Correct before "
            "subtract_dark, or pass the dark's mean in electrons as background=."
        )
    # calacs writes these cards in electrons, and other pipelines in the unit of the image.
    factor = 1.0 if card_text(header, "INSTRUME") in ("", "ACS") else gain
    return factor * sum(max(card_number(header, key, 0.0), 0.0) for key in ("MEANDARK", "MEANFLSH"))


def refuse_altered_pixels(header: Any) -> None:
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


def awaits_bias_subtraction(header: Any) -> bool:
    """Say whether the header is that of a raw HST file."""
    is_raw = card_text(header, "BLEVCORR") in ("PERFORM", "OMIT")
    return is_raw and not has_card(header, *_OVERSCAN_CARDS)


def refuse_bias(ccd: CCDData, readouts: list[Readout]) -> None:
    """Raise if a bias level, which filled no traps, is still in the pixels."""
    header, image = ccd.meta, ccd.data
    state = card_text(header, "BLEVCORR")
    is_levelled = has_card(header, *_OVERSCAN_CARDS)
    is_as_digitised = image.dtype.kind == "u" and not (state or is_levelled)
    for readout in readouts:
        if (prescan := measured_prescan(ccd, readout)).size:
            if abs(level := np.median(prescan)) > _PRESCAN_WITH_BIAS:
                raise _biased(f"its prescan is at {level:.0f}", "If it is gone, trim the prescan.")
        elif awaits_bias_subtraction(header) or is_as_digitised:
            sample = readout._turned(image)[::7, ::7]
            sample = sample[np.isfinite(sample) & (sample != 0)]
            if sample.size and (level := np.median(sample)) > _IMAGE_WITH_BIAS:
                raise _biased(f"its level is {level:.0f}, and BLEVCORR {state or 'absent'}")
    if is_levelled and state in ("PERFORM", "OMIT") and len(readouts) == 2:
        _refuse_seam(image, readouts)


def _refuse_seam(image: Any, readouts: list[Readout]) -> None:
    """Raise if one overscan has been subtracted from two amplifiers that meet."""
    if {each.amplifier for each in readouts} != {"left", "right"}:
        return
    edges = [each._turned(image)[:, -_SEAM_COLUMNS:] for each in readouts]
    edges = [edge[np.isfinite(edge)] for edge in edges]
    if all(edge.size for edge in edges):
        low, high = sorted(np.median(edge) for edge in edges)
        # The gains differ by up to 7%.
        if high - low > _PRESCAN_WITH_BIAS + 0.1 * abs(high):
            raise _biased(f"its level jumps by {high - low:.0f} between the amplifiers")


def _biased(sign: str, otherwise: str = "If it is gone, set BLEVCORR to 'COMPLETE'.") -> Exception:
    return AcscteError(
        f"The image still carries its bias: {sign}. Subtract each amplifier's own level first, "
        "with acscte.subtract_bias_level or ccdproc.subtract_overscan; the acscte command does "
        f"so itself where there is a prescan. {otherwise}"
    )
