"""Tables of plain text, as programs, spreadsheets and people write them.

astropy's readers give up or guess where a table has a title, units or empty cells, and they turn
the name "007" into a number. So the cells are split here, and keep their text until it is typed.
"""

import csv
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.table import Table

from .._core.errors import AcscteError, warn
from ._cells import empty_cells, is_identifier, is_unit, typed_column, unit_named
from ._programs import name_columns

Rows = list[list[str]]

_DELIMITERS = ";\t|,"
_SAMPLED_ROWS = 50
# Also with a decimal comma, or as an angle or a date.
_NUMERIC = re.compile(r"[-+]?\.?\d[-+\d.,:eEDThdms]*|[-+]?\d+ \d+ [\d.]+")
_RULE = re.compile(r"[-=+:;,|\s]*[-=]{3}[-=+:;,|\s]*|\s*[-=]+( +[-=]+)+\s*")
# A blank line, a spreadsheet's name for its delimiter, or a Markdown fence.
_NO_ROW = re.compile(r" *|sep=.|```\w*")
# A spreadsheet may put quotes around a comment, but then no other cell follows it.
_COMMENT = re.compile(r'(?!#N/A)\s*(#|"#([^"]|"")*"[,;\s]*$)')
# It stands for a line break in a cell, which the csv module takes only between quotes.
_BREAK = "\N{SYMBOL FOR NEWLINE}"
_OPENING_QUOTE = re.compile(r'(?!\s*#)(.*[,;|\s])?"([^"]|"")*$')
_RDB_TYPE = re.compile(r"\d*[NS]")
_LATEX_UNITS = (u.deg, u.hourangle, u.rad, u.arcsec, u.pix, u.mag, u.electron, u.mas / u.yr)


def read_plain_text(lines: list[str], path: Path) -> Table:
    """Read cells that are separated by a delimiter or by spaces, or that lie under a rule."""
    comments, body, skipped = _without_comments(lines)
    if not body:
        raise AcscteError("It is empty. Give it a header line, and a row for each star.")
    rows = _split(body)
    # Spreadsheets save empty rows at both ends. Those in between keep the rows' numbers.
    filled = [number for number, row in enumerate(rows) if any(row)] or [0]
    rows = rows[filled[0] : filled[-1] + 1]
    if (header := _header_row(rows)) is None:
        table = _table([""] * _usual_width(rows), [], rows)
        name_columns(table, [_split([line])[0] for line in comments], path)
        return table
    names, *rows = rows[header:]
    if rows and all(map(_RDB_TYPE.fullmatch, rows[0])):
        del rows[0]
    units = rows.pop(0) if rows and _are_units(rows[0]) else []
    _warn_of_names_like_comments(skipped, names, body[-1], path)
    return _table(names, units, rows)


def _warn_of_names_like_comments(
    skipped: list[str], names: list[str], last_row: str, path: Path
) -> None:
    """Warn of comments among the rows that may be stars with names such as #12."""
    if not is_identifier(names[0]):
        return
    delimiter = _delimiter([last_row])
    doubtful = [line for line in skipped if re.match(r"#\d", line)]
    doubtful = [line for line in doubtful if len(_cells([line], delimiter)[0]) == len(names)]
    if doubtful:
        warn(
            f"{len(doubtful)} line(s) of {path} were taken for comments, such as {doubtful[0]!r}. "
            "If they are rows, put quotes around their first cell. If not, put a space after the #."
        )


def read_latex(lines: list[str]) -> Table:
    """Read a tabular or a deluxetable."""
    text = " ".join(line for line in lines if not line.startswith("%"))
    text = re.sub(r"\\colhead\{(.*?)\}(?=\s*(&|\\\\|\}\s*\\startdata))", r"\1", text)
    text = re.sub(r"\}\s*\\startdata", r"\\\\", text)
    text = re.split(r"\\begin\{tabular\}\{.*?\}|\\tablehead\{", text)[-1]
    text = re.split(r"\\enddata|\\end\{tabular\}", text)[0]
    text = re.sub(r"\\(hline|toprule|midrule|bottomrule)", "", text)
    names, *rows = (
        [cell.strip() for cell in re.split(r"(?<!\\)&", line)]
        for line in text.split("\\\\")
        if line.strip()
    )
    units = []
    if rows and any(rows[0]) and all(re.fullmatch(r"(\$.*(mathrm|\{\}).*\$)?", c) for c in rows[0]):
        known = {unit.to_string("latex_inline"): str(unit) for unit in _LATEX_UNITS}
        units = [known.get(cell, cell) for cell in rows.pop(0)]
    return _table(names, units, rows)


def _joined(lines: list[str]) -> list[str]:
    """Join the lines of any quoted cell that has a line break in it."""
    joined: list[str] = []
    is_open = False
    for line in lines:
        if is_open:
            _refuse_swallowed_row(joined[-1].partition("\n")[0], line)
            joined[-1] += f"\n{line}"
            is_open = line.count('"') % 2 == 0
        else:
            joined.append(line)
            is_open = line.count('"') % 2 == 1 and bool(_OPENING_QUOTE.match(line))
    if is_open:
        raise AcscteError(
            f"A quote is never closed, in the line {joined[-1].splitlines()[0]!r}. Close it."
        )
    return joined


def _refuse_swallowed_row(opening: str, line: str) -> None:
    """Raise if a line within quotes has its numbers where the row that opens them has."""
    own, other = (
        [n for n, cell in enumerate(re.split(r"\s*[,;|\t]\s*| +", each)) if _is_numeric(cell)]
        for each in (opening.partition('"')[0], line.partition('"')[0])
    )
    if len(own) >= 2 and own == other[: len(own)]:
        raise AcscteError(
            f"The quote in the line {opening!r} would take in the next row. Close it, or remove "
            "it; in place of a ditto mark, repeat the text."
        )


