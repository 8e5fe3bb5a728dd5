"""One chip of a pipeline's reference file, without the memory that the whole file takes."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits

from .._core.cards import card_number, card_text, lenient
from .._core.errors import AcscteError
from .._core.types import Array, Floats
from ..detector import chip_number


@contextmanager
def _opened(path: Path) -> Iterator[fits.HDUList]:
    try:
        with lenient(), path.open("rb") as file, fits.open(file) as hdus:
            yield hdus
    except AcscteError:
        raise
    except (OSError, ValueError, TypeError, EOFError, zlib.error) as error:
        raise AcscteError(
            f"The reference file {path} cannot be read ({error}). Obtain it again."
        ) from None


def reference_header(path: Path) -> fits.Header:
    """Return a reference file's primary header."""
    with _opened(path) as hdus:
        return hdus[0].header


def read_reference(path: Path, kind: str, chip: int | None) -> tuple[fits.Header, Floats, Array]:
    """Return the header, the pixels and the flags of a chip; of the first, if that is None.

    The arrays are mapped from a plain file, so they take memory only while they are in use.
    """
    with _opened(path) as hdus:
        primary = hdus[0].header
        images = [hdu for hdu in hdus if hdu.name == "SCI"]
        for science in images:
            header = primary.copy()
            header.update(science.header)
            if chip in (None, chip_number(header, -1)):
                break
        else:
            wanted = "a SCI extension" + (f" with CCDCHIP = {chip}" if images else "")
            raise AcscteError(f"The {kind} {path.name} lacks {wanted}. Obtain it again.")
        pixels = _array_of(science, np.float32)
        own = [hdu for hdu in hdus if hdu.name == "DQ" and hdu.ver == science.ver]
        flags = _array_of(own[0], np.int16) if own else np.zeros((1, 1), np.int16)
        if pixels.ndim != 2 or card_text(header, "XTENSION") == "BINTABLE":
            raise AcscteError(f"The {kind} {path.name} holds no image. Obtain it again.")
        return header, pixels, np.broadcast_to(flags, pixels.shape)


def _array_of(hdu: fits.ImageHDU, kind: type) -> Array:
    """Return an extension's pixels, also if it is a null array."""
    if hdu.data is not None:
        return hdu.data
    shape = [int(card_number(hdu.header, f"NPIX{axis}", 1)) for axis in (2, 1)]
    return np.full(shape, card_number(hdu.header, "PIXVALUE", 0), kind)
