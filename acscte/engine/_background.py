"""The level and the noise of an image's background."""

import numpy as np
from astropy.stats import mad_std

from .._core.threads import thread_map
from .._core.types import Floats

_SKY_BLOCK = 64
# The noise is measured on about this many rows,
_SAMPLED_ROWS = 200
# without the differences of over this many sigma.
_CLIP_SIGMA = 3.5


def sky_of(charge: Floats, threads: int | None = None) -> Floats:
    """Return the median of each block of pixels, at every pixel."""
    sky = np.empty(charge.shape, np.float32)
    in_whole_blocks = charge.shape[1] // _SKY_BLOCK * _SKY_BLOCK

    def fill_blocks(first_row: int) -> None:
        rows = sky[first_row : first_row + _SKY_BLOCK]
        # Every second row and column is enough.
        sample = charge[first_row : first_row + _SKY_BLOCK : 2, ::2]
        if in_whole_blocks:
            medians = _block_medians(sample[:, : in_whole_blocks // 2], _SKY_BLOCK // 2)
            rows[:, :in_whole_blocks] = medians.repeat(_SKY_BLOCK)
        if in_whole_blocks < charge.shape[1]:
            rows[:, in_whole_blocks:] = np.median(sample[:, in_whole_blocks // 2 :])

    thread_map(fill_blocks, range(0, len(charge), _SKY_BLOCK), threads)
    return sky


def _block_medians(rows: Floats, width: int) -> Floats:
    """Return the median of each ``width`` columns, an even number; NaN where any pixel is."""
    blocks = rows.reshape(len(rows), -1, width).swapaxes(0, 1)
    # Sorting is vectorised, and so quicker than numpy's median. It puts NaN last.
    ordered = np.sort(blocks.reshape(len(blocks), -1))
    middle = ordered.shape[1] // 2
    medians = ordered[:, middle - 1 : middle + 1].mean(axis=1)
    return np.where(np.isnan(ordered[:, -1]), np.nan, medians)


def pixel_noise(image: Floats) -> float:
    """Return the noise of an image's background, from differences between neighbours."""
    sample = image[:: max(1, len(image) // _SAMPLED_ROWS)]
    axis = 1 if sample.shape[1] > 1 else 0
    differences = np.diff(sample, axis=axis)
    spread = mad_std(differences, ignore_nan=True) if differences.size else 0
    # In whole DN the median deviation is coarse, so finish with a clipped rms.
    kept = differences[np.abs(differences) <= _CLIP_SIGMA * spread]
    return float(np.sqrt(np.mean(kept**2) / 2)) if kept.size else 0.0
