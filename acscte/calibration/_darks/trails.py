"""Measuring the trails behind warm pixels (Figs. 4 to 6, 24 and 25)."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.table import QTable

from ..._core import checks
from ..._core.compile import inlined_uncounted, kernel
from ..._core.errors import AcscteError
from ..._core.threads import thread_map
from ..._core.types import Array, Floats, Gains, Indices
from ...calibration._quadrants import Quadrant, quadrants_of
from ...detector import Readouts, slices_of
from ...engine import sky_of
from ...io import Images
from ...models import DIRECTIONS

#: Trails are averaged from each of these lags to just before the next.
LAG_EDGES = {
    "parallel": np.array(
        [1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 31, 40, 50, 63, 80, 100, 130, 165, 205, 251]
    ),
    "serial": np.array([1, 2, 3, 4, 6, 9, 13, 21]),
}
_MOST_IN_BIN, _FEWEST_IN_BIN = 3000, 6
#: Columns are dealt into this many groups, whose scatter gives the errors of a fit.
GROUPS = 40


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
        if direction == "serial":
            row, column = column, row
        distance = (transfers - 1) * distances // transfers.max(initial=1)
        label = np.floor(np.log10(intensity) * bins_per_decade) * distances + distance
        random, chosen = np.random.default_rng(0), []
        for value in np.unique(label):
            members = np.flatnonzero((label == value) & (quadrant >= 0))
            if len(members) >= _FEWEST_IN_BIN:
                chosen.append(np.sort(random.permutation(members)[:_MOST_IN_BIN]))
        if not chosen:
            raise AcscteError(
                f"There is too little data: {len(warm)} usable warm pixel(s). Use longer "
                "or larger darks, from which no dark has been subtracted."
            )
        kept, bins = (
            np.concatenate(chosen),
            np.repeat(range(len(chosen)), [len(c) for c in chosen]),
        )
        skies = [sky_of(each.toward(direction)) for each in quadrants]
        return cls(
            direction,
            quadrant[kept],
            row[kept],
            column[kept],
            bins,
            intensity[kept],
            transfers[kept],
            skies,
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
            charge = quadrants[n].measured(self.direction)
            # Neighbours share the cache, unless rows are a power of two long.
            own = own[np.lexsort((self.row[own], self.column[own] // 32))]
            image = np.empty((len(charge), charge.shape[1] + 16), np.float32)
            np.subtract(charge, self.skies[n], out=image[:, :-16])
            image[:, -16:] = np.nan
            places = self.row[own], self.column[own], self.intensity[own]
            trails[own] = _trails(
                image, *places, edges, quadrants[n].noise, self.direction == "serial", corrected
            )

        thread_map(measure, range(len(quadrants)), None)
        return trails

    def averaged(self, trails: Floats) -> tuple[Floats, Floats, Indices]:
        """Return the mean, its error and the count in each bin (rows) at each lag."""
        known = np.isfinite(trails)
        starts = np.flatnonzero(np.diff(self.bin, prepend=-1))
        values = np.where(known, trails, 0)
        count, total, squares = (np.add.reduceat(v, starts) for v in (known * 1, values, values**2))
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
                name: np.broadcast_to(c, count.shape, subok=True)[measured]
                for name, c in columns.items()
            }
        )


@kernel
def _trails(
    image: Floats,
    rows: Indices,
    columns: Indices,
    intensities: Floats,
    edges: Indices,
    noise: float,
    is_serial: bool,
    corrected: bool,
) -> Floats:
    trails, falls = np.full((len(rows), len(edges) - 1), np.nan), edges**-1.3
    for p in range(len(rows)):
        j, i, tallest = rows[p], columns[p], 3 * intensities[p] ** 0.8
        for k in range(len(edges) - 1):
            if j + edges[k + 1] > len(image) or (is_serial and edges[k + 1] > j + 1):
                break
            # Other sources are capped, not dropped, and alike in the trail and the sky.
            # Clipping the sky alone would bias it low, as in the paper's Fig. 5.
            largest_trail = tallest * falls[k]
            cap = np.float32(5 * noise + (3 * largest_trail**0.5 if corrected else largest_trail))
            total = 0.0
            for lag in range(edges[k], edges[k + 1]):
                total += float(_capped(image, j + lag, i, cap))
                if is_serial:
                    total -= float(_capped(image, j - lag, i, cap))
                else:
                    # A warm pixel is a peak, so what follows it directly is lower.
                    total -= _sky_beside(image, j + lag, i, cap, image[j, i], lag == 1)
            trails[p, k] = total / (edges[k + 1] - edges[k])
    return trails


@inlined_uncounted
def _capped(image: Floats, j: int, i: int, cap: np.float32) -> np.float32:
    pixel = image[np.uintp(j), i]
    return cap if pixel > cap else pixel


@inlined_uncounted
def _sky_beside(
    image: Floats, j: int, i: int, cap: np.float32, peak: np.float32, is_first: bool
) -> float:
    """Return the mean of the known ones of the ten pixels beside a trail."""
    total = np.float32(0)
    for side in range(2, 7):
        total += _capped(image, j, i - side, cap) + _capped(image, j, i + side, cap)
    if not (is_first or np.isnan(total)):
        return float(total) * 0.1
    sky, count = 0.0, 0
    for side in range(-6, 7):
        beside = image[j, i + side]
        if abs(side) > 1 and not np.isnan(beside) and (beside < peak or not is_first):
            sky, count = sky + float(min(beside, cap)), count + 1
    return sky / count if count else np.nan


def measure_trails(
    image: Images,
    warm_pixels: QTable,
    *,
    direction: str = "parallel",
    readout: Readouts | None = None,
    gain: Gains | None = None,
) -> QTable:
    """Average the trails of isolated warm pixels by intensity and distance.

    The sky of a parallel trail is the ten pixels beside it in each row (Fig. 4). A
    serial trail is the upstream pixel minus the downstream one (section 5.3).

    Parameters
    ----------
    image : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData` or dict of them
        A stack or an exposure, corrected or not.
    warm_pixels : `~astropy.table.QTable`
        From `find_warm_pixels`.
    direction : {"parallel", "serial"}, optional
    readout, gain : optional
        As for `acscte.correct_cte`.

    Returns
    -------
    `~astropy.table.QTable`
        For each bin's mean ``intensity`` and ``transfers``, the mean ``trail`` and
        ``trail_error`` over ``width`` pixels around ``lag``, from so many
        ``warm_pixels``.

    Examples
    --------
    >>> from acscte.calibration import find_warm_pixels, measure_trails
    >>> from acscte.simulation import simulate_exposure
    >>> dark = simulate_exposure(dark=True, columns=64, exposure_time=1000).exposure
    >>> trails = measure_trails(dark, find_warm_pixels(dark))
    >>> print(trails["trail"][trails["lag"] == 1].value.mean() > 10)
    True
    """
    quadrants = quadrants_of(image, readout=readout, gain=gain)
    sample = Sample.of(quadrants, warm_pixels, checks.choice("direction", direction, DIRECTIONS))
    return sample.table(trail=sample.trails(quadrants))
