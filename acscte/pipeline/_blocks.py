"""Smooth maps of an amplifier's pixels, from one value for each block of them."""

import numpy as np

from .._core.types import Array, Floats, Indices

_BLOCK = 128
# Along each side of a block.
_SAMPLES = 32


class Blocks:
    """A grid of equal blocks, of about 128 x 128 pixels, over an image."""

    def __init__(self, image_shape: tuple[int, ...]) -> None:
        self._height, self._width = image_shape
        self.shape = (max(round(self._height / _BLOCK), 1), max(round(self._width / _BLOCK), 1))
        self._sampled_rows = _spread(self.shape[0] * _SAMPLES, self._height)
        self._sampled_columns = _spread(self.shape[1] * _SAMPLES, self._width)

    def sample(self, image: Array) -> Array:
        """Return evenly spread pixels, as an image of their own."""
        return image[self._sampled_rows][:, self._sampled_columns]

    def medians(self, sample: Floats) -> Floats:
        """Return each block's median of a `sample`, without its NaNs; NaN if it has no others."""
        by_block = sample.reshape(self.shape[0], _SAMPLES, self.shape[1], _SAMPLES).swapaxes(1, 2)
        ordered = np.sort(by_block.reshape(*self.shape, -1))
        middle = np.isfinite(ordered).sum(axis=2, keepdims=True) // 2
        return np.take_along_axis(ordered, middle, axis=2)[..., 0]

    def at_sample(self, values: Floats) -> Floats:
        """Return a smooth map at the pixels of a `sample`."""
        across = self.across(values)[:, self._sampled_columns]
        return self.at_rows(across, self._sampled_rows)

    def across(self, values: Floats) -> Floats:
        """Interpolate the blocks' values to every column. `at_rows` takes the result."""
        return _interpolated(values.T, np.arange(self._width), self._width).T.copy()

    def at_rows(self, across: Floats, rows: Indices) -> Floats:
        """Return a smooth map in some rows."""
        return _interpolated(across, rows, self._height)

    def row_ranges(self) -> list[slice]:
        """Return the rows of each row of blocks."""
        edges = -(-np.arange(self.shape[0] + 1) * self._height // self.shape[0])
        return [slice(*edges[n : n + 2]) for n in range(self.shape[0])]

    def block_of(self, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
        """Return the blocks in which pixels lie."""
        return rows * self.shape[0] // self._height, columns * self.shape[1] // self._width


def _spread(count: int, size: int) -> Indices:
    return ((np.arange(count) + 0.5) * size / count).astype(np.intp)


def _interpolated(values: Floats, pixels: Indices, size: int) -> Floats:
    """Interpolate along the first axis between the middles of blocks that cover ``size`` pixels."""
    place = ((pixels + 0.5) * len(values) / size - 0.5).clip(0, len(values) - 1)
    below = place.astype(np.intp)
    steps = np.diff(values, axis=0, append=values[-1:])
    result = steps[below]
    result *= (place - below).astype(values.dtype)[:, None]
    result += values[below]
    return result
