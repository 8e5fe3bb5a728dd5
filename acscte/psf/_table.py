"""A PSF sampled once on a fine grid, from which thousands of stars are drawn quickly."""

import numpy as np
from astropy.modeling import Model
from photutils.psf import GriddedPSFModel

from .._core.compile import inlined, kernel
from .._core.types import Floats, Indices

#: Pixels on each side of a star's centre that get its light.
RADIUS = 12
# Samples to a pixel.
_STEPS = 6
# A library of PSFs is sampled in the middle of each square of this many pixels.
_CELL = 256
_REACH = (RADIUS + 1) * _STEPS


class PsfTable:
    """The PSF of each of some stars."""

    def __init__(self, model: Model, x: Floats, y: Floats) -> None:
        """Sample ``model`` for stars at these places on the chip."""
        if isinstance(model, GriddedPSFModel):
            cells = np.column_stack([x, y]) // _CELL
        else:
            cells = np.zeros((len(x), 2))
        cells, self._which = np.unique(cells, axis=0, return_inverse=True)
        dy, dx = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1] / _STEPS
        self._grids = np.zeros((len(cells), *dx.shape))
        model = model.copy()
        model.flux = 1.0
        for grid, (left, bottom) in zip(self._grids, (cells + 0.5) * _CELL, strict=True):
            model.x_0, model.y_0 = left, bottom
            grid[:] = np.nan_to_num(model(dx + left, dy + bottom))

    def at(self, stars: Indices, dx: Floats, dy: Floats) -> Floats:
        """Return the light (star, row, column) at offsets (star, column) and (star, row)."""
        return _sampled(self._grids, self._which.ravel()[stars], dx, dy)

    def add_to(self, image: Floats, x: Floats, y: Floats, flux: Floats) -> None:
        """Add every star to an image."""
        _draw(self._grids, self._which.ravel(), x, y, flux, image)


@inlined
def _weights(place: float) -> tuple[int, tuple[float, float, float, float]]:
    """Return the first of four nodes, and their weights in a cubic spline (Catmull-Rom)."""
    node = int(np.floor(place * _STEPS))
    t = place * _STEPS - node
    rest = 1 - t
    weights = (
        -t * rest * rest / 2,
        1 + t * t * (1.5 * t - 2.5),
        1 + rest * rest * (1.5 * rest - 2.5),
        -t * t * rest / 2,
    )
    return node + _REACH - 1, weights


@inlined
def _light(grid: Floats, dx: float, dy: float) -> float:
    if max(abs(dx), abs(dy)) > RADIUS + 0.5:
        return 0.0
    i, across = _weights(dx)
    j, along = _weights(dy)
    total = 0.0
    for row in range(4):
        for column in range(4):
            total += along[row] * across[column] * grid[j + row, i + column]
    return total


@kernel
def _sampled(grids: Floats, which: Indices, dx: Floats, dy: Floats) -> Floats:
    light = np.empty((len(which), dy.shape[1], dx.shape[1]), np.float32)
    for n in range(len(which)):
        grid = grids[which[n]]
        for j in range(dy.shape[1]):
            for i in range(dx.shape[1]):
                light[n, j, i] = _light(grid, dx[n, i], dy[n, j])
    return light


@kernel
def _draw(grids: Floats, which: Indices, x: Floats, y: Floats, flux: Floats, image: Floats) -> None:
    for n in range(len(which)):
        grid = grids[which[n]]
        row, column = round(y[n]), round(x[n])
        for j in range(max(row - RADIUS, 0), min(row + RADIUS + 1, len(image))):
            for i in range(max(column - RADIUS, 0), min(column + RADIUS + 1, image.shape[1])):
                image[j, i] += flux[n] * _light(grid, i - x[n], j - y[n])
