"""The level and the noise of an image's background."""

import numpy as np
from astropy.stats import mad_std

from .._core.threads import thread_map
from .._core.types import Floats

_SKY_BLOCK = 64


def sky_of(charge: Floats, threads: int | None = None) -> Floats:
    """Return the median of each block of pixels, at every pixel."""
    sky = np.empty(charge.shape, np.float32)
    whole = charge.shape[1] // _SKY_BLOCK * _SKY_BLOCK

    def find(j: int) -> None:
        rows, sample = sky[j : j + _SKY_BLOCK], charge[j : j + _SKY_BLOCK : 2, ::2]
        if whole:
            blocks = sample[:, : whole // 2].reshape(len(sample), -1, _SKY_BLOCK // 2)
            # Sorting is vectorised, and so quicker than numpy's median.
            ordered = np.sort(blocks.swapaxes(0, 1).reshape(whole // _SKY_BLOCK, -1))
            medians = ordered[:, ordered.shape[1] // 2 - 1 :][:, :2].mean(axis=1)
            rows[:, :whole] = np.where(np.isnan(ordered[:, -1]), np.nan, medians).repeat(_SKY_BLOCK)
        if whole < charge.shape[1]:
            rows[:, whole:] = np.median(sample[:, whole // 2 :])

    thread_map(find, range(0, len(charge), _SKY_BLOCK), threads)
    return sky


def pixel_noise(image: Floats) -> float:
    """Return the noise of an image's background, from differences between neighbours."""
    sample = image[:: max(1, len(image) // 200)]
    differences = np.diff(sample, axis=int(sample.shape[1] > 1))
    spread = mad_std(differences, ignore_nan=True) if differences.size else 0
    # In whole DN the median deviation is coarse, so finish with a clipped rms.
    kept = differences[np.abs(differences) <= 3.5 * spread]
    return float(np.sqrt(np.mean(kept**2) / 2)) if kept.size else 0.0
