"""The rules by which every table's columns are found and read."""

import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from astropy import units as u
from astropy.coordinates import Angle
from astropy.table import Table
from astropy.time import Time

from .._core import checks
from .._core.errors import AcscteError
from .._core.types import Array, Floats
from ._cells import as_floats, empty_cells, is_number, unit_named

_NAME_AND_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]\s*")
# What else may stand in brackets after a name, and changes nothing.
_NO_UNIT = re.compile(r"(?i)\b(J2000(\.0)?|ICRS|FK5|(hh?|dd?):?mm?:?ss?(\.s+)?)\b")
_NAMES_SHOWN = 40


def _plain_name(name: str) -> str:
    """Return a name in lower case, without any unit in brackets."""
    found = _NAME_AND_UNIT.fullmatch(name)
    return re.sub(r"[\s-]+", "_", (found[1] if found else name).strip().lower())


class Columns:
    """A user's table. An empty cell is NaN, and a refusal names the row and the column."""

    def __init__(self, table: Table, ignored: Collection[str] = ()) -> None:
        self.table = table
        self.usable = {name: table[name] for name in table.colnames if name not in ignored}
        self._spellings: dict[str, list[str]] = {}
        for name in self.usable:
            self._spellings.setdefault(_plain_name(name), []).append(name)

    @property
    def summary(self) -> str:
        """A sentence that names the columns."""
        return f"Its columns are {', '.join(self.table.colnames[:_NAMES_SHOWN]) or 'none'}."

    def chosen(self, given: Mapping[str, str] | None, roles: Collection[str]) -> dict[str, str]:
        """Return the columns that the user has named for some roles."""
        chosen = {}
        for role, name in (given or {}).items():
            checks.choice("A key of columns", role, roles)
            found = name if name in self.table.colnames else self.first([_plain_name(str(name))])
            if found is None:
                raise AcscteError(f"It has no column {name!r}. {self.summary}")
            chosen[role] = found
        return chosen

    def first(self, names: Iterable[str]) -> str | None:
        """Return the column that has the first of some names in lower case, if there is one."""
        spellings = next((self._spellings[n] for n in names if n in self._spellings), None)
        if spellings is None:
            return None
        first, *others = spellings
        if any(self.table[name].tolist() != self.table[first].tolist() for name in others):
            raise AcscteError(
                f"It has both {' and '.join(spellings)}. Keep one, or name the one to use with "
                "columns= (--columns)."
            )
        return first

    def first_pair(self, pairs: Iterable[tuple[str, str]]) -> tuple[str, str] | None:
        """Return the first of some pairs of names in lower case that the table has both of."""
        return next((pair for pair in pairs if set(pair) <= self._spellings.keys()), None)

    def numbers(self, name: str, *units: u.UnitBase) -> Floats:
        """Return a column's values. If it states a unit, that must convert to one of ``units``."""
        values = self._values(name)
        if values.dtype.kind == "U":
            values = self._parsed(name, values)
        values = np.where(np.isfinite(values), values, np.nan)
        if not units or (unit := self._unit(name)) is None:
            return values
        for wanted in units:
            if unit.is_equivalent(wanted):
                return values * unit.to(wanted)
        if isinstance(unit, u.UnrecognizedUnit):
            raise AcscteError(
                f"Its {name} has the unit '{unit}', which is unknown. Convert it to '{units[0]}' "
                "if it is not that, and write that unit or none."
            )
        raise AcscteError(f"Its {name} has the unit '{unit}'. Convert it to '{units[0]}'.")

    def degrees(self, name: str, *, is_right_ascension: bool) -> Floats:
        """Return a column of decimal or sexagesimal angles."""
        values = self._values(name)
        if values.dtype.kind == "U" and not all(map(is_number, values[~empty_cells(values)])):
            degrees = self._sexagesimal(name, values, is_right_ascension)
        else:
            degrees = self.numbers(name, u.deg)
        low, high = (-180, 360) if is_right_ascension else (-90, 90)
        for row in np.flatnonzero((degrees < low) | (degrees > high))[:1]:
            raise self._bad_cell(
                name, row, f"That is not from {low} to {high} degrees. Correct it."
            )
        return degrees

    def dates(self, name: str) -> Floats:
        """Return the MJDs of a column of ISO dates, MJDs or times."""
        if isinstance(column := self.table[name], Time):
            return np.where(column.mask, np.nan, column.unmasked.mjd)
        text = self._values(name).astype(str)
        days = np.full(len(text), np.nan)
        rows = np.flatnonzero(~empty_cells(text))
        cells, first, which = np.unique(text[rows], return_index=True, return_inverse=True)
        known = np.empty(len(cells))
        for n in np.argsort(first):
            cell = str(cells[n])
            try:
                known[n] = checks.mjd("A date", float(cell) if is_number(cell) else cell)
            except AcscteError as error:
                raise self._bad_cell(name, rows[first[n]], str(error)) from None
        days[rows] = known[which]
        return days

    def years(self, name: str) -> Floats:
        """Return a column of Julian years, which may be written as in J2016.0."""
        values = self._values(name)
        if values.dtype.kind == "U":
            return self._parsed(name, np.char.lstrip(values, "J"))
        return self.numbers(name, u.yr)

    def matching(self, pattern: str) -> list[str]:
        """Return those of the names in lower case that match a regular expression."""
        return [name for name in self._spellings if re.fullmatch(pattern, name)]

    def _unit(self, name: str) -> u.UnitBase | None:
        """Return the unit that a column or its name states."""
        if str(unit := getattr(self.table[name], "unit", None) or "") not in ("", "---"):
            return unit_named(str(unit))
        if not (found := _NAME_AND_UNIT.fullmatch(name)):
            return None
        # Text that is not understood is an unknown unit, which the caller refuses.
        text = _NO_UNIT.sub("", found[2]).strip(" ,;")
        return unit_named(text) if text else None

    def _values(self, name: str) -> Array:
        """Return floats or text, with NaN or nothing in the empty cells."""
        column = self.table[name]
        values = getattr(column, "value", column)
        data = np.asarray(getattr(values, "unmasked", values))
        is_empty = np.broadcast_to(getattr(column, "mask", False), data.shape)
        if data.dtype.kind in "iuf":
            data = np.where(is_empty, np.nan, data.astype(float))
        else:
            data = np.where(is_empty, "", np.char.strip(data.astype(str)))
        # Of several apertures, say, the first is taken.
        return data.reshape(len(data), -1)[:, 0] if data.ndim > 1 else data

    def _parsed(self, name: str, text: Array) -> Floats:
        rows = np.flatnonzero(~empty_cells(text))
        for row in rows:
            if not is_number(text[row]):
                raise self._bad_cell(name, row, "Write a plain number, such as 2 or 2.5.")
        numbers = np.full(len(text), np.nan)
        numbers[rows] = as_floats(text[rows].tolist())
        return numbers

    def _sexagesimal(self, name: str, text: Array, is_right_ascension: bool) -> Floats:
        degrees = np.full(len(text), np.nan)
        unit = u.hourangle if is_right_ascension else u.deg
        says_degrees = is_right_ascension and self._unit(name) == u.deg
        for row in np.flatnonzero(~empty_cells(text)):
            cell = str(text[row])
            if not is_number(cell):
                if says_degrees and not re.search("[hd\N{DEGREE SIGN}]", cell):
                    raise self._bad_cell(
                        name,
                        row,
                        "That looks like hours, and the column's unit is degrees. Remove the unit "
                        "if it is hours, or else write decimal degrees.",
                    )
                try:
                    degrees[row] = Angle(cell, unit).deg
                except (ValueError, u.UnitsError):
                    raise self._bad_cell(name, row, "That is no angle. Correct it.") from None
            elif is_right_ascension and abs(float(cell)) <= 24:
                raise self._bad_cell(
                    name,
                    row,
                    "Other rows are sexagesimal, so that could be hours or degrees. Write every "
                    "row in the same way.",
                )
            else:
                degrees[row] = float(cell)
        return degrees

    def _bad_cell(self, name: str, row: int | np.integer, cure: str) -> AcscteError:
        return AcscteError(f"Row {row + 1} has {name} = {str(self._values(name)[row])!r}. {cure}")


def add_users_columns(result: Table, own: Table) -> None:
    """Append a user's columns. Any whose name is taken, in either case, gets the suffix _input."""
    taken = {name.lower() for name in result.colnames}
    for name, column in own.columns.items():
        new_name = name
        while new_name.lower() in taken or (new_name != name and new_name in own.colnames):
            new_name += "_input"
        if getattr(column, "dtype", np.dtype(float)).kind == "U":
            column = column.copy()
            column.unit = None  # Text is no quantity.
        result[new_name] = column
