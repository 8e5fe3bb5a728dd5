"""From the extensions of one chip to a complete `CCDData`."""

import re

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.wcs import WCS

from .._core.cards import card_number, card_text, has_card, lenient
from .._core.errors import AcscteError, warn
from .._core.fits_stream import Hdu, StoredHDU
from .._core.types import Array, Header, Unit
from ..detector import (
    STAMP,
    camera_of,
    chip_number,
    is_superbias_in_counts,
    is_superdark,
    reference_role,
    stamp,
)
from ._layout import DISTORTION_NAMES, ERROR_NAMES, FLAG_NAMES, ChipLayout

_UNITS = {
    **dict.fromkeys(("ELECTRON", "ELECTRONS", "E-", "E"), u.electron),
    **dict.fromkeys(("COUNT", "COUNTS", "CT", "ADU", "ADUS", "DN"), u.adu),
}
_UNCERTAINTIES = {
    kind.__name__.upper(): kind
    for kind in (StdDevUncertainty, VarianceUncertainty, InverseVariance)
}
STORAGE_CARDS = re.compile(
    r"SIMPLE|XTENSION|EXTEND|NEXTEND|BITPIX|NAXIS[12]?|[PG]COUNT|BZERO|BSCALE|BLANK"
    r"|EXTNAME|EXTVER|INHERIT|CHECKSUM|DATASUM"
)
_LOOKUP_CARDS = re.compile(r"(CPDIS|CPERR|DP|D2IM|D2IMDIS|D2IMERR)\d(\..*)?|AXISCORR")
# As in CCDData.read, the WCS moves from the header to the wcs attribute.
_WCS_CARDS = re.compile(
    r"WCSAXES|(CRPIX|CRVAL|CDELT|CTYPE|CUNIT|CROTA)\d|(CD|PC|PV)\d_\d+|[AB]P?_(\d+_\d+|ORDER)"
)


class UnknownUnitError(AcscteError):
    """An image whose BUNIT is missing, or is no unit of charge."""


def read_chip(
    hdus: list[StoredHDU], layout: ChipLayout, unit: Unit | None, stored_flags: StoredHDU | None
) -> tuple[CCDData, dict[int, fits.Header]]:
    """Return a chip, and the headers of the extensions that a write will replace."""
    if len(hdus[layout.science].shape) != 2:
        raise AcscteError(
            "Its science extension holds no two-dimensional image. Use a raw or FLT file."
        )
    data, own_header = hdus[layout.science].image(keep_bytes=False)
    headers = {layout.science: own_header}
    header = _merged(hdus[0].header if layout.science else fits.Header(), own_header)
    for position, keyword in enumerate(("NAXIS", "NAXIS1", "NAXIS2")):
        header.insert(position, (keyword, (2, *data.shape[::-1])[position]))
    for keyword, value in camera_of(header).implied_cards(header).items():
        if not card_text(header, keyword):
            header[keyword] = value
    if chip_number(header, -1) < 0 and (version := hdus[layout.science].version) != 1:
        header["EXTVER"] = version  # By which a Readout names this chip.
    wcs = _wcs(own_header, hdus)
    wcs.pixel_shape = data.shape[::-1]
    if not has_card(header, STAMP):
        stamp(header, data.shape, wcs, camera_of(header))
    uncertainty = flags = None
    if layout.error is not None:
        error = hdus[layout.error]
        # A raw file's null ERR of zero means "not yet known".
        if error.shape or card_number(error.header, "PIXVALUE"):
            kind = _UNCERTAINTIES.get(card_text(error.header, "UTYPE"), StdDevUncertainty)
            errors, headers[layout.error] = companion(error, data.shape, np.float32)
            uncertainty = kind(errors, copy=False)
    if stored_flags is not None:
        flags, _ = companion(stored_flags, data.shape, np.int16)
    ccd = CCDData(
        data,
        unit=_unit(header) if unit is None else _unit({"BUNIT": str(unit)}),
        meta=header,
        wcs=wcs,
        uncertainty=uncertainty,
        mask=None if flags is None else flags != 0,
        flags=flags,
    )
    return ccd, headers


