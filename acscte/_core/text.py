"""The text files that users edit."""

import codecs
import io
import re
from pathlib import Path

from astropy.table import QTable, Table

from .atomic import atomic_write
from .errors import AcscteError

_MAX_BYTES = 2**28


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


def write_table(table: Table, path: Path, *, overwrite: bool) -> None:
    """Save a table as ECSV, whole or not at all."""
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(ecsv_bytes(table))
