"""Writing tables, such that users' text stays as it is in every format."""

import csv
import io
import re
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time

from .atomic import atomic_write
from .cards import lenient
from .errors import AcscteError, warn

# What a spreadsheet would run. Names such as "+40 123" and "-12.5" are harmless.
_FORMULA = re.compile(r"\s*([=@]|[+-].*[(!|])")
_MOST_FITS_COLUMNS = 999


def ecsv_bytes(table: Table) -> bytes:
    """Return a table as the content of an ECSV file."""
    text = io.StringIO()
    QTable(table).write(text, format="ascii.ecsv")
    return text.getvalue().encode()


def _csv_bytes(table: Table) -> bytes:
    columns = {}
    for name, column in _plain(table).columns.items():
        if column.ndim == 1:
            columns[name] = column.tolist()
            continue
        for number, part in enumerate(column.reshape(len(table), -1).T):
            columns[f"{name}_{number}"] = part.tolist()
    text = io.StringIO()
    names = csv.writer(text, lineterminator="\n")
    names.writerow(map(_not_a_formula, columns))
    # Quotes tell the name "007" from a number.
    rows = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    rows.writerows(map(_not_a_formula, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue().encode()


def _not_a_formula(cell: object) -> object:
    if not (isinstance(cell, str) and _FORMULA.match(cell)):
        return cell
    warn(
        "A spreadsheet would take some text in the table for a formula, so it now starts with an "
        "apostrophe. To keep it as it is, write .ecsv or .fits."
    )
    return f"'{cell}"


def _fits_bytes(table: Table) -> bytes:
    plain = _plain(table)
    if len(plain.columns) > _MOST_FITS_COLUMNS:
        raise AcscteError(f"FITS holds at most {_MOST_FITS_COLUMNS} columns. Write .ecsv instead.")
    for name, column in list(plain.columns.items()):
        if column.dtype.kind == "U":
            plain[name] = np.char.encode(column.filled(""))
        elif column.dtype.kind == "b" and column.mask.any():  # astropy would write "true".
            plain[name] = MaskedColumn(column, dtype=np.int16, fill_value=-1)
        elif column.dtype.kind == "i":  # The usual mark of an empty cell, 999999, may be an id.
            column.fill_value = np.iinfo(column.dtype).min
    plain.rename_columns(plain.colnames, [_as_ascii(name) for name in plain.colnames])
    plain.meta = {key: _as_ascii(value) for key, value in table.meta.items()}
    content = io.BytesIO()
    with lenient():  # FITS has no unit "electron", and astropy keeps it in a comment.
        QTable(_unmasked(plain)).write(content, format="fits")
    return content.getvalue()


def _unmasked(table: Table) -> Table:
    """Keep a mask only where FITS needs one: for the empty cells of whole numbers."""
    for name, column in list(table.columns.items()):
        if isinstance(column, MaskedColumn) and column.dtype.kind == "f":
            table[name] = column.filled(np.nan)
        elif isinstance(column, MaskedColumn) and not column.mask.any():
            table[name] = column.filled()
    return table


def _as_ascii(value: object) -> object:
    if isinstance(value, list):
        return [_as_ascii(each) for each in value]
    return value.encode("ascii", "backslashreplace").decode() if isinstance(value, str) else value


def _plain(table: Table) -> Table:
    """Return a table of masked numbers and text alone."""
    plain = Table()
    for name, column in table.columns.items():
        if isinstance(column, SkyCoord):
            plain[f"{name}.ra"] = MaskedColumn(column.icrs.ra.deg, unit="deg")
            plain[f"{name}.dec"] = MaskedColumn(column.icrs.dec.deg, unit="deg")
            continue
        values = column.isot if isinstance(column, Time) else getattr(column, "value", column)
        data = np.asarray(getattr(values, "unmasked", values))
        plain[name] = MaskedColumn(
            data if data.dtype.kind in "biuf" else data.astype(str),
            mask=getattr(column, "mask", False),
            unit=getattr(column, "unit", None),
        )
    return plain


_WRITERS = {".ecsv": ecsv_bytes, ".fits": _fits_bytes, ".csv": _csv_bytes}


def require_table_name(path: Path) -> None:
    """Raise unless a file's name asks for a format that is written."""
    if path.suffix.lower() not in _WRITERS:
        raise AcscteError(f"The name {path} must end in {' or '.join(_WRITERS)}.")


def write_table(table: Table, path: Path, *, overwrite: bool) -> None:
    """Save a table as ECSV, FITS or CSV, whole or not at all."""
    require_table_name(path)
    content = _WRITERS[path.suffix.lower()](table)
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(content)
