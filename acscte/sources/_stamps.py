"""The pixels around sources."""

import numpy as np
from astropy.stats import sigma_clipped_stats

from .._core.types import Array, Floats, Mask
from ..observation import Chip

# The paper takes the sky between these radii.
_SKY_RADII = (8, 12)
MARGIN = 6


def stamps(image: Array, x: Array, y: Array, radius: int) -> Floats:
    """Return the pixels around each place; NaN off the image."""
    offsets = np.arange(-radius, radius + 1)
    rows = np.rint(np.asarray(y)).astype(int)[:, None, None] + offsets[:, None]
    columns = np.rint(np.asarray(x)).astype(int)[:, None, None] + offsets
    inside = (rows >= 0) & (rows < image.shape[0]) & (columns >= 0) & (columns < image.shape[1])
    pixels = image[rows.clip(0, image.shape[0] - 1), columns.clip(0, image.shape[1] - 1)]
    return np.where(inside, pixels, np.nan)


def local_sky(image: Floats, x: Floats, y: Floats, radii: tuple[int, int] = _SKY_RADII) -> Floats:
    """Return the clipped mean of an annulus around each place."""
    return sky_and_scatter(image, x, y, radii)[0]


def sky_and_scatter(
    image: Floats, x: Floats, y: Floats, radii: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Return the clipped mean and rms of an annulus around each place."""
    distance = np.hypot(*np.mgrid[-radii[1] : radii[1] + 1, -radii[1] : radii[1] + 1])
    ring = stamps(image, x, y, radii[1])[:, (distance >= radii[0]) & (distance <= radii[1])]
    if not len(ring):
        return np.zeros(0), np.zeros(0)
    mean, _, scatter = sigma_clipped_stats(np.ma.masked_invalid(ring), axis=1)
    return mean, scatter


def is_usable(chip: Chip, x: Floats, y: Floats, radius: int = 2) -> Mask:
    """Say which places are well inside the image, with no bad pixel within ``radius``."""
    height, width = chip.before.shape
    inside = (np.minimum(x, width - 1 - x) >= MARGIN) & (np.minimum(y, height - 1 - y) >= MARGIN)
    x, y = np.where(inside, x, 0), np.where(inside, y, 0)
    is_read = np.isfinite(chip.geometry(x, y)["transfers"])
    return inside & is_read & ~(stamps(chip.is_bad, x, y, radius) > 0).any(axis=(1, 2))


def grown(mask: Mask, pixels: int) -> Mask:
    """Return a mask that reaches so many pixels further, along the rows and the columns."""
    mask = mask.copy("K")
    for lines in (mask, mask.T):
        for _ in range(pixels):
            lines[1:] |= lines[:-1].copy("K")
            lines[:-1] |= lines[1:].copy("K")
    return mask
