"""The step that takes the bias off a raw image (section 2.2)."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from .. import detector
from .._cards import card_number, card_text, card_value, set_card
from .._errors import AcscteError, collected_warnings
from ..detector import Readout, wfc
from ._frame import require_image
from ._provenance import add_keywords
from ._result import float_type, new_like

_CLIP_SIGMA = 5
# In DN. ACS's levels are over 2000, and a superbias's structure is a few.
_RAW_LEVEL = 1000


def subtract_bias_level(
    ccd: CCDData,
    *,
    bias: CCDData | None = None,
    readout: Readout | list[Readout] | None = None,
    add_keyword: Mapping[str, Any] | None = None,
) -> CCDData:
    """Subtract each amplifier's prescan level from a raw image, with ccdproc.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        A raw chip or subarray, as `read_exposure` gives it.
    bias : `~astropy.nddata.CCDData`, optional
        A bias frame of the same chip that covers ``ccd``, for the structure that
        the level leaves. It may be raw, or a superbias. As in calacs, whatever level
        its own prescan has cancels.
    readout : `Readout` or list of `Readout`, optional
        The amplifiers of another CCD than ACS/WFC, each with its ``prescan``. A
        bias frame must then have the shape of ``ccd``.
    add_keyword : optional
        As for `correct_cte`.

    Returns
    -------
    `~astropy.nddata.CCDData`
        A floating-point image that keeps its prescan and overscan.

    Examples
    --------
    >>> from acscte import subtract_bias_level
    >>> from acscte.simulation import simulate_exposure
    >>> raw = simulate_exposure(columns=16, kind="raw").exposure.chips[2]
    >>> round(subtract_bias_level(raw).meta["BIASLEVC"], -1)  # In electrons.
    8900.0
    """
    origin, readouts = _geometry(ccd, readout, "image")
    if card_text(ccd.meta, "BLEVCORR") == "COMPLETE":
        raise AcscteError(
            "The bias level has already been subtracted (BLEVCORR = COMPLETE). Leave "
            "this step, and --bias, out."
        )
    if bias is not None and detector.is_bias_subtracted(ccd.meta):
        raise AcscteError(
            "A bias frame has already been subtracted (BIASCORR or SUBBIAS). Leave bias= "
            "(--bias) out."
        )
    result = new_like(ccd, ccd.data.astype(float_type(ccd.data)), deepcopy(ccd.uncertainty))
    for each in readouts:
        level, own = _prescan_level(ccd, each), _own_pixels(ccd, each, origin)
        if level is None and (bias is None or not _is_raw(bias, readout)):
            raise AcscteError(
                "The raw image has no prescan from which to measure its bias level. "
                "Give a raw bias frame that still has its level, with bias= (--bias)."
            )
        offset = 0.0
        if bias is not None:
            structure, offset = _placed(bias, ccd, each, origin, readout, keep_level=level is None)
            np.subtract(result.data, structure, out=result.data, where=own)
        if level is not None:
            np.subtract(result.data, level, out=result.data, where=own)
            if each.name in list("ABCD") and (gain := _electrons_per_unit(ccd, each)):
                set_card(result.meta, f"BIASLEV{each.name}", (level - offset) * gain)
    add_keywords(result.meta, add_keyword)
    set_card(result.meta, "BLEVCORR", "COMPLETE")
    if bias is not None:
        set_card(result.meta, "BIASCORR", "COMPLETE")
    return result


def has_bias_level(ccd: CCDData, readout: Any) -> bool:
    """Say whether this is a raw image whose level `subtract_bias_level` should take."""
    if readout is None:
        is_wfc = wfc.detector_name(ccd.meta) == "ACS/WFC"
        return is_wfc and detector.awaits_bias_subtraction(ccd.meta)
    has_prescan = any(each.prescan for each in detector.checked_readouts(readout, ccd))
    return has_prescan and card_text(ccd.meta, "BLEVCORR") != "COMPLETE"


def has_unmeasurable_level(bias: CCDData, readout: Any) -> bool:
    """Say whether a bias frame has its level, and no prescan from which to measure it."""
    if not _is_raw(bias, readout):
        return False
    _, readouts = _geometry(bias, readout, "bias frame")
    return not all(detector.measured_prescan(bias, each).size for each in readouts)


def _geometry(ccd: CCDData, readout: Any, what: str) -> tuple[Any, list[Readout]]:
    """Return the origin on an ACS/WFC chip, or None for another CCD; and the readouts."""
    require_image(ccd)
    if readout is not None:
        return None, detector.checked_readouts(readout, ccd)
    name, missing = (wfc.detector_name(ccd.meta), wfc.missing_geometry(ccd.meta, ccd.shape))
    if name != "ACS/WFC" or missing:
        cause = f"is from {name}" if name != "ACS/WFC" else f"lacks {', '.join(missing)}"
        raise AcscteError(
            f"The {what} {cause}, and only the prescan of ACS/WFC is built in. Describe "
            "it with readout=Readout(prescan=...) (--readout)."
        )
    origin = detector.chip_origin(ccd.meta, ccd.shape, ccd.wcs)
    return origin, wfc.wfc_readouts(ccd.meta, ccd.shape, origin)


def _is_raw(bias: CCDData, readout: Any) -> bool:
    if readout is not None:
        return card_text(bias.meta, "BLEVCORR") != "COMPLETE"
    is_high = np.median(np.nan_to_num(bias.data[::31, ::7])) > _RAW_LEVEL
    return bool(
        detector.awaits_bias_subtraction(bias.meta) or bias.data.dtype.kind == "u" or is_high
    )


def _electrons_per_unit(ccd: CCDData, readout: Readout) -> float | None:
    if ccd.unit == u.electron or readout.gain:
        return 1.0 if ccd.unit == u.electron else readout.gain
    if readout.name not in list("ABCD") or wfc.detector_name(ccd.meta) != "ACS/WFC":
        return None
    with collected_warnings():  # The correction warns of a doubtful gain.
        return wfc.header_gain(ccd.meta, readout.name, detector.header_date(ccd.meta))


def _as_exposure(bias: CCDData, ccd: CCDData) -> CCDData:
    """Return a superbias with the cards of a frame that was read like ``ccd``.

    A reference file's cards select exposures and do not describe it: only LTV places it.
    """
    is_reference = card_text(bias.meta, "FILETYPE") == "BIAS"
    if not (is_reference or card_text(bias.meta, "CCDAMP") in ("ABCDALL", "ANY")):
        return bias
    kept = ("INSTRUME", "DETECTOR", "CCDCHIP", "CCDGAIN", "LTV1", "LTV2", "BLEVCORR")
    cards = {keyword: card_value(bias.meta, keyword) for keyword in kept}
    if card_number(cards, "CCDCHIP") not in (None, card_number(ccd.meta, "CCDCHIP")):
        raise AcscteError("The bias frame is of the other chip. Use that of the image's CCDCHIP.")
    return CCDData(
        bias.data, unit=bias.unit, meta=cards | {"CCDAMP": card_text(ccd.meta, "CCDAMP")}
    )


def _own_pixels(ccd: CCDData, readout: Readout, origin: Any) -> Any:
    """Return where an amplifier read: its section and its prescan."""
    own = np.zeros(ccd.shape, bool)
    rows, columns = readout._slices(ccd.shape)
    if origin is not None:  # All that lies off the chip beside it is prescan.
        start = 0 if origin[0] + columns.start == 0 else columns.start
        columns = slice(start, None if origin[0] + columns.stop == wfc.COLUMNS else columns.stop)
    elif readout.prescan:
        own[Readout(section=readout.prescan)._slices(ccd.shape)] = True
    own[rows, columns] = True
    return own


def _prescan_level(ccd: CCDData, readout: Readout) -> Any:
    values = detector.measured_prescan(ccd, readout).astype(float)
    if not values.size:
        return None
    # ccdproc takes as long to import as the rest of acscte, and few runs need it.
    from astropy.modeling.polynomial import Polynomial1D
    from astropy.stats import sigma_clipped_stats
    from ccdproc import subtract_overscan

    # A mean resolves fractions of a DN, but must not see cosmic rays.
    _, median, spread = sigma_clipped_stats(values, sigma=_CLIP_SIGMA)
    values = values[np.abs(values - median) <= _CLIP_SIGMA * max(spread, 1)]
    overscan = CCDData(values[:, None], unit=ccd.unit)
    level_free = subtract_overscan(overscan, overscan=overscan, model=Polynomial1D(0))
    return float(values[0] - level_free.data[0, 0])


def _placed(
    bias: CCDData, ccd: CCDData, readout: Readout, origin: Any, given: Any, *, keep_level: bool
) -> tuple[Any, float]:
    """Return one amplifier's part of the bias frame in the pixels and unit of ``ccd``.

    Also return the level that has been taken off a superbias.
    """
    require_image(bias)
    if given is not None and bias.shape != ccd.shape:
        raise AcscteError("The bias frame has another shape than the image. Use its own.")
    gains = [card_number(each.meta, "CCDGAIN", -1) for each in (bias, ccd)]
    if min(gains) > 0 and gains[0] != gains[1]:  # A reference file for any gain has -1.
        raise AcscteError(
            f"The bias frame has CCDGAIN {gains[0]:g}, and the image {gains[1]:g}. Use one with "
            "the image's."
        )
    bias = bias if given else _as_exposure(bias, ccd)
    bias_origin, own = (None, [readout]) if given else _geometry(bias, None, "bias frame")
    own = [each for each in own if each.name == readout.name]
    x, y = (0, 0) if given else np.subtract(origin, np.array(bias_origin))
    is_raw, level = _is_raw(bias, given), _prescan_level(bias, own[0]) if own else None
    pixels = np.nan_to_num(bias.data.astype(float_type(bias.data)), nan=level or 0.0)
    # A lost pixel of the bias frame tells nothing of the structure.
    pixels[(np.abs(pixels - (level or 0)) > _RAW_LEVEL) & (pixels <= 0)] = level or 0
    placed = np.full(ccd.shape, np.nan, pixels.dtype)
    rows = slice(max(y, 0), max(min(bias.shape[0], y + ccd.shape[0]), 0))
    columns = slice(max(x, 0), max(min(bias.shape[1], x + ccd.shape[1]), 0))
    if own and (part := pixels[rows, columns]).size:
        is_own = _own_pixels(bias, own[0], bias_origin)[rows, columns]
        target = placed[rows.start - y :, columns.start - x :][: len(part), : part.shape[1]]
        np.copyto(target, part, where=is_own)
    # A trimmed frame has no prescan or overscan, and needs none.
    exposed = placed[readout._slices(ccd.shape)]
    exposed = exposed if given else exposed[max(-origin[1], 0) : wfc.ROWS - origin[1]]
    if not own or np.isnan(exposed).any():
        raise AcscteError(
            f"The bias frame does not cover the pixels that amplifier {readout.name} "
            "read. Use one of the same chip, aperture and amplifiers."
        )
    if level is None and is_raw and not keep_level:
        raise AcscteError(
            "The raw bias frame has no prescan from which to measure its level. Use one that has."
        )
    level = 0.0 if level is None or keep_level else level
    placed = np.nan_to_num(placed - level, copy=False)
    factor = 1.0
    if (bias.unit == u.electron) != (ccd.unit == u.electron):
        if not (gain := _electrons_per_unit(CCDData([0], unit=u.adu, meta=ccd.meta), readout)):
            raise AcscteError("The bias frame is in another unit than the image. Convert it.")
        factor = 1 / gain if bias.unit == u.electron else gain
    return placed * factor, 0.0 if is_raw else level * factor
