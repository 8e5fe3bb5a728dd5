"""Tables in the formats that astronomers' programs write.

astropy parses them all. This only tells it the format, since its own guess silently misreads
semicolons, and units under the names (benchmarks/libraries.py).
"""

import gzip
import io
import re
import zlib
from pathlib import Path

from astropy.table import Table

from .._core.cards import lenient
from .._core.errors import AcscteError
from .._core.text import decoded_lines, read_bytes

#: The entry of a table's ``meta`` that names the program whose conventions it follows.
PROGRAM = "written_by"
_BINARY = {b"SIMPLE  =": "fits", b"\x89HDF": "hdf5", b"PAR1": "parquet"}
# What the start of a text file shows of its format.
_MARKS = {
    r"\A# %ECSV": "ascii.ecsv",
    r"(?i)<VOTABLE": "votable",
    r"(?i)<table": "ascii.html",
    r"Byte-by-byte Description": "ascii.cds",
    r"(?m)\A(#\s+1 [A-Z]\w+.*\n)#\s+\d+ [A-Z]": "ascii.sextractor",
    r"(?m)^#N \w": "ascii.daophot",
    r"(?m)\A(\\.*\n)*\|.*\|\n\|[ -]*[cdfilr]": "ascii.ipac",
    r"\\begin\{tabular": "ascii.latex",
    r"\\begin\{deluxetable": "ascii.aastex",
    r"\A=+( =+)+\n": "ascii.rst",
}
# In DOLPHOT's output these come first, and the first magnitude is the 16th.
_DOLPHOT = {1: "extension", 3: "x", 4: "y", 16: "mag"}


def read_table(path: Path) -> Table:
    """Read a table, gzipped or not. Text without column names gets col1, col2 and so on."""
    content = read_bytes(path)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise AcscteError("It is truncated or damaged. Obtain it again.") from None
    kind = next((name for start, name in _BINARY.items() if content.startswith(start)), None)
    lines = [] if kind else decoded_lines(content, path)
    start = "\n".join(lines[:200])
    kind = kind or next((name for mark, name in _MARKS.items() if re.search(mark, start)), None)
    try:
        with lenient():
            if kind is None:
                return _delimited(lines, path)
            if kind.startswith("ascii"):
                return Table.read([*lines, ""], format=kind)
            options = {"use_names_over_ids": True} if kind == "votable" else {}
            source = path if kind in ("hdf5", "parquet") else io.BytesIO(content)
            return Table.read(source, format=kind, **options)
    except Exception as error:  # The table parsers raise many kinds.
        cause = str(error).partition("\n")[0]
        raise AcscteError(
            f"It is not a table ({cause}). Give it a header line and as many columns in each row."
        ) from None


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d[\d.,:]*|\.\d+)([eE][-+]?\d+)?|nan|NaN", text.strip('" ')))


def _delimited(lines: list[str], path: Path) -> Table:
    rows = [line for line in lines if not line.lstrip().startswith("#")]
    comments = [line.strip().lstrip("#") for line in lines[: lines.index(rows[0])]] if rows else []
    # Spreadsheets save empty rows as bare delimiters, and may name the delimiter first.
    rows = [row for row in rows if row.strip(";,|\t ") and not re.fullmatch("sep=.", row)]
    if not rows:
        raise ValueError("it is empty")
    delimiter = next((each for each in ";\t|," if all(each in row for row in rows[-2:])), " ")

    def cells(line: str) -> list[str]:
        parts = line.split() if delimiter == " " else line.strip("|").split(delimiter)
        return [each.strip().strip('"').strip() for each in parts]

    # VizieR puts units, and then dashes, under the names.
    rule = next((n for n, row in enumerate(rows[:3]) if re.fullmatch(r"[-=;,|\t ]+", row)), 0)
    units = cells(rows[1]) if rule == 2 else []
    rows = rows[:1] + rows[rule + 1 :]
    has_names = not all(map(_is_number, filter(None, cells(rows[0]))))
    options = {"delimiter": delimiter, "guess": False, "fast_reader": False}
    kind = "ascii.basic" if has_names else "ascii.no_header"
    if delimiter not in " \t":  # A row may end early, where its last cells are empty.
        kind = "ascii.csv" if has_names else kind
    elif delimiter == "\t":
        width = max(row.count("\t") for row in rows)
        rows = [row.replace("\t", "|") + "|" * (width - row.count("\t")) for row in rows]
        kind, options["delimiter"] = "ascii.csv" if has_names else kind, "|"
    table = Table.read([*rows, ""], format=kind, **options)
    for column, unit in zip(table.itercols(), units, strict=False):
        column.unit = "deg" if unit == "deg" else None
    if not has_names:
        _name_columns(table, [cells(line) for line in comments], path)
    return table


def _name_columns(table: Table, comments: list[list[str]], path: Path) -> None:
    """Take the names from a comment, as numpy and hst1pass write it, or else from DOLPHOT."""
    for words in reversed(comments):
        names = [word.strip(".") for word in words]
        is_whole = len(set(names)) == len(names) == len(table.colnames)
        if is_whole and all(re.match(r"[A-Za-z_]", name) for name in names):
            table.rename_columns(table.colnames, names)
            # Each of hst1pass's columns is a letter, and dots rule its header.
            is_ruled = any(re.search(r"\.\.|hst1pass", "".join(each)) for each in comments)
            if is_ruled and all(len(name) == 1 for name in names):
                table.meta[PROGRAM] = "hst1pass"
            return
    kinds = [column.dtype.kind for column in table.itercols()]
    if len(kinds) >= 11 and kinds[:4] == list("iiff"):
        table.meta[PROGRAM], names_at = "DOLPHOT", dict(_DOLPHOT)
        if (legend := path.with_name(f"{path.name.removesuffix('.gz')}.columns")).is_file():
            text = read_bytes(legend).decode(errors="replace")
            if first := re.search(r"(?m)^(\d+)\. Instrumental .*magnitude", text):
                names_at[int(first[1])] = names_at.pop(16)
        for number, name in names_at.items():
            if number <= len(kinds):
                table[name] = table[f"col{number}"]
