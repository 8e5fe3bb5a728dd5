"""The text files that users edit."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from . import checks
from .errors import AcscteError

_GZIP = b"\x1f\x8b"


def read_bytes(path: Path) -> bytes:
    """Return the content of a table's file, unpacked if it is gzipped."""
    with path.open("rb") as file:
        content = file.read(checks.MAX_TABLE_BYTES + 1)
    if content.startswith(_GZIP) and len(content) <= checks.MAX_TABLE_BYTES:
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(checks.MAX_TABLE_BYTES + 1)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise AcscteError(f"{path} is truncated or damaged. Obtain it again.") from None
    if len(content) > checks.MAX_TABLE_BYTES:
        raise AcscteError(
            f"{path} is too large for a table: unpacked, it has over "
            f"{checks.MAX_TABLE_BYTES // 2**20} MB. Check the name, or keep only the rows and "
            "columns that you need."
        )
    return content


def read_lines(path: Path) -> list[str]:
    """Return the lines of a text file that are not blank, however it was saved."""
    return [line.rstrip() for line in decoded_lines(read_bytes(path), path) if line.strip()]


def decoded_lines(content: bytes, path: Path) -> list[str]:
    """Return all the lines in the content of a file."""
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise AcscteError(
            f"Line {line} of {path} is not UTF-8 text. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise AcscteError(f"{path} is not UTF-8 text. Save the file as UTF-8.")
    return re.split(r"\r\n?|\n", text)
