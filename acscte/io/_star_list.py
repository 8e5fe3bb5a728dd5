"""Lists of stars, with each program's column names and pixel origin."""

from collections.abc import Mapping
from os import PathLike
from typing import TypeAlias

import numpy as np
from astropy import units as u
from astropy.coordinates import Angle, SkyCoord
from astropy.table import Table

from .._core import checks
from .._core.errors import AcscteError
from .._core.types import FilePath, Floats
from ._names import one_path
from ._tables import PROGRAM, read_table

StarList: TypeAlias = FilePath | Table | SkyCoord
#: The entry of ``meta`` that is true if x and y count on both chips, stacked as in the file.
STACKED = "chips_stacked"
# In lower case, the best first; with the coordinate of the first pixel's centre.
_PIXELS = {
    ("x", "y"): 0,
    ("x_fit", "y_fit"): 0,
    ("x_centroid", "y_centroid"): 0,
    ("xcentroid", "ycentroid"): 0,
    ("x_center", "y_center"): 0,
    ("x_peak", "y_peak"): 0,
    ("xpsf_image", "ypsf_image"): 1,
    ("xwin_image", "ywin_image"): 1,
    ("x_image", "y_image"): 1,
}
_SKY = (
    ("ra", "dec"),
    ("ra_icrs", "de_icrs"),
    ("alphawin_j2000", "deltawin_j2000"),
    ("alpha_j2000", "delta_j2000"),
    ("_raj2000", "_dej2000"),
    ("raj2000", "dej2000"),
    ("raj2000", "decj2000"),
    ("ra_deg", "dec_deg"),
    ("radeg", "dedeg"),
)
_OTHERS = {
    "chip": ("chip", "ccdchip"),
    "extension": ("extension", "ext_number"),
    "mag": ("mag", "mag_psf", "mag_auto", "mag_aper", "phot_g_mean_mag", "gmag"),
    "flux": ("flux", "flux_fit", "flux_psf", "flux_auto", "flux_aper", "aperture_sum"),
}
_ROLES = ("x", "y", "ra", "dec", *_OTHERS)
# hst1pass tells its columns apart by case. The lower-case ones have no CTE correction.
_HST1PASS = {"x": "xX", "y": "yY", "ra": "rR", "dec": "dD", "mag": "mMwW", "flux": "zZ"}
_ORIGINS = {"hst1pass": 1, "DOLPHOT": 0.5}
# SExtractor and DOLPHOT write 99 and 99.999 for a magnitude that they could not measure.
_NO_MAGNITUDE = 90


def read_star_list(
    source: StarList, *, columns: Mapping[str, str] | None = None, origin: float | None = None
) -> Table:
    """Read a list of stars in the conventions of the program that wrote it.

    It knows the output of DOLPHOT, hst1pass, SExtractor, photutils, Gaia and VizieR. Rows
    without a position are dropped.

    Parameters
    ----------
    source : path-like, `~astropy.table.Table` or `~astropy.coordinates.SkyCoord`
        A file may be gzipped. Sky coordinates are degrees, sexagesimal text or a
        `~astropy.coordinates.SkyCoord` column.
    columns : mapping, optional
        The list's own name for any of "x", "y", "ra", "dec", "chip" (CCDCHIP), "mag" and
        "flux". Unnamed columns are "col1", "col2" and so on.
    origin : float, optional
        The x and y of the centre of the first pixel. The default is the program's: 1 for
        SExtractor and hst1pass, 0.5 for DOLPHOT, and otherwise 0.

    Returns
    -------
    `~astropy.table.Table`
        Those of ``x``, ``y`` (from 0), ``chip``, ``ra``, ``dec`` (degrees) and ``mag`` that
        the list gives. The tests of `acscte.validation` take it as ``stars``.

    Examples
    --------
    >>> from astropy.table import Table
    >>> from acscte import read_star_list
    >>> table = Table({"col": [11.0], "row": [21.0], "F606W": [99.0]})
    >>> names = {"x": "col", "y": "row", "mag": "F606W"}
    >>> read_star_list(table, columns=names, origin=1).as_array().tolist()
    [(10.0, 20.0, nan)]
    """
    is_file = isinstance(source, str | PathLike)
    try:
        table = read_table(one_path(source)) if is_file else _as_table(source)
        return _stars(table, dict(columns or {}), origin)
    except AcscteError as error:
        raise AcscteError(
            f"{source if is_file else 'The star list'} cannot be used. {error}"
        ) from None


def _as_table(source: StarList) -> Table:
    try:
        return (
            Table({"coord": source.reshape(-1)}) if isinstance(source, SkyCoord) else Table(source)
        )
    except (TypeError, ValueError):
        raise AcscteError("Give a file's name, a Table or a SkyCoord.") from None


