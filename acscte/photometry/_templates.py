"""Reading whatever a user gives as the light under the stars."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TypeAlias

import numpy as np
from astropy.io import fits
from astropy.modeling import Model
from astropy.nddata import CCDData, NDData
from astropy.wcs import WCS

from .._core.cards import card_text, lenient
from .._core.errors import AcscteError, explain, warn
from .._core.types import Array, FilePath, Floats
from ..detector import chip_number
from ..io import Exposure, one_path

OneHost: TypeAlias = NDData | Array | Model
#: An image with or without a WCS, or a model in the chip's pixels; or one for each chip.
Host: TypeAlias = FilePath | Exposure | OneHost | Mapping[int, OneHost]


@dataclass(frozen=True)
class Template:
    """One image or model. It is placed by its WCS, or else lies on the chip's own pixels."""

    light: Floats | Model
    wcs: WCS | None = None
    #: None if it does not say.
    chip: int | None = None


def read_templates(host: Host, exposure_count: int) -> list[Template]:
    """Return the parts of whatever a user gave as ``host``."""
    if isinstance(host, str | PathLike):
        templates = _of_file(host)
    elif isinstance(host, Exposure | Mapping):
        chips = host.chips if isinstance(host, Exposure) else host
        templates = [_of_object(each, number) for number, each in chips.items()]
    else:
        templates = [_of_object(host, None)]
    if exposure_count > 1 and any(each.wcs is None for each in templates):
        raise AcscteError(
            "The host has no sky coordinates, so it fits the pixels of one exposure only. Give an "
            "image with a WCS, or fit each exposure by itself."
        )
    return templates


def _celestial(wcs: object) -> WCS | None:
    return wcs if isinstance(wcs, WCS) and wcs.has_celestial and wcs.naxis == 2 else None


def _without_flagged(image: Floats, flags: Array | None) -> Floats:
    if flags is None or flags.shape != image.shape:
        return image
    return np.where(flags != 0, np.float32(np.nan), image)


def _of_object(host: object, chip: int | None) -> Template:
    if isinstance(host, Model) and host.n_inputs == 2:
        return Template(host, chip=chip)
    pixels = host.data if isinstance(host, NDData) else getattr(host, "value", host)
    if not (isinstance(pixels, np.ndarray) and pixels.ndim == 2 and pixels.dtype.kind in "fiu"):
        raise AcscteError(
            "host must be a FITS file, an image, or a model of astropy in x and y; or a mapping "
            "of chips to images or models."
        )
    image = np.array(pixels, np.float32)
    if (mask := getattr(host, "mask", None)) is not None:
        image[np.broadcast_to(mask, image.shape).astype(bool)] = np.nan
    if isinstance(host, CCDData):
        chip = chip or chip_number(host.meta, 0) or None
    return Template(image, _celestial(getattr(host, "wcs", None)), chip)


def _of_file(name: FilePath) -> list[Template]:
    path = one_path(name)
    try:
        with lenient(), fits.open(path, memmap=False) as hdus:
            images = [hdu for hdu in hdus if hdu.is_image and len(hdu.shape) == 2]
            science = [hdu for hdu in images if hdu.name == "SCI"] or images[:1]
            if card_text(hdus[0].header, "PCTECORR") == "PERFORM":
                warn(f"The host {path.name} still has its trails. Correct it first.")
            flags = {hdu.ver: hdu.data for hdu in images if hdu.name == "DQ"}
            templates = [
                Template(
                    _without_flagged(np.array(hdu.data, np.float32), flags.get(hdu.ver)),
                    _celestial(WCS(hdu.header, hdus)),
                    chip_number(hdu.header, 0) or None,
                )
                for hdu in science
            ]
    except (OSError, ValueError, TypeError, KeyError, EOFError) as error:
        reason = explain(error) if isinstance(error, OSError) else str(error)
        raise AcscteError(f"The host {path} cannot be read. {reason} Give a FITS image.") from None
    if not templates:
        raise AcscteError(f"The host {path} holds no image. Give a FITS image.")
    return templates
