"""Warm pixels in bins of intensity and distance, and the means of their trails."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.table import QTable

from ..._core.errors import AcscteError
from ..._core.threads import thread_map
from ..._core.types import Array, Floats, Indices, Mask
from ...detector import slices_of
from ...engine import sky_of
from .._quadrants import Quadrant
from .trail_pixels import trails_behind

#: Trails are averaged from each of these lags to just before the next.
LAG_EDGES = {
    "parallel": np.array(
        [1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 31, 40, 50, 63, 80, 100, 130, 165, 205, 251]
    ),
    "serial": np.array([1, 2, 3, 4, 6, 9, 13, 21]),
}
_FEWEST_IN_BIN = 6
_MOST_IN_BIN = 3000


@dataclass(frozen=True)
class Sample:
    """Warm pixels in bins, whose trails can be measured on any version of the image."""

    direction: str
    #: For each pixel: its quadrant, oriented row and column, bin, intensity and transfers.
    quadrant: Indices
    row: Indices
    column: Indices
    bin: Indices
    intensity: Floats
    transfers: Indices
    #: For each quadrant, an image of its sky.
    skies: list[Floats]

    @classmethod
    def of(
        cls,
        quadrants: list[Quadrant],
        warm: QTable,
        direction: str,
        *,
        bins_per_decade: int = 4,
        distances: int = 4,
        faintest: float = 0,
    ) -> "Sample":
        """Bin the isolated ones of ``warm`` by intensity and by distance."""
        warm = warm[warm["isolated"] & (warm["intensity"].value >= faintest)]
        intensity = warm["intensity"].to_value(u.electron).astype(float)
        transfers = np.asarray(warm["transfers" if direction == "parallel" else "serial_transfers"])
        quadrant, row, column = _places_in(quadrants, warm)
        if direction == "serial":
            row, column = column, row

        distance = (transfers - 1) * distances // transfers.max(initial=1)
        brightness = np.floor(np.log10(intensity) * bins_per_decade)
        members = _members_of_bins(brightness * distances + distance, is_usable=quadrant >= 0)
        if not members:
            raise AcscteError(
                f"There is too little data: {len(warm)} usable warm pixel(s). Use longer "
                "or larger darks, from which no dark has been subtracted."
            )
        kept = np.concatenate(members)
        return cls(
            direction,
            quadrant=quadrant[kept],
            row=row[kept],
            column=column[kept],
            bin=np.repeat(range(len(members)), [len(each) for each in members]),
            intensity=intensity[kept],
            transfers=transfers[kept],
            skies=[sky_of(each.toward(direction)) for each in quadrants],
        )

    @property
    def lags(self) -> Floats:
        """The middle of each range of lags."""
        edges = LAG_EDGES[self.direction]
        return (edges[1:] + edges[:-1] - 1) / 2

    @property
    def widths(self) -> Indices:
        """The number of pixels in each range of lags."""
        return np.diff(LAG_EDGES[self.direction])

    def bin_means(self, values: Array) -> Floats:
        """Average one value for each pixel within each bin."""
        return np.bincount(self.bin, values) / np.bincount(self.bin)

    def sky(self) -> Floats:
        """Return the sky at each pixel."""
        sky = np.empty(len(self.bin))
        for n, image in enumerate(self.skies):
            own = self.quadrant == n
            sky[own] = image[self.row[own], self.column[own]]
        return sky

    def trails(self, quadrants: list[Quadrant], *, corrected: bool = False) -> Floats:
        """Return each pixel's trail (rows) in each range of lags; NaN where unknown."""
        edges = LAG_EDGES[self.direction]
        trails = np.empty((len(self.bin), len(edges) - 1))

        def measure(n: int) -> None:
            own = np.flatnonzero(self.quadrant == n)
            # In this order, one pixel's trail is in the processor's cache from the last one's.
            own = own[np.lexsort((self.row[own], self.column[own] // 32))]
            trails[own] = trails_behind(
                quadrants[n].measured(self.direction),
                self.skies[n],
                (self.row[own], self.column[own]),
                self.intensity[own],
                edges,
                noise=quadrants[n].noise,
                is_serial=self.direction == "serial",
                is_corrected=corrected,
            )

        thread_map(measure, range(len(quadrants)), None)
        return trails

    def averaged(self, trails: Floats) -> tuple[Floats, Floats, Indices]:
        """Return the mean, its error and the count in each bin (rows) at each lag."""
        known = np.isfinite(trails)
        starts = np.flatnonzero(np.diff(self.bin, prepend=-1))
        values = np.where(known, trails, 0)
        count = np.add.reduceat(known, starts, dtype=int)
        total = np.add.reduceat(values, starts)
        squares = np.add.reduceat(values**2, starts)
        mean = total / np.maximum(count, 1)
        variance = np.maximum(squares - total * mean, 0) / np.maximum(count - 1, 1)
        error = np.where(count >= _FEWEST_IN_BIN, np.sqrt(variance / np.maximum(count, 1)), np.inf)
        return mean, error, count

    def table(self, **trails: Floats) -> QTable:
        """Return a row for each bin and lag, with a column and errors for each argument."""
        columns = {
            "intensity": self.bin_means(self.intensity)[:, None] * u.electron,
            "transfers": self.bin_means(self.transfers)[:, None],
            "lag": self.lags,
            "width": self.widths,
        }
        for name, values in trails.items():
            mean, error, count = self.averaged(values)
            columns |= {name: mean * u.electron, f"{name}_error": error * u.electron}
        columns["warm_pixels"] = count
        measured = np.isfinite(error)
        return QTable(
            {
                name: np.broadcast_to(values, count.shape, subok=True)[measured]
                for name, values in columns.items()
            }
        )


def _places_in(quadrants: list[Quadrant], warm: QTable) -> tuple[Indices, Indices, Indices]:
    """Return each warm pixel's quadrant, and its row and column there; -1 if it is in none."""
    quadrant, row, column = np.full((3, len(warm)), -1)
    for n, each in enumerate(quadrants):
        rows, columns = slices_of(each.readout.section, each.shape)
        own = (
            (warm["chip"] == each.chip)
            & np.isin(warm["y"], np.r_[rows])
            & np.isin(warm["x"], np.r_[columns])
        )
        quadrant[own] = n
        row[own] = warm["transfers"][own] - each.readout.parallel_offset - 1
        column[own] = warm["serial_transfers"][own] - each.readout.serial_offset - 1
    return quadrant, row, column


def _members_of_bins(label: Floats, *, is_usable: Mask) -> list[Indices]:
    """Return the pixels of each label that has enough; a random choice if it has too many."""
    random = np.random.default_rng(0)
    bins = []
    for value in np.unique(label):
        members = np.flatnonzero((label == value) & is_usable)
        if len(members) >= _FEWEST_IN_BIN:
            bins.append(np.sort(random.permutation(members)[:_MOST_IN_BIN]))
    return bins