def _without_comments(lines: list[str]) -> tuple[list[str], list[str], list[str]]:
    """Return the comments above the table, its own lines, and the comments among those."""
    lines = [line for line in _joined(lines) if not _NO_ROW.fullmatch(line)]
    if lines and lines[0].startswith("!"):  # QDP, which writes NO in an empty cell.
        lines = [re.sub(r"(?<!\S)NO(?!\S)", '""', re.sub("^!", "#", line)) for line in lines]
    comments: list[str] = []
    body: list[str] = []
    skipped: list[str] = []
    for line in lines:
        if not _COMMENT.match(line):
            body.append(line)
        elif body:
            skipped.append(line)
        elif comment := line.strip().lstrip("#").strip():
            comments.append(comment)
    return comments, body, skipped


def _split(lines: list[str]) -> Rows:
    """Return each line's cells. Rules are left out."""
    rules = [line for line in lines[:5] if _RULE.fullmatch(line)]
    # A row of empty cells may look like a rule, but is none unless it is like the first.
    own = [line for line in lines if line not in rules[:2]] or lines
    if rules and (rows := _under_rule(own, rules[0])):
        return rows
    delimiter = _delimiter(own[-_SAMPLED_ROWS:])
    rows = _cells(own, delimiter)
    if delimiter == " ":
        return rows
    # A row may end early, where its last cells are empty.
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


def _under_rule(lines: list[str], rule: str) -> Rows | None:
    """Cut lines where a rule has its gaps, if they all have a gap there."""
    gaps = [match.start() for match in re.finditer(r"(?<=[-=]) +(?=[-=])", rule)]
    if not gaps or any(line[gap : gap + 1].strip() for line in lines for gap in gaps):
        return None
    return [[line[a:b].strip() for a, b in pairwise([0, *gaps, None])] for line in lines]


def _cells(lines: list[str], delimiter: str) -> Rows:
    if delimiter == " ":
        # A comment may follow the cells.
        lines = [re.sub(r'\s#[^"]*$', "", line).replace("\t", " ").strip() for line in lines]
    if delimiter == "|" and all(re.fullmatch(r"\s*\|.*\|\s*", line) for line in lines):
        lines = [line.strip()[1:-1] for line in lines]
    lines = [line.replace("\n", _BREAK) for line in lines]
    # Line by line, so that a stray quote cannot swallow the rows after it.
    rows = (next(csv.reader([each], delimiter=delimiter, skipinitialspace=True)) for each in lines)
    return [[cell.replace(_BREAK, "\n").strip() for cell in row] for row in rows]


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that best separates the numbers in some lines."""
    has_even_words = len({len(row) for row in _cells(lines, " ")}) == 1
    numbers = {}
    for delimiter in _DELIMITERS:
        rows = _cells(lines, delimiter)
        share = sum(len(row) > 1 for row in rows) / len(rows)
        if share == 1 or (share >= 0.5 and not has_even_words):
            numbers[delimiter] = sum(_is_numeric(cell) for row in rows for cell in row)
    return max(numbers, key=numbers.__getitem__, default=" ")


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def _usual_width(rows: Rows) -> int:
    return Counter(map(len, rows[-_SAMPLED_ROWS:])).most_common(1)[0][0]


def _header_row(rows: Rows) -> int | None:
    """Return which row has the names, below any title; None if the numbers come first."""
    numeric = {n for row in rows[-_SAMPLED_ROWS:] for n, c in enumerate(row) if _is_numeric(c)}
    if not numeric:
        return 0
    width = _usual_width(rows)
    ranks = {}
    for number, row in enumerate(rows[:_SAMPLED_ROWS]):
        cells = np.array([cell for n, cell in enumerate(row) if n in numeric], str)
        is_number = [_is_numeric(cell) for cell in cells[~empty_cells(cells)]]
        if len(row) == width and is_number.count(True) > len(numeric) / 2:
            break
        if is_number.count(False) >= len(numeric) / 2:
            ranks[number] = (len(row) == width, is_number.count(False))
    return max(ranks, key=ranks.__getitem__, default=None)


def _are_units(cells: list[str]) -> bool:
    """Say whether a row gives units. VizieR writes h:m:s for a sexagesimal angle."""
    filled = [cell for cell in cells if cell.strip("- ")]
    if not filled:
        return "-" in cells
    units = [cell for cell in filled if is_unit(cell) or re.fullmatch(r".?[hd]:m(:s)?.?", cell)]
    # One alone may be a star's name.
    return len(units) >= 2 and not any(map(_is_numeric, filled))


def _table(names: list[str], units: list[str], rows: Rows) -> Table:
    while any(names) and not names[-1]:  # Each line may end in a delimiter.
        names = names[:-1]
    for number, row in enumerate(rows, 1):
        _check_width(row, number, len(names))
    table = Table()
    for index, given in enumerate(names):
        name = given or f"col{index + 1}"
        cells = [row[index] if index < len(row) else "" for row in rows]
        if name in table.colnames:
            raise AcscteError(f"It has two columns named {name!r}. Rename one.")
        table[name] = typed_column(name, cells)
        if index < len(units) and units[index].strip("- "):
            table[name].unit = unit_named(units[index])
    return table


def _check_width(row: list[str], number: int, width: int) -> None:
    """Raise if a row has too few or too many cells, since any may then be in the wrong column."""
    if any(row[width:]) or (len(row) < width and any(row)):
        raise AcscteError(
            f"Row {number} has {len(row)} cells, and the table has {width} columns. Give each "
            'row every column: write an empty cell as "", and put quotes around text that has '
            "spaces or commas."
        )
