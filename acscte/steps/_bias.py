"""The step that takes the bias off a raw image (section 2.2)."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from .._core.errors import AcscteError, collected_warnings, warn
from .._core.types import Floats, Header, Keywords, Mask
from ..detector import (
    Detector,
    Geometry,
    Readout,
    Readouts,
    as_read_like,
    awaits_bias_subtraction,
    checked_readouts,
    detector_of,
    header_binning,
    header_date,
    is_bias_subtracted,
    is_level_subtracted,
    measured_prescan,
    record_amplifier_level,
    record_bias,
    require_image,
    require_same_gain,
    slices_of,
    warn_of_exposed_bias,
)
from ._provenance import add_keywords
from ._result import float_type, new_like

_CLIP_SIGMA = 5
# In DN. Bias levels are over 1000, and a superbias's structure is a few.
_RAW_LEVEL = 1000
# In DN, of a level from its usual value.
_LARGEST_DRIFT = 10


def subtract_bias_level(
    ccd: CCDData,
    *,
    bias: CCDData | None = None,
    readout: Readouts | None = None,
    add_keyword: Keywords | None = None,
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
        The amplifiers of a CCD that is not built in, each with its ``prescan``. A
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
    geometry = _geometry(ccd, readout, "image")
    detector = detector_of(ccd.meta, readout)
    if is_level_subtracted(ccd.meta):
        raise AcscteError(
            "The bias level has already been subtracted (BLEVCORR = COMPLETE). Leave "
            "this step, and --bias, out."
        )
    if bias is not None and is_bias_subtracted(ccd.meta):
        raise AcscteError(
            "A bias frame has already been subtracted (BIASCORR or SUBBIAS). Leave bias= "
            "(--bias) out."
        )
    result = new_like(ccd, ccd.data.astype(float_type(ccd.data)), deepcopy(ccd.uncertainty))
    for each in geometry.readouts:
        level = _prescan_level(ccd, each)
        own = _own_pixels(ccd, each, geometry)
        if level is None and (bias is None or not _is_raw(bias, readout)):
            level = _usual_level(ccd, each, detector)
        offset = 0.0
        if bias is not None:
            structure, offset = _placed(
                bias, ccd, each, geometry, readout, keep_level=level is None
            )
            np.subtract(result.data, structure, out=result.data, where=own)
        if level is not None:
            np.subtract(result.data, level, out=result.data, where=own)
            is_as_in_cards = ccd.unit == u.electron or not detector.has_cards_in_electrons
            if gain := 1.0 if is_as_in_cards else _gain(ccd.meta, each):
                record_amplifier_level(result.meta, each.name, (level - offset) * gain)
    add_keywords(result.meta, add_keyword)
    record_bias(result.meta, had_bias_frame=bias is not None)
    return result


def has_bias_level(ccd: CCDData, readout: Readouts | None) -> bool:
    """Say whether this is a raw image whose level `subtract_bias_level` should take."""
    if readout is None:
        return bool(detector_of(ccd.meta).layout) and awaits_bias_subtraction(ccd.meta)
    has_prescan = any(each.prescan for each in checked_readouts(readout, ccd))
    return has_prescan and not is_level_subtracted(ccd.meta)


def has_unmeasurable_level(bias: CCDData, readout: Readouts | None) -> bool:
    """Say whether a bias frame has its level, and no prescan from which to measure it."""
    if not _is_raw(bias, readout):
        return False
    readouts = _geometry(bias, readout, "bias frame").readouts
    return not all(measured_prescan(bias, each).size for each in readouts)


def _geometry(ccd: CCDData, readout: Readouts | None, what: str) -> Geometry:
    require_image(ccd)
    detector = detector_of(ccd.meta, readout)
    if missing := detector.missing_cards(ccd):
        raise AcscteError(
            f"The {what} lacks {', '.join(missing)}, by which its prescan is found. Describe it "
            "with readout=Readout(prescan=...) (--readout)."
        )
    return detector.geometry(ccd)


def _gain(header: Header, readout: Readout) -> float | None:
    if readout.gain or readout.name not in (detector := detector_of(header)).amplifiers:
        return readout.gain
    with collected_warnings():  # The correction warns of a doubtful gain.
        return detector.gain(header, readout.name, header_date(header))


def _is_raw(bias: CCDData, readout: Readouts | None) -> bool:
    if readout is not None:
        return not is_level_subtracted(bias.meta)
    is_high = np.median(np.nan_to_num(bias.data[::31, ::7])) > _RAW_LEVEL
    return bool(awaits_bias_subtraction(bias.meta) or bias.data.dtype.kind == "u" or is_high)


def _own_pixels(ccd: CCDData, readout: Readout, geometry: Geometry) -> Mask:
    """Return where an amplifier read: its section, and its prescan and overscan."""
    own = np.zeros(ccd.shape, bool)
    rows, columns = slices_of(readout.section, ccd.shape)
    if geometry.layout and geometry.origin:
        columns = geometry.layout.columns_read(
            readout, geometry.origin, len(geometry.readouts) == 1
        )
    elif readout.prescan:
        own[slices_of(readout.prescan, ccd.shape)] = True
    own[rows, columns] = True
    return own


def _usual_level(ccd: CCDData, readout: Readout, detector: Detector) -> float:
    """Return the level of an image without a prescan, if its pipeline would assume one."""
    cure = "Give a raw bias frame that still has its level, with bias= (--bias)."
    level = None if ccd.unit == u.electron else detector.usual_bias_level(ccd.meta, readout.name)
    lack = "The raw image has no prescan from which to measure its bias level"
    if level is None:
        raise AcscteError(f"{lack}. {cure}")
    if (median := np.nanmedian(ccd.data)) < level - _LARGEST_DRIFT:
        raise AcscteError(
            f"{lack}, and its median of {median:g} DN is far below the usual level of {level:g} "
            f"DN. Check that it is as the archive gives it. {cure}"
        )
    warn(
        f"The raw image has no prescan, so amplifier {readout.name}'s usual bias level of "
        f"{level:g} DN was subtracted. That can be off by a few electrons, which matters on a "
        f"faint sky. {cure}"
    )
    return level


def _prescan_level(ccd: CCDData, readout: Readout) -> float | None:
    values = measured_prescan(ccd, readout).astype(float)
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


def _origin_on_chip(geometry: Geometry, readout: Readout) -> tuple[int, int]:
    """Return an image's origin for one amplifier's pixels, without any overscan before them."""
    x, y = geometry.origin or (0, 0)
    middle = geometry.layout.middle if geometry.layout else 0
    return x - middle * (readout.amplifier == "right"), y


def _placed(
    bias: CCDData,
    ccd: CCDData,
    readout: Readout,
    geometry: Geometry,
    given: Readouts | None,
    *,
    keep_level: bool,
) -> tuple[Floats, float]:
    """Return one amplifier's part of the bias frame in the pixels and unit of ``ccd``.

    Also return the level that has been taken off a superbias.
    """
    require_image(bias)
    if given is not None and bias.shape != ccd.shape:
        raise AcscteError("The bias frame has another shape than the image. Use its own.")
    require_same_gain(bias, ccd)
    if header_binning(bias.meta) != header_binning(ccd.meta) and given is None:
        raise AcscteError("The bias frame is not binned like the image. Use one that is.")
    warn_of_exposed_bias(bias)
    bias = bias if given else as_read_like(bias, ccd)
    of_bias = geometry if given else _geometry(bias, None, "bias frame")
    own = [readout] if given else [each for each in of_bias.readouts if each.name == readout.name]
    x, y = np.subtract(_origin_on_chip(geometry, readout), _origin_on_chip(of_bias, readout))
    rows = slice(max(y, 0), max(min(bias.shape[0], y + ccd.shape[0]), 0))
    if own and own[0].prescan and not given and rows.start < rows.stop:
        # The level changes along the rows, so take it where the image's was taken.
        own = [
            replace(own[0], prescan=own[0].prescan.replace("*", f"{rows.start + 1}:{rows.stop}"))
        ]
    is_raw = _is_raw(bias, given)
    level = _prescan_level(bias, own[0]) if own else None
    pixels = np.nan_to_num(bias.data.astype(float_type(bias.data)), nan=level or 0.0)
    # A lost pixel of the bias frame tells nothing of the structure.
    pixels[(np.abs(pixels - (level or 0)) > _RAW_LEVEL) & (pixels <= 0)] = level or 0
    placed = np.full(ccd.shape, np.nan, pixels.dtype)
    columns = slice(max(x, 0), max(min(bias.shape[1], x + ccd.shape[1]), 0))
    if own and (part := pixels[rows, columns]).size:
        is_own = _own_pixels(bias, own[0], of_bias)[rows, columns]
        target = placed[rows.start - y :, columns.start - x :][: len(part), : part.shape[1]]
        np.copyto(target, part, where=is_own)
    # A trimmed frame has no prescan or overscan, and needs none.
    exposed = placed[slices_of(readout.section, ccd.shape)]
    if (origin := geometry.origin) and (layout := geometry.layout):
        exposed = exposed[max(-origin[1], 0) : layout.rows - origin[1]]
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
        if not (gain := _gain(ccd.meta, readout)):
            raise AcscteError("The bias frame is in another unit than the image. Convert it.")
        factor = 1 / gain if bias.unit == u.electron else gain
    return placed * factor, 0.0 if is_raw else level * factor
