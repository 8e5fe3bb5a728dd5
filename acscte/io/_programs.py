"""The programs whose lists have no header line, or conventions of their own."""

import re
from pathlib import Path

from astropy.table import Table

from .._core.text import read_bytes

#: The entry of a table's ``meta`` that names the program whose conventions it follows.
PROGRAM = "written_by"
HST1PASS = "hst1pass"
DOLPHOT = "DOLPHOT"
DAOPHOT = "DAOPHOT"
# In DOLPHOT's output these come first, and the first magnitude is the 16th.
_DOLPHOT_COLUMNS = {1: "extension", 3: "x", 4: "y", 16: "mag"}
_FEWEST_DOLPHOT_COLUMNS = 11


def name_columns(table: Table, comments: list[list[str]], path: Path) -> None:
    """Take the names from a comment, as numpy and hst1pass write it, or else from DOLPHOT."""
    is_ruled = any(re.search(r"\.\.|hst1pass", "".join(each)) for each in comments)
    # The last comment is the likeliest, unless another has a usual name in it.
    for words in sorted(comments, key=_has_usual_name)[::-1]:
        names = [word.strip(".") for word in words]
        names[0] = names[0] or "col1"  # The sign itself may head the rows' numbers.
        if len(names) != len(table.colnames):
            continue
        # Each of hst1pass's columns is a letter or a digit, and dots rule its header.
        if is_ruled and all(re.fullmatch(r"\w", name) for name in names):
            table.meta[PROGRAM] = HST1PASS
            names = [name + "_" * names[:n].count(name) for n, name in enumerate(names)]
        elif len(set(names)) < len(names) or not all(re.match(r"[^\W\d]", n) for n in names):
            continue
        table.rename_columns(table.colnames, names)
        return
    kinds = [column.dtype.kind for column in table.itercols()]
    if len(kinds) >= _FEWEST_DOLPHOT_COLUMNS and kinds[:4] == list("iiff"):
        _name_dolphots_columns(table, path)


def _has_usual_name(words: list[str]) -> bool:
    return any(word.lower() in ("x", "ra", "flux") for word in words)


def _name_dolphots_columns(table: Table, path: Path) -> None:
    table.meta[PROGRAM] = DOLPHOT
    names = dict(_DOLPHOT_COLUMNS)
    legend = path.with_name(f"{path.name.removesuffix('.gz')}.columns")
    text = read_bytes(legend).decode(errors="replace") if legend.is_file() else ""
    if first := re.search(r"(?m)^(\d+)\. Instrumental .*magnitude", text):
        names[int(first[1])] = names.pop(16)
    count = len(table.colnames)
    for number, name in names.items():
        if number <= count:
            table[name] = table[f"col{number}"]
