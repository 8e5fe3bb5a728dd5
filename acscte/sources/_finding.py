"""The stars and galaxies of an exposure, and which of them are fit to judge others by."""

from dataclasses import replace

import numpy as np
from astropy.table import Table, vstack
from scipy.spatial import KDTree

from .._core.types import Floats, Mask
from ..observation import Chip, Observation, Region, map_regions, regions_around, whole_regions
from ..psf import Psf, PsfMap
from ._psf_models import finding_psfs
from ._search import SPIKE_FLUX, Found, is_on_spike, search, significance_of
from ._stamps import stamps
from ._star_image import StarImage, Stars

# A source is clear if its highest pixel is this many sigma above the background.
_CLEAR_SIGMA = 10
# A source is crowded by one within so many pixels whose peak is this many times its own.
_CROWDING = {"star": ((6, 0.05), (12, 3.0)), "galaxy": ((10, 0.3),)}
# In pixels. Two regions agree within this on where a source is.
_BORDER = 1.0


def find_sources(observation: Observation, psf: Psf | None = None) -> Table:
    """Return `sources_table` for all the chips. It needs no PSF."""
    psfs = finding_psfs(observation, psf)
    return vstack([search_chip(chip, psfs[n]) for n, chip in observation.chips.items()])


def search_chip(
    chip: Chip,
    psf: PsfMap,
    host: Floats | None = None,
    near: Floats | None = None,
    significance: Floats | None = None,
) -> Table:
    """Return the `sources_table` of a chip; or at least of those ``near`` some rows of x and y.

    Each pixel of any ``significance`` gets that of a star which was not found there, or NaN.
    """

    def search_region(part: Chip, region: Region) -> Table:
        own_host = None if host is None else region.cut_from(host)
        image = StarImage(part, replace(psf, corner=region.corner), own_host)
        found = search(image)
        if significance is not None:
            region.put_into(significance, significance_of(image).clip(-99, 99))
        table = sources_table(image, found)
        table["x"] += region.corner[0]
        table["y"] += region.corner[1]
        return table

    if near is None:
        regions = whole_regions(chip, psf.background_reach)
    else:
        regions = regions_around(chip, near[:, 0], near[:, 1], psf.background_reach, lead_in=0)
    tables = map_regions(search_region, chip, regions)
    return _joined(tables, regions, psf)


def _joined(tables: list[Table], regions: list[Region], psf: PsfMap) -> Table:
    """Return the sources of all regions, each of them once."""
    if len(tables) == 1:
        return tables[0]
    # A source on a border may seem to each of two regions to lie in the other, or in itself.
    own = [
        table[region.owns(table["x"] - _BORDER) | region.owns(table["x"] + _BORDER)]
        for table, region in zip(tables, regions, strict=True)
    ]
    table = vstack(own)
    number = np.repeat(np.arange(len(own)), [len(each) for each in own])
    sources = Stars(*(np.asarray(table[name]) for name in ("flux", "x", "y")))
    first, second = KDTree(sources.places).query_pairs(_BORDER, output_type="ndarray").T
    is_dropped = np.zeros(len(table), bool)
    is_dropped[second[number[first] != number[second]]] = True
    # The spikes of a very bright star reach beyond its region's overlap.
    is_star = np.asarray(table["kind"] == "star")
    for n, region in enumerate(regions):
        afar = sources[is_star & ~region.has(sources.x, sources.y)]
        is_own = is_star & (number == n)
        is_dropped[is_own] |= is_on_spike(sources[is_own], afar[afar.flux > SPIKE_FLUX], psf)
    return table[~is_dropped]


def sources_table(image: StarImage, found: Found) -> Table:
    """List ``chip``, ``x``, ``y``, ``flux``, ``peak`` and ``kind``, which is "star" or "galaxy".

    ``is_clear`` says which are well above the noise, and ``is_isolated`` which of those have no
    disturbing neighbour.
    """
    sources = found.stars + found.galaxies
    kind = np.where(np.arange(len(sources)) < len(found.stars), "star", "galaxy")
    light = stamps(image.residual, sources.x, sources.y, 1)
    light += stamps(image.starlight, sources.x, sources.y, 1)
    peak = np.nan_to_num(light).max(axis=(1, 2))
    # The background has taken up much of a galaxy.
    peak += np.where(kind == "galaxy", image.background.structure[sources.row, sources.column], 0)
    is_clear = peak > _CLEAR_SIGMA * np.sqrt(image.variance[sources.row, sources.column])
    is_isolated = is_clear.copy()
    for name, rules in _CROWDING.items():
        is_isolated &= ~(_is_crowded(sources.places, peak, rules) & (kind == name))
    return Table(
        {
            "chip": np.full(len(sources), image.chip.number),
            "x": sources.x,
            "y": sources.y,
            "flux": sources.flux,
            "peak": peak,
            "kind": kind.astype("U6"),
            "is_clear": is_clear,
            "is_isolated": is_isolated,
        }
    )


def no_sources() -> Table:
    """Return a `sources_table` without rows."""
    numbers = dict.fromkeys(("x", "y", "flux", "peak"), float)
    kinds = {"chip": int, **numbers, "kind": "U6", "is_clear": bool, "is_isolated": bool}
    return Table({name: np.zeros(0, kind) for name, kind in kinds.items()})


def clear_sources(found: Table) -> Table:
    """Return the sources that are well above the noise, the brightest first."""
    clear = found[found["is_clear"]]
    return clear[np.argsort(-clear["peak"])]


def isolated_sources(found: Table, kind: str = "star") -> Table:
    """Return the stars or galaxies that can be measured by themselves, the brightest first."""
    clear = clear_sources(found)
    return clear[clear["is_isolated"] & (clear["kind"] == kind)]


def _is_crowded(places: Floats, peak: Floats, rules: tuple[tuple[int, float], ...]) -> Mask:
    crowded = np.zeros(len(places), bool)
    tree = KDTree(places)
    for radius, ratio in rules:
        pairs = tree.query_pairs(radius, output_type="ndarray")
        for own, other in (pairs.T, pairs.T[::-1]):
            crowded[own[peak[other] > ratio * peak[own]]] = True
    return crowded