def _stars(table: Table, given: dict[str, str], origin: float | None) -> Table:
    found = f"Its columns are {', '.join(table.colnames[:40]) or 'none'}."
    for role, name in given.items():
        checks.choice("A key of columns", role, _ROLES)
        if name not in table.colnames:
            raise AcscteError(f"It has no column {name!r}. {found}")
    names, own_origin = _recognised(table)
    for pair, other in ((("x", "y"), ("ra", "dec")), (("ra", "dec"), ("x", "y"))):
        if set(pair) <= set(given):  # The user's choice is the one to use.
            names = {role: name for role, name in names.items() if role not in other}
    if "flux" in given:
        names.pop("mag", None)
    if "x" in given:
        lower = given["x"].lower()
        own_origin = next((at for (x, _), at in _PIXELS.items() if x == lower and at), 0)
    names |= given
    stars = Table(meta={STACKED: table.meta.get(STACKED) or table.meta.get(PROGRAM) == "hst1pass"})
    if {"x", "y"} <= set(names):
        default = _ORIGINS.get(table.meta.get(PROGRAM), own_origin)
        origin = default if origin is None else checks.number("origin", origin)
        for axis in "xy":
            stars[axis] = _numbers(table, names[axis]) - origin
        for role in {"chip", "extension"} & set(names):
            stars[role] = _numbers(table, names[role])
    coordinates = [each for each in table.itercols() if isinstance(each, SkyCoord)]
    if {"ra", "dec"} <= set(names):
        stars["ra"], stars["dec"] = (
            _degrees(table, names["ra"], u.hourangle),
            _degrees(table, names["dec"], u.deg),
        )
    elif coordinates and "x" not in given:
        stars["ra"], stars["dec"] = coordinates[0].icrs.ra.deg, coordinates[0].icrs.dec.deg
    if not stars.colnames:
        raise AcscteError(
            f"It has neither x and y nor ra and dec. {found} Give it a header line, or name the "
            "columns as in columns={'x': 'col1', 'y': 'col2'} (--columns x=col1,y=col2)."
        )
    has_place = np.isfinite([stars[name] for name in stars.colnames]).all(axis=0)
    if "mag" in names:
        magnitudes = _numbers(table, names["mag"])
        stars["mag"] = np.where(np.abs(magnitudes) < _NO_MAGNITUDE, magnitudes, np.nan)
    elif "flux" in names:
        flux = _numbers(table, names["flux"])
        stars["mag"] = -2.5 * np.log10(np.where(flux > 0, flux, np.nan))
    if not has_place.any():
        raise AcscteError("None of its rows has a whole position. Fill them in.")
    return stars[has_place]


def _recognised(table: Table) -> tuple[dict[str, str], float]:
    """Return the column that plays each role, and the origin that goes with its x and y."""
    if table.meta.get(PROGRAM) == "hst1pass":
        present = {
            role: [n for n in letters if n in table.colnames] for role, letters in _HST1PASS.items()
        }
        return {role: each[0] for role, each in present.items() if each}, 0
    spellings: dict[str, list[str]] = {}
    for name in table.colnames:
        spellings.setdefault(name.strip().lower(), []).append(name)
    pixels, sky = (
        next((p for p in pairs if set(p) <= set(spellings)), ()) for pairs in (_PIXELS, _SKY)
    )
    chosen = dict(zip(("x", "y"), pixels, strict=False)) | dict(
        zip(("ra", "dec"), sky, strict=False)
    )
    for role, options in _OTHERS.items():
        if best := next((name for name in options if name in spellings), None):
            chosen[role] = best
    for name in chosen.values():
        if len(spellings[name]) > 1:
            raise AcscteError(f"It has both {' and '.join(spellings[name])}. Keep one.")
    origin = next((at for pair, at in _PIXELS.items() if pair == pixels), 0)
    return {role: spellings[name][0] for role, name in chosen.items()}, origin


def _cells(table: Table, name: str) -> list[str | float | None]:
    column = table[name]
    values = np.ma.masked_array(getattr(column, "value", column), getattr(column, "mask", False))
    if values.ndim > 1:  # Several apertures, say.
        values = values.reshape(len(values), -1)[:, 0]
    return [each.decode() if isinstance(each, bytes) else each for each in values.tolist()]


def _numbers(table: Table, name: str) -> Floats:
    numbers = []
    for row, value in enumerate(_cells(table, name), 1):
        is_missing = value is None or str(value).strip().lower() in (
            "",
            "--",
            "null",
            "indef",
            "n/a",
        )
        try:
            numbers.append(np.nan if is_missing else float(value or 0))
        except (TypeError, ValueError):
            raise AcscteError(
                f"Row {row} has {name} = {str(value)!r}. Write a number, with a decimal point."
            ) from None
    return np.array(numbers)


def _degrees(table: Table, name: str, sexagesimal_unit: u.UnitBase) -> Floats:
    cells = [str(each or "").strip() for each in _cells(table, name)]
    if not any(set(each) & set(": hd") for each in cells):
        unit = table[name].unit or u.deg
        if not unit.is_equivalent(u.deg):
            raise AcscteError(f"Its {name} has the unit '{unit}'. Write it as 'deg'.")
        return (_numbers(table, name) * unit).to_value(u.deg)
    degrees = []
    for row, text in enumerate(cells, 1):
        try:
            degrees.append(Angle(text, sexagesimal_unit).deg if text else np.nan)
        except ValueError:
            raise AcscteError(
                f"Row {row} has {name} = {text!r}, which is no angle. Correct it."
            ) from None
    return np.array(degrees)
