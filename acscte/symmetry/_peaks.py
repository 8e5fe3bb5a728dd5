"""Finding bright pixels by rules that treat both sides of them alike."""

import math
from collections.abc import Sequence

import numpy as np

from .._core.masks import pixels_of
from .._core.threads import thread_map
from .._core.types import Array, Floats, Indices
from ..engine import Image
from ._row_sky import SKY_COLUMNS, median_sky
from ._sources import COSMIC_RAY, STAR, WARM_PIXEL, Region, Sources

# A peak is this many sigma above the sky,
_SIGNIFICANCE = 8
# and under this fraction of the full well. Brighter pixels may be near saturation.
_BRIGHTEST = 0.75
# A star has more than this fraction of its peak on every side. A warm pixel has less, within the
# noise, on its left and its right.
_NEIGHBOUR_FRACTION = 0.08
_NEIGHBOURS = ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
# Families are made wider in brightness, in this order,
_FAMILIES_PER_DECADE = (3, 2, 1, 0)
# until those that are large enough hold this fraction of the sources.
_ENOUGH = 0.7
_FEWEST_IN_FAMILY = 16
_MOST_IN_FAMILY = 6000


def find_peaks(regions: Sequence[Region], scenes: Sequence[Image], faintest: float) -> Sources:
    """List the peaks of ``scenes``, the best estimates of the regions without their trails.

    Peaks chosen in a trailed image would favour those that happened to lose little.
    """
    found = thread_map(lambda n: _peaks(regions[n], scenes[n], faintest), range(len(regions)), None)
    region = np.repeat(np.arange(len(found)), [len(each[0]) for each in found])
    row, column, kind, peak = (np.concatenate(part) for part in zip(*found, strict=True))
    families = [_thinned(each) for each in _families(kind, peak)]
    kept = np.concatenate(families) if families else np.zeros(0, np.intp)
    family = np.repeat(np.arange(len(families)), [len(each) for each in families])
    return Sources(regions, region[kept], row[kept], column[kept], kind[kept], peak[kept], family)


def _thinned(family: Indices) -> Indices:
    return family[:: math.ceil(len(family) / _MOST_IN_FAMILY)]


def _families(kind: Indices, peak: Floats) -> list[Indices]:
    """Group sources of one kind and like brightness, leaving out any groups that are too small."""
    best: list[Indices] = []
    for per_decade in _FAMILIES_PER_DECADE:
        brightness = (np.log10(peak) * per_decade).astype(int)
        # One number for each combination; the factor only keeps the digits apart.
        label = kind * 100 + brightness
        groups = [np.flatnonzero(label == value) for value in np.unique(label)]
        families = [each for each in groups if len(each) >= _FEWEST_IN_FAMILY]
        if _members(families) > _members(best):
            best = families
        if _members(best) >= _ENOUGH * len(peak):
            break
    return best


def _members(families: list[Indices]) -> int:
    return sum(len(each) for each in families)


def _peaks(region: Region, scene: Image, faintest: float) -> tuple[Array, ...]:
    """Return the row, the column, the kind and the height of each usable peak."""
    sky = median_sky(scene)
    j, i = _bright_pixels(region, scene, sky, faintest)
    for dy, dx in _NEIGHBOURS:
        is_peak = scene[j, i] > scene[j + dy, i + dx]
        j, i = j[is_peak], i[is_peak]
    level = sky[j, i // SKY_COLUMNS]
    light = {(dy, dx): scene[j + dy, i + dx] - level for dy, dx in ((0, 0), *_NEIGHBOURS)}
    kind = _kinds(light, region.noise)
    is_usable = scene[j, i] < _BRIGHTEST * region.full_well
    if not region.has_warm_pixels:
        is_usable &= kind != WARM_PIXEL
    return j[is_usable], i[is_usable], kind[is_usable], light[0, 0][is_usable]


def _bright_pixels(
    region: Region, scene: Image, sky: Image, faintest: float
) -> tuple[Indices, Indices]:
    """Return the rows and columns of those that stand out from the sky, off the edges."""
    height, width = scene.shape
    # In a crowded image most of the scatter is sources, whose trails are worth having.
    noise = np.minimum(np.sqrt(region.read_noise**2 + sky.clip(0)), region.noise)
    limit = sky + np.maximum(_SIGNIFICANCE * noise, faintest)
    is_bright = scene > np.repeat(limit, SKY_COLUMNS, axis=1)[:, :width]
    if region.gaps is not None:
        is_bright &= ~region.gaps
    j, i = pixels_of(is_bright)
    is_inside = (j > 0) & (j < height - 1) & (i > 0) & (i < width - 1)
    return j[is_inside], i[is_inside]


def _kinds(light: dict[tuple[int, int], Floats], noise: float) -> Indices:
    """Classify peaks by the light at each offset (dy, dx) from them."""
    lit = _NEIGHBOUR_FRACTION * light[0, 0]
    in_row = [light[0, -1], light[0, 1]]
    in_column = [light[-1, 0], light[1, 0]]
    diagonals = [light[-1, -1] + light[1, 1], light[-1, 1] + light[1, -1]]
    is_star = np.min([*in_row, *in_column, *diagonals], axis=0) > lit
    # Only the row tells a warm pixel from a cosmic ray, since the trail is in the column.
    is_sharp = np.max(in_row, axis=0) < lit + 2 * noise
    return np.select([is_star, is_sharp], [STAR, WARM_PIXEL], COSMIC_RAY)
