"""Users' lists of stars."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from .._cards import lenient
from .._errors import AcscteError
from .._text import read_lines
from ..io import is_fits_name
from ._matching import from_sky, has_sky_wcs, is_on
from ._observation import Observation

_NUMBERS = ("chip", "x", "y", "ra", "dec", "mag", "flux")
_FORM = "Give a header line, and columns x, y (from 0) and chip, or ra and dec in degrees."


def read_star_list(
    source: Any, observation: Observation, *, needs_magnitudes: bool = False
) -> Table:
    """Return ``chip``, ``x``, ``y`` and any ``mag`` of the listed stars on an exposure."""
    name = source if isinstance(source, str | PathLike) else "The star list"
    try:
        columns = _numbers(
            _table(Path(source)) if isinstance(source, str | PathLike) else Table(source)
        )
        stars = _on_chips(columns, observation)
        if "mag" in columns or "flux" in columns:
            with np.errstate(invalid="ignore", divide="ignore"):
                stars["mag"] = (
                    columns["mag"] if "mag" in columns else -2.5 * np.log10(columns["flux"])
                )
        elif needs_magnitudes:
            raise AcscteError("It has no column mag or flux. Add one.")
    except AcscteError as error:
        raise AcscteError(f"{name} cannot be used. {error}") from None
    return stars[np.isfinite(stars["x"])]


def _table(path: Path) -> Table:
    text: Any
    options: dict[str, Any]
    if is_fits_name(path):
        text, options = path, {"format": "fits"}
    else:
        lines = read_lines(path)
        text, options = [*lines, ""], {"format": "ascii.ecsv"}
        if not (lines and lines[0].startswith("# %ECSV")):
            rows = [line for line in lines if not line.lstrip().startswith("#")]
            delimiter = next((each for each in ";\t,|" if rows and each in rows[0]), " ")
            # Spreadsheets save empty rows as bare delimiters.
            text = [row for row in rows if row.strip(f"{delimiter} ")] + ["", ""]
            options = {"format": "ascii.basic", "delimiter": delimiter, "guess": False}
    try:
        with lenient():
            return Table.read(text, **options)
    except FileNotFoundError:
        raise
    except Exception as error:  # The table parsers raise many kinds.
        raise AcscteError(f"It is not a table ({str(error).splitlines()[0]}). {_FORM}") from None


def _numbers(table: Table) -> dict[str, Any]:
    columns = {}
    for given in table.colnames:
        if (name := given.strip().lower()) not in _NUMBERS:
            continue
        if name in columns:
            raise AcscteError(f"It has the column {name} twice. Keep one.")
        column, values = table[given], []
        for row, value in enumerate(column, 1):
            try:
                values.append(np.nan if value is np.ma.masked else float(value))
            except (TypeError, ValueError):
                raise AcscteError(
                    f"Row {row} has {name} = {str(value)!r}. Write a number, with a decimal point."
                ) from None
            if name not in ("mag", "flux") and not np.isfinite(values[-1]):
                raise AcscteError(f"Row {row} has no {name}. Fill it in, or drop the row.")
        in_degrees = name in ("ra", "dec") and column.unit
        if in_degrees and not column.unit.is_equivalent(u.deg):
            raise AcscteError(f"Its {name} has the unit '{column.unit}'. Write it as 'deg'.")
        columns[name] = (values * column.unit).to_value(u.deg) if in_degrees else np.array(values)
    return columns


def _on_chips(columns: dict[str, Any], observation: Observation) -> Table:
    has_pixels, has_sky = ({*pair} <= set(columns) for pair in (("x", "y"), ("ra", "dec")))
    if not (has_pixels or has_sky):
        raise AcscteError(f"It has neither x and y nor ra and dec. {_FORM}")
    if has_pixels and (not has_sky or not has_sky_wcs(observation)):
        if "chip" not in columns and len(observation.chips) > 1:
            raise AcscteError("The exposure has two chips. Add a column chip, with CCDCHIP.")
        chips = columns.get("chip", np.full(len(columns["x"]), observation.first.number))
        if unknown := set(chips) - set(observation.chips):
            raise AcscteError(f"The exposure has no chip {unknown.pop():g}. Use CCDCHIP.")
        return Table({"chip": chips.astype(int), "x": columns["x"], "y": columns["y"]})
    if not has_sky_wcs(observation):
        raise AcscteError("The exposure has no sky coordinates. Give x and y.")
    world = np.column_stack([columns["ra"], columns["dec"]])
    stars = Table(
        {"chip": np.zeros(len(world), int), "x": np.nan * world[:, 0], "y": np.nan * world[:, 0]}
    )
    for number, chip in observation.chips.items():
        xy = from_sky(chip, world)
        inside = is_on(chip, xy)
        stars["chip"][inside] = number
        stars["x"][inside], stars["y"][inside] = xy[inside].T
    return stars
