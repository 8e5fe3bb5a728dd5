"""The text files that users edit."""

import codecs
import io
import re
from pathlib import Path

from astropy.table import QTable, Table

from .atomic import atomic_write
from .cards import lenient
from .errors import AcscteError

_MAX_BYTES = 2**28
_TABLE_FORMATS = {".ecsv": "ascii.ecsv", ".fits": "fits", ".csv": "ascii.csv"}


def read_bytes(path: Path) -> bytes:
    """Return the content of a table's file."""
    if path.stat().st_size > _MAX_BYTES:
        raise AcscteError(f"{path} is too large to be a table. Check the name.")
    return path.read_bytes()


def read_lines(path: Path) -> list[str]:
    """Return the lines of a text file that are not blank, however it was saved."""
    return decoded_lines(read_bytes(path), path)


def decoded_lines(content: bytes, path: Path) -> list[str]:
    """Return the same for the content of that file."""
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
    return [line.rstrip() for line in re.split(r"\r\n?|\n", text) if line.strip()]


def ecsv_bytes(table: Table) -> bytes:
    """Return a table as the content of an ECSV file."""
    text = io.StringIO()
    QTable(table).write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def table_format(path: Path) -> str:
    """Return astropy's name for the format that a file's name asks for."""
    if (kind := _TABLE_FORMATS.get(path.suffix.lower())) is None:
        raise AcscteError(f"The name {path} must end in {' or '.join(_TABLE_FORMATS)}.")
    return kind


def write_table(table: Table, path: Path, *, overwrite: bool) -> None:
    """Save a table as ECSV, FITS or CSV, whole or not at all."""
    kind = table_format(path)
    content = io.BytesIO() if kind == "fits" else io.StringIO()
    with lenient():  # FITS has no unit "electron", and astropy keeps it in a comment.
        QTable(table).write(content, format=kind)
    with atomic_write(path, overwrite=overwrite) as file:
        value = content.getvalue()
        file.write(value.encode() if isinstance(value, str) else value)
