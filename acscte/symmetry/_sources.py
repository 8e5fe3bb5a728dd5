"""The regions that are measured, and the bright pixels in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._core.compile import kernel
from .._core.threads import thread_map
from .._core.types import Floats, Indices
from ..engine import Image
from ._row_sky import SKY_COLUMNS, mean_sky

WARM_PIXEL = 0
COSMIC_RAY = 1
STAR = 2
KINDS = ("warm pixel", "cosmic ray", "star")
#: Sources are binned into this many ranges of their distance from the register.
DISTANCES = 4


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
    #: This and all that follow have a value for each source.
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
        rows_skipped = np.array([each.rows_skipped for each in self.regions])
        return rows_skipped[self.region] + self.row + 1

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

    def pixels_of(self, images: Sequence[Image]) -> Floats:
        """Return each source's own pixel in these versions of the regions."""
        pixels = np.empty(len(self), np.float32)
        for n, image in enumerate(images):
            own = self.region == n
            pixels[own] = image[self.row[own], self.column[own]]
        return pixels

    def above_sky(self, images: Sequence[Image], reach: int) -> Floats:
        """Return ``reach`` pixels on either side of each source, less the sky of each row.

        They are NaN in gaps and off the image.
        """
        pixels = np.empty((len(self), 2 * reach + 1), np.float32)

        def fill(n: int) -> None:
            region = self.regions[n]
            sky = mean_sky(images[n], region.noise)
            image = images[n] if region.gaps is None else np.where(region.gaps, np.nan, images[n])
            own = np.flatnonzero(self.region == n)
            _copy_columns(image, sky, own, self.row, self.column, pixels)

        thread_map(fill, range(len(images)), None)
        return pixels


@kernel
def _copy_columns(
    image: Image, sky: Image, sources: Indices, rows: Indices, columns: Indices, pixels: Floats
) -> None:
    reach = pixels.shape[1] // 2
    for n in sources:
        i = columns[n]
        block = i // SKY_COLUMNS
        for k in range(pixels.shape[1]):
            j = rows[n] + k - reach
            pixels[n, k] = image[j, i] - sky[j, block] if 0 <= j < len(image) else np.nan
