"""The noisy stamps on which losses are predicted, and their measurement."""

import numpy as np
from astropy.modeling import Model

from .._core.types import Floats
from ..detector import Layout
from ..psf import PsfTable
from ._outcome import Measured

# The rows before the star are for the sky's noise, which keeps slow traps part filled.
_ROWS = np.arange(-60, 13)
_COLUMNS = np.arange(-8, 9)
_IS_BOX = (np.abs(_ROWS[:, None]) <= 2) & (np.abs(_COLUMNS) <= 2)
# A star is drawn on a grid of so many places along each side of a pixel.
_PLACES_PER_SIDE = 6
# In pixels, for the derivatives of the PSF.
_POSITION_STEP = 0.05


class TrialStars:
    """One star at several places in a pixel, and at each with noise of either sign.

    Each of those is a draw. All stars get the same noise, so that a grid of results is smooth.
    """

    def __init__(self, model: Model, layout: Layout, aperture: float | None) -> None:
        self._psf = PsfTable.of(model, np.array([layout.columns / 2]), np.array([layout.rows / 2]))
        x, y = _places_in_pixel()
        self._dx = _COLUMNS - x
        self._dy = _ROWS - y
        #: The share of the light in each pixel (draw, row, column).
        self.light = self._moved_light(0, 0)
        #: The share of a star's light in its brightest pixel.
        self.peak_fraction = float(self.light.max())
        self._weights = self._measuring_weights(aperture)
        self._shot_noise, self.read_noise = _unit_noise()

    def _moved_light(self, right: float, up: float) -> Floats:
        """Return the PSF (draw, row, column), moved by these fractions of a pixel."""
        return self._psf.at(np.zeros(len(self._dx), int), self._dx - right, self._dy - up)

    def _measuring_weights(self, aperture: float | None) -> Floats:
        """Return what to multiply a stamp by, to sum to its flux, flux x dx and flux x dy."""
        step = _POSITION_STEP
        by_x = (self._moved_light(step, 0) - self._moved_light(-step, 0)) / (2 * step)
        by_y = (self._moved_light(0, step) - self._moved_light(0, -step)) / (2 * step)
        shapes = np.stack([self.light, by_x, by_y], axis=1)
        if aperture is None:
            weights = np.where(_IS_BOX, shapes, 0)
        else:
            x, y = np.broadcast_arrays(self._dx[:, None], self._dy[..., None])
            inside = (aperture + 0.5 - np.hypot(x, y)).clip(0, 1)
            weights = np.stack([inside, inside * x, inside * y], axis=1)
        # Mix the three so that each measures only its own quantity, and on the right scale.
        overlap = np.einsum("dkji,dlji->dkl", weights, shapes)
        return np.einsum("dkl,dlji->dkji", np.linalg.inv(overlap), weights)

    def drawn(self, flux: Floats, sky: Floats) -> Floats:
        """Return the charge (star, draw, row, column)."""
        mean = sky[:, None, None, None] + flux[:, None, None, None] * self.light.clip(0)
        return (mean + np.sqrt(mean) * self._shot_noise).astype(np.float32)

    def measured(self, change: Floats, flux: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the fraction of the flux that is found, and the shifts along x and y."""
        sums = np.einsum("dkji,sdji->ks", self._weights, change)
        gained, x_moment, y_moment = sums / len(self.light)
        kept = 1 + gained / flux
        return kept, x_moment / (flux * kept), y_moment / (flux * kept)

    def variance(self, flux: Floats, background: Floats) -> Floats:
        """Return that of a measured flux, given the variance of an empty pixel."""
        squares = self._weights[:, 0] ** 2
        of_background = squares.sum() * background
        of_star = (squares * self.light).sum() * flux
        return (of_background + of_star) / len(squares)


class MosaicStar:
    """The same star and the same measurement, for a mosaic, which has noise of its own."""

    def __init__(self, stars: TrialStars) -> None:
        self._stars = stars
        # As many rows before the centre as after it.
        self._rows = np.abs(_ROWS) <= _ROWS[-1]
        #: The share of the light in each pixel (place, row, column).
        self.light = stars.light[::2, self._rows].clip(0)

    def measured(self, change: Floats, flux: float) -> Measured:
        """Return what a mean change (place, row, column), in electrons, does to the star."""
        stamps = np.zeros((1, *self._stars.light.shape))
        stamps[0][:, self._rows] = change.repeat(2, axis=0)
        (kept,), (serial_shift,), (shift,) = self._stars.measured(stamps, np.array([flux]))
        return Measured(kept, serial_shift, shift)

    def variance(self, flux: float, background: float) -> float:
        """Return that of a measured flux, given the variance of an empty pixel."""
        return float(self._stars.variance(np.array(flux), np.array(background)))


def _places_in_pixel() -> tuple[Floats, Floats]:
    """Return the x and y of each draw, as columns. Each place comes twice in a row."""
    cells = np.indices((_PLACES_PER_SIDE, _PLACES_PER_SIDE)).reshape(2, -1, 1)
    x, y = (cells.repeat(2, axis=1) + 0.5) / _PLACES_PER_SIDE - 0.5
    return x, y


def _unit_noise() -> tuple[Floats, Floats]:
    """Return two independent sets of noise (draw, row, column), each with a sigma of 1."""
    stamp = (len(_ROWS), len(_COLUMNS))
    # The axes are the set, the place along x and along y, and the sign.
    left_shape = (2, _PLACES_PER_SIDE // 2, _PLACES_PER_SIDE, 1, *stamp)
    left = np.random.default_rng(0).standard_normal(left_shape)
    # The right half of the pixel mirrors the left, so that chance makes no serial shift.
    right = left[:, ::-1, ..., ::-1]
    noise = np.concatenate([left, right], axis=1)
    # The edges stand for all the pixels that were read before, so they have the mean sky.
    noise[..., 0, :] = 0
    noise[..., [0, -1]] = 0
    signed = np.concatenate([noise, -noise], axis=3).reshape(2, -1, *stamp)
    first, second = signed.astype(np.float32)
    return first, second
