"""The one way in for users' tables, in the formats that astronomers' programs write.

This tells astropy the format, since its own guess silently misreads semicolons, and units under
the names (benchmarks/libraries.py).
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Column, MaskedColumn, Table, vstack

from .._core import checks
from .._core.cards import lenient
from .._core.errors import AcscteError, warn
from .._core.text import decoded_lines, read_bytes
from ._cells import typed_column
from ._names import one_path
from ._plain_text import read_latex, read_plain_text
from ._programs import DAOPHOT, PROGRAM
from ._regions import is_region_file, read_regions

_BINARY = {b"SIMPLE  =": "fits", b"\x89HDF": "hdf5", b"PAR1": "parquet"}
# In SExtractor's FITS_LDAC, this table holds an image's header.
_LDAC_HEADER = "LDAC_IMHEAD"
# What the start of a text file shows of its format.
_MARKS = {
    r"\A# %ECSV": "ascii.ecsv",
    r"(?is)\A\s*<.*<VOTABLE|\A\s*<VOTABLE": "votable",
    r"(?m)^<HEADER>$": "ascii.tdat",
    r"(?is)\A\s*<.*<table|\A\s*<table": "ascii.html",
    r"(?m)^Byte-by-byte Description": "ascii.cds",
    r"(?m)\A(#\s+1 [A-Z]\w+.*\n)#\s+\d+ [A-Z]": "ascii.sextractor",
    r"(?m)^#N \w": "ascii.daophot",
    r"(?m)\A(\\.*\n)*\|.*\|\n(\|[ -]*(char|date|double|float|int|long|real|[cdfilr])[ -]*)+\|$": (
        "ascii.ipac"
    ),
    r"\\begin\{(tabular|deluxetable)": "latex",
}


@contextmanager
def opened_table(source: object, role: str) -> Iterator[Table]:
    """Yield the table of a file, or a copy of one in memory. Any refusal within names it."""
    is_file = isinstance(source, str | PathLike)
    try:
        table = read_table(one_path(source)) if is_file else _copied(source)  # type: ignore[arg-type]
        checks.count_at_most("rows", len(table), checks.MAX_ROWS)
        yield _with_plain_text(table)
    except AcscteError as error:
        raise AcscteError(f"{source if is_file else role} cannot be used. {error}") from None


def _copied(source: object) -> Table:
    try:
        if isinstance(source, SkyCoord):
            return Table({"coord": source.reshape(-1)})
        return Table.from_pandas(source) if hasattr(source, "isna") else Table(source)
    except (TypeError, ValueError):
        raise AcscteError("Give a file's name, a Table or a SkyCoord.") from None


def _with_plain_text(table: Table) -> Table:
    """Turn bytes and Python objects into text, which every format can hold."""
    for name, column in list(table.columns.items()):
        if not isinstance(column, Column) or column.dtype.kind not in "OSU":
            continue
        if column.dtype.kind != "U":
            cells = [_as_text(each) for each in np.ma.masked_array(column).ravel().tolist()]
            text = np.reshape(np.array(cells, str), column.shape)
            table[name] = MaskedColumn(text, mask=text == "", unit=column.unit)
    return table


def _as_text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)


def read_table(path: Path) -> Table:
    """Read a table, gzipped or not. Text without column names gets col1, col2 and so on."""
    content = read_bytes(path)
    kind = next((name for start, name in _BINARY.items() if content.startswith(start)), None)
    try:
        with lenient():
            if kind == "fits":
                return _read_fits(content, path)
            if kind:
                return Table.read(path, format=kind)
            return _read_text(content, path)
    except (AcscteError, MemoryError):
        raise
    except Exception as error:  # The table parsers raise many kinds.
        cause = str(error).partition("\n")[0]
        raise AcscteError(
            f"It is not a table ({cause}). Give it a header line and as many columns in each row."
        ) from None


def _read_fits(content: bytes, path: Path) -> Table:
    """Stack the tables that have the same columns, such as SExtractor's of each chip."""
    with fits.open(io.BytesIO(content), character_as_bytes=True) as hdus:
        tables = [
            Table.read(hdu)
            for hdu in hdus
            if isinstance(hdu, fits.TableHDU | fits.BinTableHDU) and hdu.name != _LDAC_HEADER
        ]
    if not tables:
        raise AcscteError("It is not a table, but an image. Give a FITS file that holds a table.")
    first, *others = tables
    parts = [first, *(each for each in others if each.colnames == first.colnames)]
    if len(parts) <= len(others):
        warn(
            f"{path} holds tables with different columns, and only those like its first are read. "
            "If the others have stars too, save them as one table."
        )
    if len(parts) == 1:
        return first
    table = vstack(parts, metadata_conflicts="silent")
    if "extension" not in map(str.lower, table.colnames):
        table["extension"] = np.repeat(np.arange(len(parts)) + 1, [len(each) for each in parts])
    return table


def _read_text(content: bytes, path: Path) -> Table:
    if b"<VOTABLE" not in content[:4096].upper():  # That may have a line for each cell.
        checks.count_at_most("lines", content.count(b"\n"), checks.MAX_ROWS)
    lines = decoded_lines(content, path)
    filled = [line.rstrip() for line in lines if line.strip()]
    start = "\n".join(filled[:200])
    kind = next((name for mark, name in _MARKS.items() if re.search(mark, start)), None)
    if kind is None:
        return read_regions(filled) if is_region_file(filled) else read_plain_text(lines, path)
    if kind == "latex":
        return read_latex(filled)
    if kind == "votable":
        return Table.read(io.BytesIO(content), format=kind, use_names_over_ids=True)
    if kind == "ascii.html":
        text = Table.read([*filled, ""], format=kind, converters={"*": str}, fill_values=None)
        return Table([typed_column(name, text[name]) for name in text.colnames])
    table = Table.read(filled, format=kind)
    if kind == "ascii.daophot":
        table.meta[PROGRAM] = DAOPHOT
    return table
