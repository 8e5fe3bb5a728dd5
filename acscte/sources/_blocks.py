"""Images in square blocks of pixels, and back."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from .._core.compile import kernel
from .._core.types import Floats, Indices

# The standard deviation of a Gaussian, over its median deviation.
_MAD_TO_SIGMA = 1.4826


def _padded(image: Floats, size: int, fill: float) -> Floats:
    padding = [(0, -length % size) for length in image.shape]
    return np.pad(image, padding, constant_values=fill) if np.any(padding) else image


def block_sums(image: Floats, size: int) -> Floats:
    """Return the sum of each block. Those at the far edges may be partial."""
    if size == 1:
        return image
    padded = _padded(image, size, 0)
    rows = padded.reshape(-1, size, padded.shape[1]).sum(axis=1)
    sums = rows[:, ::size].copy()
    for first in range(1, size):
        sums += rows[:, first::size]
    return sums


def block_medians(image: Floats, size: int) -> Floats:
    """Return each block's median, ignoring NaN. One with few values takes its neighbour's."""
    padded = _padded(image, size, np.nan)
    rows, columns = np.floor_divide(padded.shape, size)
    blocks = padded.reshape(rows, size, columns, size).swapaxes(1, 2).reshape(rows, columns, -1)
    # Sorting is quicker than numpy's median. It puts NaN last.
    ordered = np.sort(blocks)
    counts = np.isfinite(ordered).sum(axis=2)
    if not counts.any():
        return np.zeros((rows, columns), np.float32)
    middle = np.stack([(counts - 1) // 2, counts // 2], axis=2)
    medians = np.take_along_axis(ordered, middle, axis=2).mean(axis=2)
    is_poor = counts < counts.max() / 8
    nearest = distance_transform_edt(is_poor, return_distances=False, return_indices=True)
    return medians[tuple(nearest)]


def local_spread(deviations: Floats, size: int) -> Floats:
    """Return at each pixel the robust rms of a block around it, ignoring NaN."""
    spread = _MAD_TO_SIGMA * block_medians(np.abs(deviations[::2, ::2]), size // 2)
    return enlarged(spread, size, deviations.shape)


def enlarged(blocks: Floats, size: int, shape: tuple[int, ...]) -> Floats:
    """Interpolate linearly between the centres of blocks."""
    if size == 1:
        return blocks
    along_y = _neighbours(shape[0], size, len(blocks))
    along_x = _neighbours(shape[1], size, blocks.shape[1])
    return _interpolated(np.ascontiguousarray(blocks, np.float32), *along_y, *along_x)


@kernel
def _interpolated(
    blocks: Floats,
    below: Indices,
    above: Indices,
    up: Floats,
    left: Indices,
    right: Indices,
    across: Floats,
) -> Floats:
    image = np.empty((len(below), len(left)), np.float32)
    line = np.empty(blocks.shape[1], np.float32)
    for j in range(len(below)):
        first, second = blocks[below[j]], blocks[above[j]]
        for i in range(len(line)):
            line[i] = first[i] + up[j] * (second[i] - first[i])
        for i in range(len(left)):
            image[j, i] = line[left[i]] + across[i] * (line[right[i]] - line[left[i]])
    return image


def _neighbours(length: int, size: int, count: int) -> tuple[Indices, Indices, Floats]:
    """Return for each pixel the blocks on both sides of it, and the second one's share."""
    place = ((np.arange(length) + 0.5) / size - 0.5).clip(0, count - 1)
    before = place.astype(int)
    return before, (before + 1).clip(max=count - 1), (place - before).astype(np.float32)
