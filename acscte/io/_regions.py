"""A DS9 region file as a table, with a row for each region's centre."""

import re
import warnings

import numpy as np
from astropy.table import MaskedColumn, Table

from .._core.errors import AcscteError

#: The entry of ``meta`` that is true if x and y count from the chip's corner, and not the image's.
PHYSICAL = "chip_coordinates"
_SHAPE = re.compile(r"(?i)(^|;|#)\s*[-+]?(circle|point|ellipse|box|annulus|text|polygon|line)\s*\(")
_SYSTEM = re.compile(
    r"(?i)\s*(image|physical|fk4|b1950|fk5|j2000|icrs|galactic|ecliptic|wcs\w?|linear)\s*(;|$)"
)


def is_region_file(lines: list[str]) -> bool:
    """Say whether these lines are DS9's."""
    if lines and lines[0].startswith("# Region file format: DS9"):
        return True
    first = next((line for line in lines if not line.startswith(("#", "global "))), "")
    return bool(_SHAPE.match(first) or (_SYSTEM.match(first) and any(map(_SHAPE.search, lines))))


def read_regions(lines: list[str]) -> Table:
    """Return ``x`` and ``y`` from 0 or ``ra`` and ``dec``, and any ``name``."""
    systems = {found[1].lower() for line in lines if (found := _SYSTEM.match(line))}
    is_physical = systems in ({"physical"}, set())  # That is DS9's default.
    is_mosaic = any(re.match(r"#?\s*tile\s", line) for line in lines)
    if ("physical" in systems and not is_physical) or is_mosaic:
        raise AcscteError(
            "Its regions are in the pixels of several images or systems. Save them in fk5 or icrs."
        )
    if is_physical:
        lines = ["image", *(re.sub(r"(?i)^\s*physical", "image", line) for line in lines)]
    table = Table(_centres(lines))
    table.meta[PHYSICAL] = is_physical
    return table[[name for name in table.colnames if not table[name].mask.all()]]


def _centres(lines: list[str]) -> dict[str, MaskedColumn]:
    from regions import PixCoord, Regions  # It takes a while to import, and few runs need it.

    with warnings.catch_warnings(record=True) as skipped:
        warnings.simplefilter("always")
        regions = Regions.parse("\n".join(lines), format="ds9")
    if causes := [str(each.message) for each in skipped if "skipping" in str(each.message)]:
        raise AcscteError(
            f"A region cannot be read ({causes[0].partition(', skipping')[0]}). Mark each star "
            "with a circle or a point, and save them in fk5, icrs or image."
        )
    if not regions:
        raise AcscteError("It has no regions. Mark each star with a circle or a point.")
    places = np.full((len(regions), 4), np.nan)
    for place, region in zip(places, regions, strict=True):
        centre = getattr(region, "center", None) if region.meta.get("include", True) else None
        if isinstance(centre, PixCoord):
            place[:2] = centre.xy
        elif centre is not None:
            place[2:] = centre.icrs.ra.deg, centre.icrs.dec.deg
    names = [getattr(each, "text", None) or each.meta.get("text", "") for each in regions]
    columns = {
        name: MaskedColumn(values, mask=np.isnan(values))
        for name, values in zip(("x", "y", "ra", "dec"), places.T, strict=True)
    }
    return columns | {"name": MaskedColumn(names, mask=[not name for name in names])}
