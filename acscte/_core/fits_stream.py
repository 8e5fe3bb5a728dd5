"""A FITS file as the bytes of its HDUs.

This is here for safety, more than for speed. astropy opens a truncated file with only a warning,
and so would lose a chip (benchmarks/libraries.py). Reading the bytes in order finds truncation and
absurd sizes before memory is taken, and keeping them lets a writer copy exactly what it does not
change. Against astropy, it saves only about 5% of a batch's time (benchmarks/fits_stream.py).
"""

import gzip
import io
import math
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, TypeAlias

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .cards import card_text, card_value, has_card, lenient, remove_card
from .checks import MAX_PIXELS
from .errors import AcscteError
from .threads import thread_map
from .types import Array

Hdu: TypeAlias = fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU
Writable = BinaryIO | gzip.GzipFile
_BLOCK = 2880
_CARD = 80
_MAX_HEADER_BLOCKS = 10_000
_CHUNK = 2**24
_PIXELS_AT_ONCE = 2**17
_PIXELS_TO_SWAP = 2**20
_INTEGER_CARDS = ("BZERO", "BSCALE", "BLANK")
_NULL_CARDS = ("NPIX1", "NPIX2", "PIXVALUE")
_PLAIN_TYPES = {-32: ">f4", -64: ">f8", 16: ">i2"}


@dataclass
class StoredHDU:
    """One header and data unit as it stands in a file."""

    header: fits.Header
    header_bytes: bytes
    #: With its padding.
    data_bytes: NDArray[np.uint8]

    @property
    def name(self) -> str:
        """The EXTNAME, in capitals."""
        return card_text(self.header, "EXTNAME")

    @property
    def version(self) -> int:
        """The EXTVER."""
        return card_value(self.header, "EXTVER", 1)

    @property
    def is_compressed(self) -> bool:
        """Whether this is a tile-compressed image."""
        return card_value(self.header, "ZIMAGE") is True

    def decode(self) -> Hdu:
        """Return the astropy HDU, with its data loaded."""
        is_primary = self.header_bytes.startswith(b"SIMPLE")
        primary = b"" if is_primary else fits.PrimaryHDU().header.tostring().encode()
        content = b"".join([primary, self.header_bytes, self.data_bytes.data])
        try:
            with lenient():
                hdu = fits.HDUList.fromstring(content)[-1]
                hdu.data  # noqa: B018
        except Exception as error:  # Each decompressor has its own kinds.
            raise AcscteError(
                f"The extension {self.name or 'without a name'} is damaged ({error}). "
                "Obtain the file again."
            ) from None
        return hdu

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an image; empty for a table or a null array."""
        axes = "ZNAXIS" if self.is_compressed else "NAXIS"
        if card_text(self.header, "XTENSION") not in ("", "IMAGE") and axes == "NAXIS":
            return ()
        count = card_value(self.header, axes, 0)
        shape = tuple(self.header[f"{axes}{n}"] for n in range(count, 0, -1))
        return shape if all(shape) else ()

    def image(self, *, keep_bytes: bool) -> tuple[Array, fits.Header]:
        """Return the pixels, in native byte order, and the image's header."""
        stored_type = _PLAIN_TYPES.get(card_value(self.header, "BITPIX"))
        is_scaled = has_card(self.header, "BZERO", "BSCALE", "BLANK")
        if stored_type and self.shape and not (is_scaled or self.is_compressed):
            # Swapping in place spares three copies of a chip.
            buffer = self.data_bytes.copy() if keep_bytes else self.data_bytes
            pixels = buffer.view(stored_type)[: math.prod(self.shape)]
            header = self.header
        else:
            hdu = self.decode()
            pixels = np.array(hdu.data if self.shape else [])
            header = hdu.header
            for keyword in ("CHECKSUM", "DATASUM"):  # Those of a compressed image's table.
                if has_card(self.header, keyword) and not has_card(header, keyword):
                    header[keyword] = ""
        if not keep_bytes:
            self.data_bytes = np.empty(0, np.uint8)
        native = pixels.view(pixels.dtype.newbyteorder("="))
        parts = [slice(n, n + _PIXELS_TO_SWAP) for n in range(0, len(pixels), _PIXELS_TO_SWAP)]
        thread_map(lambda part: np.copyto(native[part], pixels[part]), parts, None)
        return native.reshape(self.shape) if self.shape else native, header

    def copy_to(self, file: Writable) -> None:
        """Write the bytes that were read."""
        file.write(self.header_bytes)
        file.write(self.data_bytes.data)


def image_hdu(data: Array, header: fits.Header, is_primary: bool) -> Hdu:
    """Return an HDU with every card of ``header`` that still applies."""
    with lenient():
        if data is None or data.dtype.kind != "f":
            for keyword in _NULL_CARDS if data is not None else ():
                remove_card(header, keyword)
            hdu = (fits.PrimaryHDU if is_primary else fits.ImageHDU)(data, header)
            hdu.header.update({k: "" for k in ("CHECKSUM", "DATASUM") if k in header})
            return hdu
        for keyword in _INTEGER_CARDS + _NULL_CARDS:
            remove_card(header, keyword)
        layout = {
            "BITPIX": -8 * data.itemsize,
            "NAXIS": 2,
            "NAXIS1": data.shape[1],
            "NAXIS2": len(data),
        }
        for position, (keyword, value) in enumerate(layout.items(), 1):
            if keyword not in header:
                header.insert(position, (keyword, value))
            elif header[keyword] != value:
                header[keyword] = value
        # Given to the constructor, the header would have its first cards rewritten.
        hdu = (fits.PrimaryHDU if is_primary else fits.ImageHDU)(data)
        hdu.header = header
    return hdu


