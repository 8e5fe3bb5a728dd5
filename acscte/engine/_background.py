"""The level and the noise of an image's background."""

import numpy as np
from astropy.stats import mad_std

from .._core.types import Floats

_SKY_BLOCK = 64


def sky_of(charge: Floats) -> Floats:
    """Return the median of each block of pixels, at every pixel."""
    sky = np.empty(charge.shape, np.float32)
    for j in range(0, len(charge), _SKY_BLOCK):
        for i in range(0, charge.shape[1], _SKY_BLOCK):
            block = np.s_[j : j + _SKY_BLOCK, i : i + _SKY_BLOCK]
            sky[block] = np.median(charge[block][::2, ::2])
    return sky


def pixel_noise(image: Floats) -> float:
    """Return the noise of an image's background, from differences between neighbours."""
    sample = image[:: max(1, len(image) // 200)]
    differences = np.diff(sample, axis=int(sample.shape[1] > 1))
    spread = mad_std(differences, ignore_nan=True) if differences.size else 0
    # In whole DN the median deviation is coarse, so finish with a clipped rms.
    kept = differences[np.abs(differences) <= 3.5 * spread]
    return float(np.sqrt(np.mean(kept**2) / 2)) if kept.size else 0.0
