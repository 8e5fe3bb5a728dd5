"""The sky under the sources, smooth and not rounded to whole DN."""

import numpy as np

from ..._core.types import Floats
from .._tables import Image

_BLOCK = 64
# Pixels count up to so many sigma from the median. That part of a normal distribution is inside.
_CLIP_SIGMA = 1.5
_INSIDE = 0.866


def sky_noise(sky: Floats, read_noise: float) -> Image:
    """Return the noise of a pixel on this sky."""
    return np.sqrt(np.maximum(sky, 0) + np.float32(read_noise**2))


def sky_level(pixels: Image, read_noise: float) -> Image:
    """Return a clipped mean. The median alone would move in steps of the gain."""
    sample = np.sort(pixels[::2, ::2], axis=None)
    median = sample[sample.size // 2]
    limit = _CLIP_SIGMA * sky_noise(median, read_noise)
    return median + (pixels - median).clip(-limit, limit).mean() / _INSIDE


def even_blocks(length: int) -> list[slice]:
    """Cut rows or columns into nearly equal blocks, each of which gets one level."""
    edges = np.linspace(0, length, max(round(length / _BLOCK), 1) + 1).round().astype(int)
    return list(map(slice, edges[:-1].tolist(), edges[1:].tolist()))


def sky_along(corrected: Image, read_noise: float) -> Image:
    """Return the sky in each row of a block of columns."""
    blocks = even_blocks(len(corrected))
    levels = [sky_level(corrected[rows], read_noise) for rows in blocks]
    return np.interp(np.arange(len(corrected)), _centres(blocks), levels).astype(np.float32)


def sky_across(skies: Image, width: int, columns: slice) -> Image:
    """Return the sky in some columns, from that of each block of columns, as (block, row)."""
    place = np.interp(np.arange(width)[columns], _centres(even_blocks(width)), range(len(skies)))
    left = place.astype(int)
    right = np.minimum(left + 1, len(skies) - 1)
    share = (place - left).astype(np.float32)[:, None]
    return np.ascontiguousarray((skies[left] * (1 - share) + skies[right] * share).T)


def _centres(blocks: list[slice]) -> list[float]:
    return [(block.start + block.stop - 1) / 2 for block in blocks]
