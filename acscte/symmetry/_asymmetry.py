"""The pixels behind sources minus those ahead of them."""

from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.table import QTable

from .._core.compile import kernel
from .._core.types import Array, Floats, Indices, Mask
from ..engine import Image
from ._row_sky import OTHER_SOURCE_SIGMA
from ._sources import DISTANCES, KINDS, Sources

#: Trails are averaged from each of these lags to just before the next.
LAG_EDGES = {
    "parallel": np.array([1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 31, 40, 50, 63, 80, 101]),
    "serial": np.array([1, 2, 3, 4, 6, 9, 13, 21]),
}
# A bin with fewer sources is left out of the table.
_FEWEST_SHOWN = 10
# Where cosmic rays lack more than this fraction of their trails,
_MUCH_MISSING = 0.05
# this many of their first lags are left out.
_HEAD_LAGS = 3
#: A generous limit on a trail grows as this power of its source,
TRAIL_GROWTH = 0.8
#: and falls as this power of the lag.
TRAIL_DECAY = 1.3
_LARGEST_TRAIL = 1.5


class Asymmetry:
    """Averages over bins of sources, with the axes family, range of lags and distance."""

    def __init__(self, sources: Sources, edges: Indices) -> None:
        self.sources = sources
        self.edges = edges
        #: The longest lag.
        self.reach = int(edges[-1]) - 1
        self.widths = np.diff(edges)
        self.lags = (edges[1:] + edges[:-1] - 1) / 2
        self.bin = sources.family * DISTANCES + sources.distance
        self.families = int(sources.family.max(initial=-1)) + 1
        self._missing_trail = sources.missing_trail
        #: For each source and lag, whether it is used.
        self.is_clear = np.ones((len(sources), self.reach), bool)

    def pixels(self, images: Sequence[Image]) -> Floats:
        """Return each source's column in these versions of the regions, less the sky."""
        return self.sources.above_sky(images, self.reach)

    def expected(self, change: Floats, chosen: Indices | slice = slice(None)) -> Floats:
        """Return the part of a correction that the sources need.

        A cosmic ray that struck during readout made fewer transfers, so it needs only a part.
        """
        # The correction also makes such a ray too bright, and so takes yet more trail from it.
        # A trail grows as the root of its source, which gives a factor 1/2, and the mean over
        # where the ray struck gives 1/3.
        restored = np.nan_to_num(change[:, self.reach] / self.sources.peak[chosen]).clip(0, 1)
        not_needed = self._missing_trail[chosen] * (1 + restored / 6)
        return change * (1 - not_needed)[:, None]

    def avoid_heads_of_readout_rays(self) -> None:
        """Leave out the first lags of cosmic rays of which many struck during readout.

        No one correction suits them all, and its error decides which of a ray's pixels is taken
        for the peak.
        """
        self.is_clear[self._missing_trail > _MUCH_MISSING, :_HEAD_LAGS] = False

    def avoid_other_sources(self, pixels: Floats) -> None:
        """From now on, leave out the lags at which either side is brighter than any trail."""
        sources = self.sources
        noise = np.array([each.noise for each in sources.regions])[sources.region, None]
        lags = np.arange(1, self.reach + 1)
        largest_trail = _LARGEST_TRAIL * sources.peak[:, None] ** TRAIL_GROWTH / lags**TRAIL_DECAY
        behind, ahead = self._sides(pixels)
        brighter_side = np.maximum(np.abs(behind), np.abs(ahead))
        is_low = brighter_side < OTHER_SOURCE_SIGMA * noise + largest_trail
        # The lags next to another source may hold its wings, and go too. The first lag stays,
        # since a trail is far stronger there than those wings.
        self.is_clear = is_low.copy()
        self.is_clear[:, 1:] &= is_low[:, :-1]
        self.is_clear[:, 1:-1] &= is_low[:, 2:]

    def of(self, pixels: Floats, chosen: Indices | slice = slice(None)) -> Floats:
        """Return the asymmetry of each chosen source (rows) in each range of lags, or NaN."""
        behind, ahead = self._sides(pixels)
        return self._by_range(behind - ahead, chosen)

    def light_ahead(self, pixels: Floats) -> Floats:
        """Return the same for the pixels ahead alone, which no trail reaches."""
        _, ahead = self._sides(pixels)
        return self._by_range(ahead, slice(None))

    def means(self, values: Floats, chosen: Indices | slice = slice(None)) -> Floats:
        """Average the values of the chosen sources; zero where a bin has none."""
        return self.sums(values, chosen) / np.maximum(self.counts(values, chosen), 1)

    def counts(self, values: Floats, chosen: Indices | slice = slice(None)) -> Floats:
        """Return how many sources have a value."""
        return self.sums(np.isfinite(values).astype(np.float32), chosen)

    def sums(self, values: Floats, chosen: Indices | slice = slice(None)) -> Floats:
        """Add up the values that are known."""
        size = self.families * DISTANCES
        sums = sums_by_label(values, self.bin[chosen], size)
        return sums.reshape(self.families, DISTANCES, values.shape[1]).swapaxes(1, 2)

    def means_by_bin(self, values: Array) -> Floats:
        """Average one value for each source. The axis of the lags has the length 1."""
        return self.means(values[:, None].astype(float))

    def at_sources(self, binned: Floats) -> Floats:
        """Return, for each source, the values of its bin."""
        return binned[self.sources.family, :, self.bin % DISTANCES]

    def table(self, **columns: Floats) -> QTable:
        """Return a row for each bin and lag, with the mean asymmetry of each argument."""
        sources = self.sources
        table = {
            "kind": np.array(KINDS)[self.means_by_bin(sources.kind).round().astype(int)],
            "intensity": self.means_by_bin(sources.peak) * u.electron,
            "transfers": self.means_by_bin(sources.transfers),
            "lag": self.lags[:, None],
            "width": self.widths[:, None],
        }
        for name, pixels in columns.items():
            values = self.of(pixels)
            mean = self.means(values)
            count = self.counts(values)
            squares = self.sums((values - self.at_sources(mean)) ** 2)
            error = np.sqrt(squares / np.maximum(count * (count - 1), 1))
            table |= {name: mean * u.electron, f"{name}_error": error * u.electron}
        table["warm_pixels"] = count.astype(int)
        # In the table, each bin's lags follow one another.
        shown = (count >= _FEWEST_SHOWN).swapaxes(1, 2)
        return QTable(
            {
                name: np.broadcast_to(values, count.shape, subok=True).swapaxes(1, 2)[shown]
                for name, values in table.items()
            }
        )

    def _sides(self, pixels: Floats) -> tuple[Floats, Floats]:
        """Return the pixels behind each source and those ahead of it, both from lag 1."""
        return pixels[:, self.reach + 1 :], pixels[:, self.reach - 1 :: -1]

    def _by_range(self, values: Floats, chosen: Indices | slice) -> Floats:
        """Average over each range of lags; NaN where less than half of it is clear."""
        return _means_by_range(values, self.is_clear[chosen], self.edges - 1)


@kernel
def _means_by_range(values: Floats, is_clear: Mask, edges: Indices) -> Floats:
    means = np.empty((len(values), len(edges) - 1), values.dtype)
    for n in range(len(values)):
        for k in range(len(edges) - 1):
            total = 0.0
            count = 0
            for lag in range(edges[k], edges[k + 1]):
                total += values[n, lag] if is_clear[n, lag] else 0
                count += is_clear[n, lag]
            means[n, k] = total / count if 2 * count >= edges[k + 1] - edges[k] else np.nan
    return means


@kernel
def sums_by_label(values: Floats, labels: Indices, count: int) -> Floats:
    """Add up the rows that have each label, without their NaNs."""
    sums = np.zeros((count, values.shape[1]))
    for n in range(len(values)):
        for k in range(values.shape[1]):
            sums[labels[n], k] += 0 if np.isnan(values[n, k]) else values[n, k]
    return sums
