"""A FITS file as the bytes of its HDUs.

Keeping the bytes lets a writer copy what it does not change exactly. Reading them in
order finds truncation and absurd sizes before memory is taken, in gzipped files too.
"""

import gzip
import io
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

from astropy.io import fits

from ._cards import card_text, card_value, lenient
from ._checks import MAX_PIXELS
from ._errors import AcscteError

_BLOCK = 2880
_CARD = 80
_MAX_HEADER_BLOCKS = 10_000
_CHUNK = 2**26


@dataclass(frozen=True)
class StoredHDU:
    """One header and data unit as it stands in a file."""

    header: fits.Header
    content: bytes

    @property
    def name(self) -> str:
        """The EXTNAME, in capitals."""
        return card_text(self.header, "EXTNAME")

    @property
    def version(self) -> Any:
        """The EXTVER."""
        return card_value(self.header, "EXTVER", 1)

    @property
    def is_compressed(self) -> bool:
        """Whether this is a tile-compressed image."""
        return card_value(self.header, "ZIMAGE") is True

    def decode(self) -> Any:
        """Return the astropy HDU, with its data loaded."""
        content = self.content
        if not content.startswith(b"SIMPLE"):
            content = fits.PrimaryHDU().header.tostring().encode() + content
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


def encode(hdu: Any) -> memoryview:
    """Return the bytes of an astropy HDU, renewing the checksums that it had."""
    is_primary = isinstance(hdu, fits.PrimaryHDU)
    buffer = io.BytesIO()
    with lenient():
        if "CHECKSUM" in hdu.header:
            hdu.add_checksum()
        elif "DATASUM" in hdu.header:
            hdu.add_datasum()
        hdus = fits.HDUList([hdu] if is_primary else [fits.PrimaryHDU(), hdu])
        hdus.writeto(buffer, output_verify="ignore")
    return buffer.getbuffer()[0 if is_primary else _BLOCK :]


def read_hdus(file: BinaryIO) -> list[StoredHDU]:
    """Read every HDU of a FITS file, gzipped or not."""
    is_gzip = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    try:
        return list(_hdus(cast(BinaryIO, gzip.open(file)) if is_gzip else file))
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise AcscteError(
            "The file is truncated or damaged. Obtain it again."
        ) from None


def _hdus(file: BinaryIO) -> Iterator[StoredHDU]:
    block = file.read(_BLOCK)
    if not block.startswith(b"SIMPLE  ="):
        raise AcscteError("This is not a FITS file. Check the name and the download.")
    while block.strip(b"\0 \r\n"):  # Some writers leave padding at the end.
        blocks = [block]
        while not _has_end_card(blocks[-1]):
            if len(blocks) > _MAX_HEADER_BLOCKS:
                raise EOFError
            blocks += _read_exactly(file, _BLOCK)
        text = b"".join(blocks)
        if len(text) % _BLOCK or not text.startswith((b"SIMPLE", b"XTENSION")):
            raise EOFError
        with lenient():
            header = fits.Header.fromstring(
                text.decode("ascii", "replace").replace("\ufffd", "?")
            )
        size = _data_size(header)
        data = _read_exactly(file, size)
        padding = file.read(-size % _BLOCK).ljust(-size % _BLOCK, b"\0")
        yield StoredHDU(header, b"".join([text, *data, padding]))
        block = file.read(_BLOCK)


def _has_end_card(block: bytes) -> bool:
    return any(block[i : i + 8] == b"END     " for i in range(0, _BLOCK, _CARD))


def _read_exactly(file: BinaryIO, size: int) -> list[bytes]:
    """Read in chunks, so that a false size takes no memory."""
    chunks = [file.read(min(_CHUNK, size - done)) for done in range(0, size, _CHUNK)]
    if sum(map(len, chunks)) < size:
        raise EOFError
    return chunks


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
