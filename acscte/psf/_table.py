"""A PSF sampled once on a fine grid, from which thousands of stars are drawn quickly."""

import numpy as np
from astropy.modeling import Model
from photutils.psf import GriddedPSFModel

from .._core.compile import inlined, kernel
from .._core.types import Floats, Indices

#: Pixels on each side of a star's centre that get its light.
RADIUS = 12
#: Samples to a pixel.
STEPS = 6
#: A library of PSFs is sampled in the middle of each square of this many pixels.
CELL = 256
_REACH = (RADIUS + 1) * STEPS
#: The distance of each row or column of samples from the star's centre, in pixels.
OFFSETS = np.arange(-_REACH, _REACH + 1) / STEPS


def sampled_at(model: Model, places: Floats) -> Floats:
    """Return the samples (place, row, column) of a star of flux 1 at each (x, y)."""
    dx, dy = np.meshgrid(OFFSETS, OFFSETS)
    grids = np.zeros((len(places), *dx.shape))
    model = model.copy()
    model.flux = 1.0
    for grid, (x, y) in zip(grids, places, strict=True):
        model.x_0, model.y_0 = x, y
        grid[:] = np.nan_to_num(model(dx + x, dy + y))
    return grids


class PsfTable:
    """The PSF of each of some stars."""

    def __init__(self, grids: Floats, which: Indices) -> None:
        """``which`` says for each star which of the ``grids`` of samples is its PSF."""
        self._grids = grids
        self._which = which

    @classmethod
    def of(cls, model: Model, x: Floats, y: Floats) -> "PsfTable":
        """Sample ``model`` for stars at these places on the chip."""
        if isinstance(model, GriddedPSFModel):
            cells = np.column_stack([x, y]) // CELL
        else:
            cells = np.zeros((len(x), 2))
        cells, which = np.unique(cells, axis=0, return_inverse=True)
        return cls(sampled_at(model, (cells + 0.5) * CELL), which.ravel())

    def at(self, stars: Indices | slice, dx: Floats, dy: Floats) -> Floats:
        """Return the light (star, row, column) at offsets (star, column) and (star, row)."""
        return _sampled(self._grids, self._which[stars], dx, dy)

    def add_to(self, image: Floats, x: Floats, y: Floats, flux: Floats) -> None:
        """Add every star to an image."""
        _draw(self._grids, self._which, x, y, flux, image)


@inlined
def _weights(place: float) -> tuple[int, tuple[float, float, float, float]]:
    """Return the first of four nodes, and their weights in a cubic spline (Catmull-Rom)."""
    node = int(np.floor(place * STEPS))
    t = place * STEPS - node
    rest = 1 - t
    weights = (
        -t * rest * rest / 2,
        1 + t * t * (1.5 * t - 2.5),
        1 + rest * rest * (1.5 * rest - 2.5),
        -t * t * rest / 2,
    )
    return node + _REACH - 1, weights


@inlined
def _fill(light: Floats, grid: Floats, dx: Floats, dy: Floats) -> None:
    """Set ``light`` (row, column) to the PSF at these offsets."""
    firsts = np.zeros(len(dx), np.uintp)
    across = np.zeros((len(dx), 4))
    left, right = len(grid), 0
    for i in range(len(dx)):
        if abs(dx[i]) <= RADIUS + 0.5:
            first, weights = _weights(dx[i])
            firsts[i] = first
            across[i, 0], across[i, 1], across[i, 2], across[i, 3] = weights
            left = min(left, first)
            right = max(right, first + 4)
    line = np.zeros(len(grid))
    for j in range(len(dy)):
        if not abs(dy[j]) <= RADIUS + 0.5:
            light[j] = 0
            continue
        first, (a, b, c, d) = _weights(dy[j])
        # With unsigned indices, numba does not check for negative ones.
        for k in range(np.uintp(left), np.uintp(right)):
            line[k] = a * grid[first, k] + b * grid[first + 1, k]
            line[k] += c * grid[first + 2, k] + d * grid[first + 3, k]
        for i in range(len(dx)):
            total = 0.0
            for k in range(4):
                total += across[i, k] * line[firsts[i] + np.uintp(k)]
            light[j, i] = total


@kernel
def _sampled(grids: Floats, which: Indices, dx: Floats, dy: Floats) -> Floats:
    light = np.empty((len(which), dy.shape[1], dx.shape[1]), np.float32)
    for n in range(len(which)):
        _fill(light[n], grids[which[n]], dx[n], dy[n])
    return light


@kernel
def _draw(grids: Floats, which: Indices, x: Floats, y: Floats, flux: Floats, image: Floats) -> None:
    offsets = np.arange(-RADIUS, RADIUS + 1)
    light = np.empty((len(offsets), len(offsets)))
    for n in range(len(which)):
        row, column = round(y[n]), round(x[n])
        _fill(light, grids[which[n]], offsets + (column - x[n]), offsets + (row - y[n]))
        for j in range(max(row - RADIUS, 0), min(row + RADIUS + 1, len(image))):
            for i in range(max(column - RADIUS, 0), min(column + RADIUS + 1, image.shape[1])):
                image[j, i] += flux[n] * light[j - row + RADIUS, i - column + RADIUS]
