"""What the text in a table's cells means: nothing, a number, a unit or a name."""

import re
from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.table import MaskedColumn

from .._core.types import Array, Mask

_EMPTY = ("", "-", "--", "...", "null", "none", "nan", "na", "n/a", "#n/a", "indef")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?i)(^|[_ ])(id|name|designation|label|object|target|star)$|ID$")
# A leading zero, or more digits than a float holds.
_CODE = re.compile(r"[-+]?(0\d+|\d{16,})")
_UNIT_WORDS = {
    **dict.fromkeys(("degree", "degrees"), u.deg),
    **dict.fromkeys(("h", "hr", "hour", "hours"), u.hourangle),
    **dict.fromkeys(("px", "pixels"), u.pix),
    **dict.fromkeys(("e", "e-", "electrons"), u.electron),
    **dict.fromkeys(("e-/pix", "e-/pixel", "electrons/pixel"), u.electron / u.pix),
    "radians": u.rad,
    "counts": u.count,
}


def empty_cells(text: Array) -> Mask:
    """Say which cells hold no value. Fortran fills a cell with stars if its number is too long."""
    return np.isin(np.char.lower(np.char.strip(text, " *")), _EMPTY)


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, as programs write them."""
    return bool(_NUMBER.fullmatch(cell))


def is_identifier(name: str) -> bool:
    """Say whether a column of this name holds names, even if they look like numbers."""
    return bool(_IDENTIFIER.search(name))


def as_floats(cells: Sequence[str]) -> list[float]:
    """Return the values of cells that are numbers. Fortran writes D for an exponent."""
    return [float(cell.lower().replace("d", "e")) for cell in cells]


def typed_column(name: str, cells: Sequence[str]) -> MaskedColumn:
    """Return cells as numbers, unless that would change how a name or a code is written."""
    text = np.char.strip(np.array(cells, str))
    is_empty = text == "" if is_identifier(name) else empty_cells(text)
    filled = text[~is_empty].tolist()
    if not filled and np.char.startswith(text, "*").any():  # Stars alone may be grades.
        return MaskedColumn(text, name, mask=text == "")
    values: Array | None = None
    if all(re.fullmatch(r"0|-?[1-9]\d{0,18}", cell) for cell in filled):
        if max((abs(int(cell)) for cell in filled), default=0) < 2**63:
            values = np.array([int(cell) for cell in filled], np.int64)
    elif not is_identifier(name) and all(map(_is_measurement, filled)):
        values = np.array(as_floats(filled))
    if values is None:
        return MaskedColumn(text, name, mask=text == "")
    column = np.zeros(len(text), values.dtype)
    column[~is_empty] = values
    return MaskedColumn(column, name, mask=is_empty)


def _is_measurement(cell: str) -> bool:
    return is_number(cell) and not _CODE.fullmatch(cell)


def unit_named(text: str) -> u.UnitBase:
    """Return the unit that users mean by some text. It may be an unrecognised one."""
    text = text.strip("[]() ")
    return _UNIT_WORDS.get(text.lower()) or u.Unit(text, parse_strict="silent")


def is_unit(text: str) -> bool:
    """Say whether some text names a unit."""
    if is_number(text.strip("[]() ")):
        return False
    return not isinstance(unit_named(text), u.UnrecognizedUnit)
