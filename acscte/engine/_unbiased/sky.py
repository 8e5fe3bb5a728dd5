"""The local sky under faint sources. It follows a nebula, or the wings of a large galaxy."""

import numpy as np
import scipy  # Its parts load when they are used, which spares other corrections a second.

from ..._core.threads import thread_map
from ..._core.types import Floats, Indices
from .._tables import Image

_BLOCK = 16
_ROWS_AT_ONCE = 8 * _BLOCK
# Pixels count up to so many sigma from the median. That part of a normal distribution is inside.
_CLIP_SIGMA = 1.5
_INSIDE = 0.866


def sky_noise(sky: Floats, read_noise: float) -> Image:
    """Return the noise of a pixel on this sky."""
    return np.sqrt(np.maximum(sky, 0) + np.float32(read_noise**2))


def sky_level(pixels: Image, read_noise: float) -> Image:
    """Return a clipped mean along the last axis. A median would move in steps of the gain."""
    # Every third pixel is enough, and sorting is quicker than numpy's median.
    ordered = np.sort(pixels[..., ::3])
    median = ordered[..., ordered.shape[-1] // 2, None]
    limit = _CLIP_SIGMA * sky_noise(median, read_noise)
    return median[..., 0] + (pixels - median).clip(-limit, limit).mean(axis=-1) / _INSIDE


class Sky:
    """The levels of small blocks of a corrected image, and the sky between their centres."""

    def __init__(self, image: Image, change: Image, read_noise: float, threads: int | None) -> None:
        self._rows, self._columns = image.shape

        def levels_from(first_row: int) -> Image:
            rows = slice(first_row, first_row + _ROWS_AT_ONCE)
            corrected = image[rows] + change[rows]
            whole = np.pad(corrected, [(0, -n % _BLOCK) for n in corrected.shape], "symmetric")
            blocks = whole.reshape(len(whole) // _BLOCK, _BLOCK, -1, _BLOCK).swapaxes(1, 2)
            return sky_level(blocks.reshape(*blocks.shape[:2], -1), read_noise)

        levels = thread_map(levels_from, range(0, self._rows, _ROWS_AT_ONCE), threads)
        # This takes out the blocks that a source has raised, and keeps slopes and edges.
        self._levels = scipy.ndimage.median_filter(np.vstack(levels), 3, mode="nearest")

    def under(self, columns: slice) -> Image:
        """Return the sky of each pixel in some columns."""
        across = _between_centres(self._levels.T, np.arange(self._columns)[columns])
        return _between_centres(np.ascontiguousarray(across.T), np.arange(self._rows))

    def range_by_row(self) -> Image:
        """Return a lower and an upper bound for the sky in each row, as (row, bound)."""
        bounds = np.column_stack([self._levels.min(axis=1), self._levels.max(axis=1)])
        return _between_centres(bounds, np.arange(self._rows))

    def far_level(self) -> float:
        """Return the usual sky at the end that is far from the register."""
        return float(np.median(self._levels[-1]))


def _between_centres(levels: Image, pixels: Indices) -> Image:
    """Interpolate along the first axis, from blocks to pixels."""
    place = ((pixels + 0.5) / _BLOCK - 0.5).clip(0, len(levels) - 1)
    before = place.astype(int)
    after = np.minimum(before + 1, len(levels) - 1)
    share = (place - before).astype(np.float32)[:, None]
    return levels[before] + share * (levels[after] - levels[before])
