"""Where an image lies on its chip, also after it has been cut.

Slicing, `ccdproc.trim_image` and `~astropy.nddata.Cutout2D` move the WCS but not LTV1
and LTV2. So `read_exposure` stamps the header with the shape, LTV and WCS reference
pixel that belong together, and a cutout shows as a shift of the reference pixel.
"""

import numpy as np
from astropy.wcs import WCS

from .._core.cards import card_number, card_value, has_card, set_card
from .._core.errors import AcscteError, warn
from .._core.types import Array, Floats, Header, Indices, Mask
from ._interface import Detector

STAMP = "CTEFRAME"

# CENTERA counts raw pixels, and in real files is up to 56 of them from where LTV implies.
_CENTRE_TOLERANCE = 60
# Calibrated frames start at multiples of this, but for the oldest subarrays.
_APERTURE_STEP = 512


def stamp(header: Header, shape: tuple[int, ...], wcs: WCS, detector: Detector) -> None:
    """Record that this shape, the header's LTV and this WCS belong together, if they do."""
    sky_wcs = wcs if wcs.has_celestial else None
    if _sign_of_cutout(header, np.array(shape[::-1]), _ltv(header), sky_wcs, detector):
        return
    numbers = [*shape[::-1], *_ltv(header), *wcs.wcs.crpix]
    text = " ".join(f"{n:.10g}" for n in numbers) + f" {_pixel_area(wcs):.4g}"
    set_card(header, STAMP, text, "as read")


