"""What the header and the pixels show of the bias."""

import numpy as np
from astropy.nddata import CCDData

from .._core.cards import card_number, card_text, has_card, set_card
from .._core.errors import AcscteError
from .._core.types import Array, Header
from ._history import OVERSCAN_CARDS, awaits_bias_subtraction
from ._lost_pixels import measured_prescan
from ._readout import Readout, oriented

# HST's bias levels are over 1000 DN; what is left after subtraction is a few DN.
_PRESCAN_WITH_BIAS = 30
_IMAGE_WITH_BIAS = 1000
_SEAM_COLUMNS = 8


def is_bias_subtracted(header: Header) -> bool:
    """Say whether a bias frame has been taken off."""
    return card_text(header, "BIASCORR") == "COMPLETE" or has_card(
        header, "SUBTRACT_BIAS", "SUBBIAS"
    )


def refuse_bias(ccd: CCDData, readouts: list[Readout]) -> None:
    """Raise if a bias level, which filled no traps, is still in the pixels."""
    header = ccd.meta
    image = ccd.data
    state = card_text(header, "BLEVCORR")
    is_levelled = has_card(header, *OVERSCAN_CARDS)
    is_as_digitised = image.dtype.kind == "u" and not (state or is_levelled)
    for readout in readouts:
        if (prescan := measured_prescan(ccd, readout)).size:
            if abs(level := np.median(prescan)) > _PRESCAN_WITH_BIAS:
                raise _biased(f"its prescan is at {level:.0f}", "If it is gone, trim the prescan.")
        elif awaits_bias_subtraction(header) or is_as_digitised:
            sample = oriented(readout, image)[::7, ::7]
            sample = sample[np.isfinite(sample) & (sample != 0)]
            if sample.size and (level := np.median(sample)) > _IMAGE_WITH_BIAS:
                raise _biased(f"its level is {level:.0f}, and BLEVCORR {state or 'absent'}")
    if is_levelled and state in ("PERFORM", "OMIT") and len(readouts) == 2:
        _refuse_seam(image, readouts)


def _refuse_seam(image: Array, readouts: list[Readout]) -> None:
    """Raise if one overscan has been subtracted from two amplifiers that meet."""
    if {each.amplifier for each in readouts} != {"left", "right"}:
        return
    edges = [oriented(each, image)[:, -_SEAM_COLUMNS:] for each in readouts]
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
        f"so itself where the header or the readout's prescan= names a prescan. {otherwise}"
    )


def is_level_subtracted(header: Header) -> bool:
    """Say whether the header records that the bias level has been taken off."""
    return card_text(header, "BLEVCORR") == "COMPLETE"


def record_level(header: Header, *, is_subtracted: bool = True) -> None:
    """Record whether it has."""
    set_card(header, "BLEVCORR", "COMPLETE" if is_subtracted else "PERFORM")


def record_bias(header: Header, *, had_bias_frame: bool) -> None:
    """Record that the level, and perhaps a bias frame, have been taken off."""
    record_level(header)
    if had_bias_frame:
        set_card(header, "BIASCORR", "COMPLETE")


def record_amplifier_level(header: Header, amplifier: str, level: float) -> None:
    """Record one amplifier's level, if HST has a card for it."""
    if amplifier in list("ABCD"):
        set_card(header, f"BIASLEV{amplifier}", level)


def require_same_gain(bias: CCDData, ccd: CCDData) -> None:
    """Raise if a bias frame was taken at another setting than the image."""
    gains = [card_number(each.meta, "CCDGAIN", -1) for each in (bias, ccd)]
    if min(gains) > 0 and gains[0] != gains[1]:  # A reference file for any gain has -1.
        raise AcscteError(
            f"The bias frame has CCDGAIN {gains[0]:g}, and the image {gains[1]:g}. Use one with "
            "the image's."
        )
