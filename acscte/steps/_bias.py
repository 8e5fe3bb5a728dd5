"""The step that takes the bias off a raw ACS/WFC chip (section 2.2)."""

from copy import deepcopy
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from .. import detector
from .._cards import card_number, card_text, set_card
from .._errors import AcscteError
from ..detector import Readout, wfc
from ._frame import require_image
from ._result import float_type, new_like

# The video signal has settled in the prescan columns next to the image.
_SETTLED_COLUMNS = 6
_CLIP_SIGMA = 5


def subtract_bias_level(ccd: CCDData, *, bias: CCDData | None = None) -> CCDData:
    """Subtract each amplifier's prescan level from a raw ACS/WFC chip, with ccdproc.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        A raw chip or subarray, as `read_exposure` gives it.
    bias : `~astropy.nddata.CCDData`, optional
        A bias frame of the same chip that covers ``ccd``, for the structure that
        the level leaves. It may be raw, or a reference file without its level.

    Returns
    -------
    `~astropy.nddata.CCDData`
        A floating-point image that keeps its prescan and overscan.

    Examples
    --------
    >>> import numpy as np
    >>> from acscte import subtract_bias_level
    >>> from acscte.simulation import simulate_exposure
    >>> raw = simulate_exposure(columns=16, kind="raw").exposure.chips[2]
    >>> print(abs(np.mean(subtract_bias_level(raw).data[:, :24]).round()))
    0.0
    """
    origin, readouts = _geometry(ccd)
    if card_text(ccd.meta, "BLEVCORR") == "COMPLETE":
        raise AcscteError(
            "The bias level has already been subtracted (BLEVCORR = COMPLETE). Leave "
            "this step, and --bias, out."
        )
    levels = {each.name: _prescan_level(ccd, each, origin) for each in readouts}
    if None in levels.values() and (bias is None or not _is_raw(bias)):
        raise AcscteError(
            "The raw image has no prescan from which to measure its bias level. Give a "
            "raw bias frame that still has its level, with bias= (--bias)."
        )
    result = new_like(
        ccd, ccd.data.astype(float_type(ccd.data)), deepcopy(ccd.uncertainty)
    )
    for each in readouts:
        columns, level = _columns(ccd, each, origin), levels[each.name]
        if level is not None:
            result.data[:, columns] -= level
            set_card(result.meta, f"BIASLEV{each.name}", level)
        if bias is not None:
            structure = _structure(bias, ccd, each, origin, keep_level=level is None)
            result.data[:, columns] -= structure
    set_card(result.meta, "BLEVCORR", "COMPLETE")
    if bias is not None:
        set_card(result.meta, "BIASCORR", "COMPLETE")
    return result


def _geometry(
    ccd: CCDData, what: str = "image"
) -> tuple[tuple[int, int], list[Readout]]:
    require_image(ccd)
    name, missing = (
        wfc.detector_name(ccd.meta),
        wfc.missing_geometry(ccd.meta, ccd.shape),
    )
    if name != "ACS/WFC" or missing:
        cause = (
            f"is from {name}" if name != "ACS/WFC" else f"lacks {', '.join(missing)}"
        )
        raise AcscteError(
            f"The {what} {cause}, and only the prescan of ACS/WFC is built in. Subtract "
            "the bias with ccdproc."
        )
    origin = detector.chip_origin(ccd.meta, ccd.shape, ccd.wcs)
    return origin, wfc.wfc_readouts(ccd.meta, ccd.shape, origin)


def _is_raw(bias: CCDData) -> bool:
    return detector.awaits_bias_subtraction(bias.meta) or bias.data.dtype.kind == "u"


def _columns(ccd: CCDData, readout: Readout, origin: tuple[int, int]) -> slice:
    """Return the columns that an amplifier read, with any prescan beside them."""
    columns = readout._slices(ccd.shape)[1]
    start = 0 if origin[0] + columns.start == 0 else columns.start
    at_edge = origin[0] + columns.stop == wfc.COLUMNS
    return slice(start, ccd.shape[1] if at_edge else columns.stop)


def _prescan_level(ccd: CCDData, readout: Readout, origin: tuple[int, int]) -> Any:
    # ccdproc takes as long to import as the rest of acscte, and few runs need it.
    from astropy.modeling.polynomial import Polynomial1D
    from astropy.stats import sigma_clipped_stats
    from ccdproc import subtract_overscan

    prescan = ccd.data[:, wfc.prescan_columns(readout.name, ccd.shape[1], origin)]
    is_left = readout.amplifier == "left"
    prescan = (
        prescan[:, -_SETTLED_COLUMNS:] if is_left else prescan[:, :_SETTLED_COLUMNS]
    )
    values = prescan[np.isfinite(prescan)].astype(float)
    if not values.size:
        return None
    # A mean resolves fractions of a DN, but must not see cosmic rays.
    _, median, spread = sigma_clipped_stats(values, sigma=_CLIP_SIGMA)
    values = values[np.abs(values - median) <= _CLIP_SIGMA * max(spread, 1)]
    overscan = CCDData(values[:, None], unit=ccd.unit)
    level_free = subtract_overscan(overscan, overscan=overscan, model=Polynomial1D(0))
    return float(values[0] - level_free.data[0, 0])


def _structure(
    bias: CCDData,
    ccd: CCDData,
    readout: Readout,
    origin: tuple[int, int],
    *,
    keep_level: bool,
) -> Any:
    """Return the bias frame over an amplifier's columns, in the unit of ``ccd``."""
    bias_origin, bias_readouts = _geometry(bias, "bias frame")
    own = next((each for each in bias_readouts if each.name == readout.name), None)
    if card_number(bias.meta, "CCDGAIN", 0) not in (
        0,
        card_number(ccd.meta, "CCDGAIN"),
    ):
        raise AcscteError(
            "The bias frame has another CCDGAIN. Use one with the image's."
        )
    x, y = np.subtract(origin, bias_origin)
    placed = np.full(ccd.shape, np.nan, float_type(bias.data))
    if own:
        source = _columns(bias, own, bias_origin)
        start, stop = max(source.start, x), min(source.stop, x + ccd.shape[1])
        bottom, top = max(y, 0), min(bias.shape[0], y + ccd.shape[0])
        if start < stop and bottom < top:
            part = bias.data[bottom:top, start:stop]
            placed[bottom - y : top - y, start - x : stop - x] = np.nan_to_num(part)
    exposed = placed[readout._slices(ccd.shape)][
        max(-origin[1], 0) : wfc.ROWS - origin[1]
    ]
    if not own or np.isnan(exposed).any():
        raise AcscteError(
            f"The bias frame does not cover the pixels that amplifier {readout.name} "
            "read. Use one of the same chip, aperture and amplifiers."
        )
    structure = placed[:, _columns(ccd, readout, origin)]
    if _is_raw(bias) and not keep_level:
        level = _prescan_level(bias, own, bias_origin)
        if level is None:
            raise AcscteError(
                "The raw bias frame has no prescan from which to measure its level. "
                "Use one that has."
            )
        structure = structure - np.float32(level)
    structure = np.nan_to_num(structure)  # A trimmed frame has no prescan or overscan.
    if (bias.unit == u.electron) == (ccd.unit == u.electron):
        return structure
    gain = wfc.header_gain(ccd.meta, readout.name, detector.header_date(ccd.meta))
    if gain is None:
        raise AcscteError(
            "The bias frame is in another unit than the image. Convert it."
        )
    return structure / gain if bias.unit == u.electron else structure * gain