def original_shape(header: Header, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape that the image had before any cutout that the stamp can show."""
    stamped = _stamped(header)
    return shape if stamped is None else (int(stamped[1]), int(stamped[0]))


def place_as_read(
    header: Header, shape: tuple[int, ...]
) -> tuple[tuple[int, int], tuple[int, ...]]:
    """Return the chip's (column, row) of the first pixel, and the shape, before any cutout."""
    stamped = _stamped(header)
    ltv = _ltv(header) if stamped is None else stamped[2:4]
    return (-round(ltv[0]), -round(ltv[1])), original_shape(header, shape)


def chip_origin(
    header: Header, shape: tuple[int, ...], wcs: WCS, detector: Detector
) -> tuple[int, int]:
    """Return the chip's (column, row), from 0, of the image's first pixel."""
    ltv = _ltv(header)
    size = np.array(shape[::-1])
    stamped = _stamped(header)
    if stamped is None:
        if sign := _sign_of_cutout(header, size, ltv, wcs, detector):
            raise _lost(sign)
    elif (size != stamped[:2]).any() or _is_shifted(stamped, ltv, wcs):
        ltv = _ltv_after_cutout(stamped, size, ltv, wcs)
    first_size, first_ltv = (size, ltv) if stamped is None else (stamped[:2], stamped[2:4])
    _warn_of_unrecorded_cutout(header, first_size, first_ltv, detector)
    if not np.allclose(ltv, np.round(ltv), rtol=0, atol=1e-3):
        raise _lost(f"it starts between pixels, at LTV = ({ltv[0]:g}, {ltv[1]:g})")
    return -round(ltv[0]), -round(ltv[1])


def _ltv(header: Header) -> Floats:
    return np.array([card_number(header, f"LTV{axis}", 0.0) for axis in (1, 2)])


def _stamped(header: Header) -> Floats | None:
    text = card_value(header, STAMP)
    if text is None:
        return None
    try:
        return np.array(str(text).split(), dtype=float).reshape(7)
    except ValueError:
        raise _lost(f"its {STAMP} card is damaged") from None


def _pixel_area(wcs: WCS) -> float:
    return abs(float(np.linalg.det(wcs.pixel_scale_matrix)))


def _is_shifted(stamped: Floats, ltv: Floats, wcs: WCS) -> bool:
    """Say whether the WCS alone has moved by whole pixels, as no new solution would."""
    if wcs is None or not np.allclose(ltv, stamped[2:4]):
        return False
    shift = stamped[4:6] - wcs.wcs.crpix
    return bool(np.round(shift).any() and np.allclose(shift, np.round(shift), rtol=0, atol=1e-3))


def _ltv_after_cutout(stamped: Floats, size: Indices, ltv: Floats, wcs: WCS) -> Floats:
    old_size, old_ltv, old_crpix = stamped[:6].reshape(3, 2)
    user_moved_ltv = not np.allclose(ltv, old_ltv)
    if wcs is None:
        if user_moved_ltv:
            return ltv
        raise _lost("its shape has changed, and it has no WCS that shows how")
    is_parents = wcs.pixel_shape is not None and (size != wcs.pixel_shape).any()
    if is_parents and np.allclose(old_crpix, wcs.wcs.crpix):
        if user_moved_ltv:
            return ltv
        raise _lost("it is a cutout that still has the WCS of the whole image")
    if not np.isclose(_pixel_area(wcs), stamped[6], rtol=0.05, atol=0):
        raise _lost("its pixels have been binned or resampled")
    start = old_crpix - wcs.wcs.crpix
    if (start < -1e-3).any() or (start + size > old_size + 1e-3).any():
        raise _lost("by its WCS it is flipped, or reaches beyond the image that was read")
    if user_moved_ltv and not np.allclose(ltv, old_ltv - start, rtol=0, atol=1e-3):
        raise _lost("its WCS and its LTV1 and LTV2 show different cutouts")
    return old_ltv - start


def _sign_of_cutout(
    header: Header, size: Indices, ltv: Floats, wcs: WCS, detector: Detector
) -> str | None:
    """Return what shows that an image without a stamp has been cut, if anything does."""
    if has_card(header, "TRIMIM", "TRIM_IMAGE"):
        return "trim_image has cut it (card TRIMIM) without updating LTV"
    if (_pair(header, "NAXIS", size) != size).any():
        return "its shape differs from NAXIS1 and NAXIS2, so LTV is out of date"
    # Once a slice has been saved, only the cards from the telescope can show it.
    read_out = _size_read_out(header, size, detector)
    if wcs is not None and (read_out > size).any():
        ltv_is_unmoved = _is_as_read_out(header, read_out, ltv).all()
        moved = wcs.wcs.crpix - np.ceil(read_out / 2)
        before = ltv - moved
        ltv_followed = (before % _APERTURE_STEP == 0) & _is_as_read_out(header, read_out, before)
        if ltv_is_unmoved and not (ltv_followed | (moved == np.maximum(ltv, 0))).all():
            return "it is smaller than SIZAXIS, and its WCS has moved but not LTV"
    return None


def _warn_of_unrecorded_cutout(
    header: Header, size: Floats, ltv: Floats, detector: Detector
) -> None:
    """Warn of a cutout that changed no card, which looks like one at the first pixel."""
    read_out = _size_read_out(header, size, detector)
    is_unmoved = _is_as_read_out(header, read_out, ltv)
    if (size < read_out).any() and is_unmoved.all() and not (ltv % _APERTURE_STEP).any():
        warn(
            "The image is smaller than SIZAXIS1 and SIZAXIS2, and is taken to start at the first "
            "pixel that was read out. If so, update those cards; if not, update LTV1 and LTV2."
        )


def _is_as_read_out(header: Header, read_out: Floats, ltv: Floats) -> Mask:
    """Say for each axis whether ``ltv`` is about where CENTERA has the readout begin."""
    corner = _pair(header, "CENTERA", read_out / 2) - read_out / 2
    return np.abs(corner + ltv) <= _CENTRE_TOLERANCE


def _size_read_out(header: Header, size: Array, detector: Detector) -> Floats:
    return _pair(header, "SIZAXIS", size) if detector.updates_sizaxis else size


def _pair(header: Header, keyword: str, default: Array) -> Floats:
    cards = [card_number(header, f"{keyword}{axis}") for axis in (1, 2)]
    return default if None in cards else np.array(cards)


def _lost(reason: str) -> AcscteError:
    return AcscteError(
        f"The image's distance to the register is unknown: {reason}. Correct before "
        "cutting; or slice the CCDData that read_exposure gives, as in ccd[1800:2000]; or give "
        "the distance, as in readout=Readout(chip=2, name='C', register='bottom', "
        "amplifier='left', parallel_offset=..., serial_offset=...) (--readout)."
    )
