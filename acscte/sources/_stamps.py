"""The pixels around sources."""

import numpy as np
from astropy.stats import sigma_clipped_stats
from numpy.lib.stride_tricks import sliding_window_view

from .._core.types import Array, Floats, Mask
from ..observation import Chip

# The paper takes the sky between these radii.
_SKY_RADII = (8, 12)
MARGIN = 6


def stamps(image: Array, x: Array, y: Array, radius: int, beyond: float = np.nan) -> Array:
    """Return the pixels around each place. Those off the image have the value ``beyond``."""
    side = 2 * radius + 1
    bottom = np.rint(np.asarray(y)).astype(int) - radius
    left = np.rint(np.asarray(x)).astype(int) - radius
    height, width = image.shape
    is_whole = (bottom >= 0) & (bottom <= height - side) & (left >= 0) & (left <= width - side)
    kind = np.result_type(image.dtype, beyond) if beyond else image.dtype
    pixels = np.empty((len(left), side, side), kind)
    if is_whole.any():  # Copying squares is several times as quick as picking pixels.
        squares = sliding_window_view(image, (side, side))
        pixels[is_whole] = squares[bottom[is_whole], left[is_whole]]

    rows = bottom[~is_whole, None, None] + np.arange(side)[:, None]
    columns = left[~is_whole, None, None] + np.arange(side)
    is_inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    nearest = image[rows.clip(0, height - 1), columns.clip(0, width - 1)]
    pixels[~is_whole] = np.where(is_inside, nearest, beyond)
    return pixels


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