def write_hdu(file: Writable, hdu: Hdu) -> None:
    """Write an astropy image HDU, renewing the checksums that it had."""
    with lenient():
        if "CHECKSUM" in hdu.header:
            hdu.add_checksum()
        elif "DATASUM" in hdu.header:
            hdu.add_datasum()
        file.write(hdu.header.tostring().encode("ascii"))
    if hdu.data is None:
        return
    pixels = hdu.data.reshape(-1)
    # FITS stores unsigned integers as signed ones, less BZERO.
    offset = pixels.dtype.type(card_value(hdu.header, "BZERO", 0))
    for start in range(0, len(pixels), _PIXELS_AT_ONCE):
        part = pixels[start : start + _PIXELS_AT_ONCE]
        part = part - offset if offset else part
        file.write(part.astype(part.dtype.newbyteorder(">")).data)
    file.write(bytes(-pixels.nbytes % _BLOCK))


def read_hdus(file: io.BufferedIOBase) -> list[StoredHDU]:
    """Read every HDU of a FITS file, gzipped or not."""
    is_gzip = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    try:
        return list(_hdus(gzip.GzipFile(fileobj=file) if is_gzip else file))
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise AcscteError("It is truncated or damaged. Obtain it again.") from None


def _hdus(file: io.BufferedIOBase) -> Iterator[StoredHDU]:
    block = file.read(_BLOCK)
    if not block.startswith(b"SIMPLE  ="):
        raise AcscteError("It is not a FITS file. Check the name and the download.")
    # Some writers and transfers leave padding or stray bytes at the end.
    while block and any(start.startswith(block[:8]) for start in (b"SIMPLE  ", b"XTENSION")):
        blocks = [block]
        while blocks[-1] and not _has_end_card(blocks[-1]):
            blocks.append(file.read(_BLOCK) if len(blocks) < _MAX_HEADER_BLOCKS else b"")
        text = b"".join(blocks)
        if len(blocks[-1]) < _BLOCK or not text.startswith((b"SIMPLE", b"XTENSION")):
            raise EOFError
        # FITS allows only printable ASCII in a header, and astropy stops at anything else.
        text = re.sub(b"[^ -~]", b"?", re.sub(b"[\0\t]", b" ", text))
        with lenient():
            header = fits.Header.fromstring(text.decode())
        yield StoredHDU(header, text, _read_data(file, _data_size(header)))
        block = file.read(_BLOCK)
    if len(block) == _BLOCK and block.strip(b"\0 \r\n") and file.read(1):
        raise EOFError  # That much is a damaged extension.


def _has_end_card(block: bytes) -> bool:
    return any(block[i : i + 8] == b"END     " for i in range(0, _BLOCK, _CARD))


def _read_data(file: io.BufferedIOBase, size: int) -> NDArray[np.uint8]:
    # Pages are taken as they are filled, so a false size costs nothing.
    data = np.empty(size + -size % _BLOCK, np.uint8)
    done = _read_in_threads(file, data) if len(data) > _CHUNK else 0
    while done < len(data) and (count := file.readinto(data[done : done + _CHUNK].data)):
        done += count
    if done < size:
        raise EOFError
    data[done:] = 0
    return data


def _read_in_threads(file: io.BufferedIOBase, data: NDArray[np.uint8]) -> int:
    """Fill ``data`` from a plain file, if that can be done at once; return the bytes read."""
    if not (isinstance(file, io.BufferedReader) and hasattr(os, "preadv")):
        return 0
    place = file.tell()

    def read(start: int) -> int:
        return os.preadv(file.fileno(), [data[start : start + _CHUNK // 4].data], place + start)

    if sum(thread_map(read, range(0, len(data), _CHUNK // 4), None)) < len(data):
        return 0
    file.seek(place + len(data))
    return len(data)


def _data_size(header: fits.Header) -> int:
    def count(keyword: str, default: int | None = None) -> int:
        value = card_value(header, keyword, default)
        if not isinstance(value, int) or (value < 0 and keyword != "BITPIX"):
            raise AcscteError(f"The card {keyword} is damaged. Obtain the file again.")
        return abs(value)

    def elements(axes: str) -> int:
        lengths = [count(f"{axes}{n + 1}") for n in range(count(axes, 0))]
        return math.prod(lengths) if lengths else 0

    stored = (elements("NAXIS") + count("PCOUNT", 0)) * count("GCOUNT", 1)
    claimed = max(stored, elements("ZNAXIS"), count("NPIX1", 0) * count("NPIX2", 0))
    if claimed > MAX_PIXELS:
        raise AcscteError(
            f"A header claims {claimed:,} pixels, and the limit is {MAX_PIXELS:,}. "
            "If that is true, cut the image into parts; if not, obtain it again."
        )
    return stored * min(count("BITPIX"), 64) // 8
