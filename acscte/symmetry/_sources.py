"""Finding bright pixels by rules that treat both sides of them alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._core.threads import thread_map
from .._core.types import Floats, Indices
from ..engine import Image

WARM_PIXEL, COSMIC_RAY, STAR = range(3)
KINDS = ("warm pixel", "cosmic ray", "star")
DISTANCES = 4
#: A pixel this far above the sky and any trail holds another source.
OTHER_SOURCE_SIGMA = 4

_SKY_COLUMNS, _COLUMNS_FOR_MEAN = 8, 256
_SIGNIFICANCE = 8
# Of the full well. Brighter pixels may be near saturation.
_BRIGHTEST = 0.75
# A star has more than this fraction of its peak on every side, and a warm pixel on none.
_NEIGHBOUR_FRACTION = 0.08
# Families are made wider, in this order, until they hold enough of the sources.
_FAMILIES_PER_DECADE, _ENOUGH = (3, 2, 1, 0), 0.7
_FEWEST_IN_FAMILY, _MOST_IN_FAMILY = 16, 6000


@dataclass(frozen=True)
class Region:
    """Some columns that one amplifier read, as they were read."""

    charge: Image
    #: The rows between the register and the first row.
    rows_skipped: int
    #: The scatter of the sky, with any faint sources, and the read noise; in electrons.
    noise: float
    read_noise: float
    #: Where ``charge`` has stand-ins for unknown pixels.
    gaps: NDArray[np.bool_] | None = None
    #: For each row, the mean fraction of their trail that cosmic rays lack, because some
    #: of them struck during readout.
    missing_trail: Floats | None = None
    #: False after a dark has been subtracted: what is left of a warm pixel has a false trail.
    has_warm_pixels: bool = True
    full_well: float = np.inf

    @property
    def filtered_noise(self) -> float:
        """The read noise for the adaptive filter when trails are measured.

        The more it smooths, the more the correction takes from a trail. With this factor, the
        warm pixels of the independent simulation give their strength within 1%.
        """
        return 0.55 * self.read_noise


@dataclass(frozen=True)
class Sources:
    """Bright pixels, sorted into families of one kind and like brightness."""

    regions: Sequence[Region]
    region: Indices
    row: Indices
    column: Indices
    kind: Indices
    #: Electrons above the sky.
    peak: Floats
    family: Indices

    def __len__(self) -> int:
        return len(self.row)

    @property
    def transfers(self) -> Indices:
        """The number of transfers that each source made."""
        return np.array([each.rows_skipped for each in self.regions])[self.region] + self.row + 1

    @property
    def distance(self) -> Indices:
        """Which of `DISTANCES` equal ranges of transfers each source is in."""
        nearest = min(each.rows_skipped for each in self.regions)
        farthest = max(each.rows_skipped + len(each.charge) for each in self.regions)
        return (self.transfers - 1 - nearest) * DISTANCES // (farthest - nearest)

    @property
    def missing_trail(self) -> Floats:
        """The mean fraction of its trail that each source lacks."""
        missing = np.zeros(len(self), np.float32)
        for n, region in enumerate(self.regions):
            if region.missing_trail is not None:
                own = (self.region == n) & (self.kind == COSMIC_RAY)
                missing[own] = region.missing_trail[self.row[own]]
        return missing

    def columns_of(self, images: Sequence[Image], reach: int) -> Floats:
        """Return ``reach`` pixels on either side of each source; the edge rows repeat."""
        pixels = np.empty((len(self), 2 * reach + 1), np.float32)
        for n, image in enumerate(images):
            own, rows = self._rows(n, reach)
            pixels[own] = image[rows.clip(0, len(image) - 1), self.column[own, None]]
        return pixels

    def above_sky(self, images: Sequence[Image], reach: int) -> Floats:
        """Return the same less the sky of each row; NaN in gaps and off the image."""
        pixels = self.columns_of(images, reach)

        def subtract_sky(n: int) -> None:
            own, rows = self._rows(n, reach)
            inside, columns = rows.clip(0, len(images[n]) - 1), self.column[own, None]
            sky = _mean_sky(images[n], self.regions[n].noise)[inside, columns // _SKY_COLUMNS]
            sky[rows != inside] = np.nan
            if (gaps := self.regions[n].gaps) is not None:
                sky[gaps[inside, columns]] = np.nan
            pixels[own] -= sky

        thread_map(subtract_sky, range(len(images)), None)
        return pixels

    def _rows(self, n: int, reach: int) -> tuple[Indices, Indices]:
        own = np.flatnonzero(self.region == n)
        return own, self.row[own, None] + np.arange(-reach, reach + 1)


def find_peaks(regions: Sequence[Region], scenes: Sequence[Image], faintest: float) -> Sources:
    """List the peaks of ``scenes``, the best estimates of the regions without their trails.

    Peaks chosen in a trailed image would favour those that happened to lose little.
    """
    found = thread_map(lambda n: _peaks(regions[n], scenes[n], faintest), range(len(regions)), None)
    region = np.repeat(np.arange(len(found)), [len(each[0]) for each in found])
    row, column, kind, peak = (np.concatenate(part) for part in zip(*found, strict=True))
    families = [each[:: -(-len(each) // _MOST_IN_FAMILY)] for each in _families(kind, peak)]
    kept = np.concatenate([np.zeros(0, np.intp), *families])
    family = np.repeat(np.arange(len(families)), [len(each) for each in families])
    return Sources(regions, region[kept], row[kept], column[kept], kind[kept], peak[kept], family)


def _families(kind: Indices, peak: Floats) -> list[Indices]:
    """Group sources of one kind and like brightness, leaving out any groups that are too small."""
    best: list[Indices] = []
    for per_decade in _FAMILIES_PER_DECADE:
        label = kind * 100 + (np.log10(peak) * per_decade).astype(int)
        groups = [np.flatnonzero(label == value) for value in np.unique(label)]
        families = [each for each in groups if len(each) >= _FEWEST_IN_FAMILY]
        best = max(best, families, key=lambda each: sum(map(len, each)))
        if sum(map(len, best)) >= _ENOUGH * len(peak):
            break
    return best


def _peaks(region: Region, scene: Image, faintest: float) -> tuple[NDArray[np.number], ...]:
    sky = _sky_beside(scene)
    # In a crowded image most of the scatter is sources, whose trails are worth having.
    noise = np.minimum(np.sqrt(region.read_noise**2 + sky.clip(0)), region.noise)
    limit = sky + np.maximum(_SIGNIFICANCE * noise, faintest)
    is_bright = scene > np.repeat(limit, _SKY_COLUMNS, axis=1)[:, : scene.shape[1]]
    if region.gaps is not None:
        is_bright &= ~region.gaps
    j, i = np.divmod(np.flatnonzero(is_bright), scene.shape[1])
    inside = (j > 0) & (j < len(scene) - 1) & (i > 0) & (i < scene.shape[1] - 1)
    j, i = j[inside], i[inside]
    for dy, dx in ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)):
        is_peak = scene[j, i] > scene[j + dy, i + dx]
        j, i = j[is_peak], i[is_peak]
    level = sky[j, i // _SKY_COLUMNS]
    box = np.array([[scene[j + dy, i + dx] - level for dx in (-1, 0, 1)] for dy in (-1, 0, 1)])
    peak, lit = box[1, 1], _NEIGHBOUR_FRACTION * box[1, 1]
    diagonals = box[0, 0] + box[2, 2], box[0, 2] + box[2, 0]
    is_star = np.min([box[0, 1], box[1, 0], box[1, 2], box[2, 1], *diagonals], axis=0) > lit
    # Only the row tells a warm pixel from a cosmic ray, since the trail is in the column.
    is_sharp = np.maximum(box[1, 0], box[1, 2]) < lit + 2 * region.noise
    kind = np.select([is_star, is_sharp], [STAR, WARM_PIXEL], COSMIC_RAY)
    usable = (scene[j, i] < _BRIGHTEST * region.full_well) & (
        (kind != WARM_PIXEL) | region.has_warm_pixels
    )
    return j[usable], i[usable], kind[usable], peak[usable]


def _mean_sky(image: Image, noise: float) -> Image:
    """Raise the median sky of each row to its mean, since trails are averaged."""
    sky = _sky_beside(image)
    columns = np.arange(0, image.shape[1], max(image.shape[1] // _COLUMNS_FOR_MEAN, 1))
    excess = image[:, columns] - sky[:, columns // _SKY_COLUMNS]
    is_sky = np.abs(excess) < OTHER_SOURCE_SIGMA * noise
    return sky + ((excess * is_sky).sum(axis=1) / np.maximum(is_sky.sum(axis=1), 1))[:, None]


def _sky_beside(image: Image) -> Image:
    """Return, for each block of columns in each row, the sky in the blocks on either side.

    Taking it row by row removes spectra, stripes and gradients.
    """
    if spare := -image.shape[1] % _SKY_COLUMNS:
        image = np.pad(image, ((0, 0), (0, spare)), "reflect")
    ordered = np.sort(image.reshape(len(image), -1, _SKY_COLUMNS), axis=2)
    middle = _SKY_COLUMNS // 2
    doubled = np.pad(ordered[..., middle - 1] + ordered[..., middle], ((0, 0), (1, 1)), "reflect")
    return (doubled[:, :-2] + doubled[:, 2:]) / 4
