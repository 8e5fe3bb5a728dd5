"""Images in square blocks of pixels, and back."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from .._core.compile import kernel
from .._core.types import Array, Floats

# The standard deviation of a Gaussian, over its median deviation.
_MAD_TO_SIGMA = 1.4826


def block_sums(image: Floats, size: int) -> Floats:
    """Return the sum of each block. Those at the far edges may be partial."""
    return image if size == 1 else _block_sums(np.ascontiguousarray(image, np.float32), size)


@kernel
def _block_sums(image: Floats, size: int) -> Floats:
    height, width = image.shape
    sums = np.zeros((-(-height // size), -(-width // size)), np.float32)
    line = np.empty(sums.shape[1] * size, np.float32)
    for block_row in range(len(sums)):
        line[:] = 0
        for j in range(block_row * size, min((block_row + 1) * size, height)):
            for i in range(width):
                line[i] += image[j, i]
        for first in range(size):
            columns = line[first::size]
            for i in range(len(columns)):
                sums[block_row, i] += columns[i]
    return sums


def block_medians(image: Floats, size: int) -> Floats:
    """Return each block's median, ignoring NaN. One with few values takes its neighbour's."""
    padding = [(0, -length % size) for length in image.shape]
    padded = np.pad(image, padding, constant_values=np.nan) if np.any(padding) else image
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


def local_spread(sample: Floats, size: int, shape: tuple[int, ...]) -> Floats:
    """Return at each pixel the robust rms of a block around it, ignoring NaN.

    The ``sample`` is of every second row and column of an image of that ``shape``.
    """
    return enlarged(_MAD_TO_SIGMA * block_medians(np.abs(sample), size // 2), size, shape)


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
    below: Array,
    above: Array,
    up: Floats,
    left: Array,
    right: Array,
    across: Floats,
) -> Floats:
    lines = np.empty((len(blocks), len(left)), np.float32)
    for j in range(len(blocks)):
        row = blocks[j]
        for i in range(len(left)):
            lines[j, i] = row[left[i]] + across[i] * (row[right[i]] - row[left[i]])
    image = np.empty((len(below), len(left)), np.float32)
    for j in range(len(below)):
        first, second, share = lines[below[j]], lines[above[j]], up[j]
        for i in range(len(left)):
            image[j, i] = first[i] + share * (second[i] - first[i])
    return image


def _neighbours(length: int, size: int, count: int) -> tuple[Array, Array, Floats]:
    """Return for each pixel the blocks on both sides of it, and the second one's share."""
    place = ((np.arange(length) + 0.5) / size - 0.5).clip(0, count - 1)
    # With unsigned indices, numba does not check for negative ones.
    before = place.astype(np.uintp)
    return before, (before + 1).clip(max=count - 1), (place - before).astype(np.float32)
