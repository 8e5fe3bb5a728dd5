"""An extended source as the detector sees it, and the measurement of its shape."""

from typing import NamedTuple

import numpy as np
from astropy.modeling import Model

from .._core.types import Floats
from ..detector import Layout
from ..psf import RADIUS, PsfTable
from ._outcome import Measured
from ._source_light import CELLS

# Pixels around the source that hold the PSF's wings. Fewer leave room for more copies.
_WINGS = 6
# The weight is matched when a round changes it by less than this fraction.
_TOLERANCE = 1e-5
_MOST_ROUNDS = 200
# A matched Gaussian weight halves each small change of a Gaussian source.
_RESPONSE = 0.5


class _Moments(NamedTuple):
    """The centroid (x, y) of some weighted light, and the second moments about it."""

    centre: Floats
    spread: Floats

    @property
    def size(self) -> float:
        return float(np.sqrt(np.trace(self.spread)))

    @property
    def ellipticity(self) -> Floats:
        """The components e1 and e2."""
        (xx, xy), (_, yy) = self.spread
        return np.array([xx - yy, 2 * xy]) / (xx + yy)


class TrialGalaxy:
    """One source behind the PSF, at several places in a pixel."""

    def __init__(self, cells: Floats, psf: Model, layout: Layout, aperture: float | None) -> None:
        """``cells`` is the light before the PSF, from `source_light`."""
        reach = len(cells) // (2 * CELLS) + _WINGS
        if aperture is not None:
            reach = max(reach, int(aperture) + 2)
        # The distance from the centre of each pixel, for each place along one side of a pixel.
        offsets = (np.arange((2 * reach + 1) * CELLS) + 0.5) / CELLS - reach - 0.5
        x, y = np.meshgrid(offsets, offsets)
        self._x = _by_place(x)
        self._y = _by_place(y)
        #: The share of the light in each pixel (place, row, column).
        self.light = _by_place(_blurred(cells, psf, layout, len(offsets)))
        #: The share of the light in the brightest pixel.
        self.peak_fraction = float(self.light.max())
        centre, self._weight = self._matched_weight()
        self._true = self._moments(self._weight * self.light)
        flux_weight = self._weight
        if aperture is not None:
            distance = np.hypot(self._x - centre[0], self._y - centre[1])
            flux_weight = (aperture + 0.5 - distance).clip(0, 1)
        self._flux_weight = flux_weight / (flux_weight * self.light).sum()

    def _moments(self, weighted: Floats) -> _Moments:
        shares = weighted.ravel() / weighted.sum()
        points = np.stack([self._x.ravel(), self._y.ravel()])
        centre = points @ shares
        points -= centre[:, None]
        return _Moments(centre, (points * shares) @ points.T)

    def _matched_weight(self) -> tuple[Floats, Floats]:
        """Return the centre and the values of the elliptical Gaussian that best fits the light."""
        centre, spread = self._moments(self.light)
        for _ in range(_MOST_ROUNDS):
            (xx, xy), (_, yy) = np.linalg.inv(spread)
            x = self._x - centre[0]
            y = self._y - centre[1]
            weight = np.exp(-(xx * x**2 + 2 * xy * x * y + yy * y**2) / 2)
            centre, weighted_spread = self._moments(weight * self.light)
            step = weighted_spread / _RESPONSE - spread
            spread = spread + step
            if np.abs(step).max() < _TOLERANCE * np.trace(spread):
                break
        return centre, weight

    def measured(self, change: Floats, flux: float) -> Measured:
        """Return what a mean change (place, row, column), in electrons, does to the source."""
        seen = self.light + change / flux
        kept = 1 + float((self._flux_weight * change).sum()) / flux
        weighted = self._weight * seen
        if weighted.sum() <= 0:
            return Measured(kept, np.nan, np.nan)
        moments = self._moments(weighted)
        serial_shift, shift = (moments.centre - self._true.centre) / _RESPONSE
        if np.linalg.eigvalsh(moments.spread).min() <= 0:
            return Measured(kept, serial_shift, shift)
        size = (moments.size / self._true.size - 1) / _RESPONSE
        e1, e2 = (moments.ellipticity - self._true.ellipticity) / _RESPONSE
        return Measured(kept, serial_shift, shift, size, e1, e2)

    def variance(self, flux: float, background: float) -> float:
        """Return that of a measured flux, given the variance of an empty pixel."""
        places = len(self.light)
        return float(places * (self._flux_weight**2 * (background + flux * self.light)).sum())


def _blurred(cells: Floats, psf: Model, layout: Layout, size: int) -> Floats:
    """Return the light of a pixel that is centred on each corner between cells, in a square."""
    # Importing this is slow, and only galaxies need it.
    from scipy.signal import fftconvolve

    table = PsfTable.of(psf, np.array([layout.columns / 2]), np.array([layout.rows / 2]))
    offsets = (np.arange(-RADIUS * CELLS, RADIUS * CELLS)[None] + 0.5) / CELLS
    kernel = table.at(np.zeros(1, int), offsets, offsets)[0].astype(float).clip(0)
    padded = np.pad(cells, (size - len(cells) + len(kernel) - 1) // 2)
    return fftconvolve(padded, kernel * CELLS**2 / kernel.sum(), "valid").clip(0)


def _by_place(fine: Floats) -> Floats:
    """Split a finely sampled image into (place, row, column). Places run along y, then along x."""
    size = len(fine) // CELLS
    return fine.reshape(size, CELLS, size, CELLS).transpose(3, 1, 0, 2).reshape(-1, size, size)