def companion(hdu: StoredHDU, shape: tuple[int, ...], null_type: type) -> tuple[Array, fits.Header]:
    """Return the pixels and header of a chip's errors or flags, which may be a null array."""
    if not hdu.shape:
        value: Array = np.array(card_number(hdu.header, "PIXVALUE", 0)).astype(null_type)
        return np.full(shape, value), hdu.header
    if hdu.shape != shape:
        name = hdu.name if hdu.name in (*ERROR_NAMES, *FLAG_NAMES) else "file of flags"
        raise AcscteError(
            f"Its {name} has the shape {hdu.shape}, and its image {shape}. "
            "Cut them alike, or obtain the file again."
        )
    return hdu.image(keep_bytes=hdu.name not in ERROR_NAMES)


def _merged(primary: fits.Header, own: fits.Header) -> fits.Header:
    """Return the cards of both headers, but for those on storage and the WCS."""
    own_keywords = set(own) - {"", "COMMENT", "HISTORY"}
    with lenient():
        cards = [c for c in primary.copy().cards if c.keyword not in own_keywords]
        cards += own.copy().cards
        for card in cards:
            card.verify("silentfix+ignore")
        patterns = (STORAGE_CARDS, _LOOKUP_CARDS, _WCS_CARDS)
        return fits.Header([c for c in cards if not any(p.fullmatch(c.keyword) for p in patterns)])


def _unit(header: Header) -> u.UnitBase:
    if is_superdark(header):  # Whatever its BUNIT says.
        return u.electron / u.s
    if reference_role(header):
        raise AcscteError(
            f"It is a reference file (FILETYPE = {card_text(header, 'FILETYPE')}), and not an "
            "exposure. Leave it out, or give it with references= (--references)."
        )
    text = card_text(header, "BUNIT")
    if not text and is_superbias_in_counts(header):
        return u.adu
    name, _, per = (part.strip() for part in text.replace(" S-1", "/S").partition("/"))
    if name in _UNITS and per in ("", "S", "SEC", "SECOND"):
        return _UNITS[name] / u.s if per else _UNITS[name]
    cause = f"Its BUNIT is {text!r}" if text else "It has no BUNIT"
    raise UnknownUnitError(
        f"{cause}. If the pixels are electrons or ADU, say which with unit= (--unit); "
        "if not, use the raw or FLT file."
    )


def _wcs(header: fits.Header, hdus: list[StoredHDU]) -> WCS:
    """Return the sky WCS; without one, pixel coordinates, by which cutouts still show."""
    if has_card(header, "CTYPE1"):
        tables = [hdu for hdu in hdus if hdu.name in DISTORTION_NAMES]
        filled = [hdu.decode() for hdu in tables if hdu.shape]
        with lenient():
            cards = [c for c in header.copy().cards if not _LOOKUP_CARDS.fullmatch(c.keyword)]
        if filled and (wcs := _parsed_wcs(header, filled)):
            return wcs
        if wcs := _parsed_wcs(fits.Header(cards), []):
            if len(cards) < len(header) and len(filled) == len(tables):
                warn(
                    "The distortion tables that the header names are missing or damaged, "
                    "so the chip's wcs is without them. Run updatewcs to restore them."
                )
            return wcs
        warn("The WCS is invalid, so the chip's wcs is in pixels. Run updatewcs.")
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["PIXEL", "PIXEL"]
    wcs.wcs.name = "pixels as read"
    return wcs


def _parsed_wcs(header: fits.Header, tables: list[Hdu]) -> WCS | None:
    try:
        with lenient():
            # With naxis=2, astropy would stop at units such as 'degrees' before it mends them.
            naxis = (
                2 if card_number(header, "WCSAXES", 2) > 2 or has_card(header, "CTYPE3") else None
            )
            wcs = WCS(header.copy(), fits.HDUList([fits.PrimaryHDU(), *tables]), naxis=naxis)
            return wcs if wcs.naxis == 2 else wcs.sub(2)
    except (ValueError, KeyError, MemoryError, AssertionError, TypeError, AttributeError):
        return None
