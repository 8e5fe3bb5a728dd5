"""An image of many noisy copies of one source on one sky, and the mean over the copies."""

import math

import numpy as np

from .._core.types import Floats
from ._shot_noise import electrons

# Blank rows after the sources, and blank columns on each side of one. Filters look that far.
_ROWS_AFTER = 16
_MARGIN = 3
# There are about as many copies as fit in so many pixels.
_PIXELS = 2**21
_SEED = 0
# The noise comes with either sign, and each sign with and without the source.
_SIGNS = np.array([1, -1], np.float32)
_HAS_SOURCE = np.array([1, 0], np.float32)


class Mosaic:
    """Copies of a source side by side, so that all have the same row and none is in a trail.

    Beside each is blank sky with the same noise. That shows what becomes of the sky itself, which
    a measurement would subtract. All sources get the same noise, so that a grid is smooth.
    """

    def __init__(self, light: Floats, rows_before: int) -> None:
        """``light`` (place, row, column) is centred, with its places along y and then along x."""
        places, rows, columns = light.shape
        self._stamp = np.s_[..., rows_before : rows_before + rows, _MARGIN : _MARGIN + columns]
        self._light = np.pad(light, ((0, 0), (rows_before, _ROWS_AFTER), (_MARGIN, _MARGIN)))
        #: The row of the sources' centres, counted from 1.
        self.source_row = rows_before + rows // 2 + 1
        pixels_per_draw = self._light.size * len(_SIGNS) * len(_HAS_SOURCE)
        draws = max(round(_PIXELS / pixels_per_draw), 1)
        # The axes of the tiles that are laid side by side, and of one tile.
        self._shape = (draws, places, len(_SIGNS), len(_HAS_SOURCE), *self._light.shape[1:])
        random = np.random.default_rng(_SEED)
        self._shot_noise = self._unit_noise(random)
        #: An image of noise with a sigma of 1.
        self.read_noise = self._laid_out(self._unit_noise(random))

    def _unit_noise(self, random: np.random.Generator) -> Floats:
        draws, places, *_, rows, columns = self._shape
        side = math.isqrt(places)
        left = random.standard_normal((draws, side // 2, side, rows, columns), np.float32)
        # The right half of the pixel mirrors the left, so that chance makes no serial shift or e2.
        both = np.concatenate([left, left[:, ::-1, ..., ::-1]], axis=1)
        noise = both.reshape(draws, places, 1, 1, rows, columns)
        return np.broadcast_to(noise * _SIGNS[:, None, None, None], self._shape)

    def _laid_out(self, tiles: Floats) -> Floats:
        return np.moveaxis(tiles, -2, 0).reshape(self._shape[-2], -1)

    def drawn(self, flux: float, sky: float) -> Floats:
        """Return the image of the charge on the chip."""
        source = flux * self._light[:, None, None] * _HAS_SOURCE[:, None, None]
        return self._laid_out(electrons(sky + source, self._shot_noise))

    def mean_stamps(self, image: Floats) -> Floats:
        """Return the mean (place, row, column) of an image at the sources, less that of the sky."""
        *axes, rows, columns = self._shape
        tiles = np.moveaxis(image.reshape(rows, *axes, columns), 0, -2)
        means = tiles[self._stamp].mean(axis=(0, 2), dtype=float)
        return means[:, 0] - means[:, 1]
