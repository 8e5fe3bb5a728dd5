"""Stars, and the ways in which observers measured them."""

import warnings
from functools import lru_cache

import numpy as np
from astropy.io import fits
from photutils.psf import ImagePSF

from .readout import read_out, with_shot_noise
from .source import Source

ACS_PSF, UVIS_PSF = "psf/PSFSTD_ACSWFC_F606W.fits", "psf/STDPSF_WFC3UV_F606W.fits"
_SKY_ROWS = 48
_PHASES = np.array([(x, y) for x in (-0.25, 0.25) for y in np.arange(-7, 8, 2) / 16])
# hst1pass takes a pixel's variance as its charge plus these, for a position and for a flux.
_POSITION_VARIANCE, _FLUX_VARIANCE, _FLUX_RADIUS = 25, 15, 2.5
_TRIED_SHIFTS = np.linspace(-0.2, 1.6, 181)


@lru_cache
def mean_psf(path):
    """Return the mean PSF of an STDPSF library."""
    with warnings.catch_warnings(action="ignore"):  # The file has spare padding.
        return ImagePSF(fits.getdata(path).mean(axis=0, dtype=float), oversampling=4)


class Stars:
    """Isolated stars, each at sixteen places in a pixel. Arrays are (row, star, place, column)."""

    def __init__(self, psf, flux, sky, reach):
        self.psf, self.reach = psf, reach
        self.flux, self.sky = (np.asarray(x, float)[:, None, None] for x in (flux, sky))
        rows, columns = np.arange(-_SKY_ROWS, reach + 1), np.arange(-reach, reach + 1)
        self.y, self.x = np.broadcast_arrays(
            rows[:, None, None, None] - _PHASES[:, 1:], columns - _PHASES[:, :1]
        )
        self.light = psf.evaluate(self.x, self.y, 1, 0, 0)
        self._charge = with_shot_noise(self.flux * self.light + self.sky)

    def seen(self, model, date, transfers):
        """Return the mean of what is read, less the sky."""
        return read_out(model, date, self._charge, transfers).mean(axis=-1) - self.sky


class ApertureLosses:
    """The magnitudes that stars lose from an aperture. The flux is the true one inside it."""

    def __init__(self, psf, flux, sky, radius):
        reach = int(np.ceil(radius))
        one = Stars(psf, [1], [0], reach)
        self._inside = (radius + 0.5 - np.hypot(one.x, one.y)).clip(0, 1)
        self._flux = np.asarray(flux, float)
        self._stars = Stars(psf, self._flux / self._sum(one.light), sky, reach)

    def _sum(self, pixels):
        return (pixels * self._inside).sum(axis=(0, 3)).mean(axis=1)

    def __call__(self, model, date, transfers):
        return -2.5 * np.log10(self._sum(self._stars.seen(model, date, transfers)) / self._flux)


class Hst1pass:
    """The loss and the shift of stars, as J. Anderson's hst1pass measures them.

    It finds a position by a weighted fit to 5 x 5 pixels, with their sum as the flux. It then
    fits the flux there, with the weights of the model's noise.
    """

    def __init__(self, psf, table, date, transfers=2000):
        self._stars = stars = Stars(psf, 10 ** (-0.4 * table["inst_mag"]), table["sky_e"], 2)
        self._where = date, transfers
        self._x, self._y = stars.x[-5:], stars.y[-5:]
        self._shifted = np.array([psf.evaluate(self._x, self._y, 1, 0, y) for y in _TRIED_SHIFTS])
        self.measure = lru_cache(maxsize=1)(self._measure)

    def _measure(self, model):
        box = self._stars.seen(model, *self._where)[-5:]
        shift = self._shift(box)
        light = self._stars.psf.evaluate(self._x + 0 * shift, self._y - shift, 1, 0, 0)
        # The edge is soft, since the places in a pixel are few.
        inside = (_FLUX_RADIUS + 0.5 - np.hypot(self._x, self._y - shift)).clip(0, 1)

        def fitted_flux(weights):
            return _over_box(box * light * weights) / _over_box(light**2 * weights)

        variance = fitted_flux(inside) * light + self._stars.sky + _FLUX_VARIANCE
        kept = fitted_flux(inside / variance) / self._stars.flux
        return -2.5 * np.log10(kept).mean(axis=(1, 2)), shift.mean(axis=(1, 2))

    def _shift(self, box):
        weights = 1 / ((box + self._stars.sky).clip(0) + _POSITION_VARIANCE)
        shapes = self._shifted[:, :, 0] / self._shifted.sum(axis=(1, 4))[:, 0, None, :, None]
        total = box.sum(axis=(0, 3))
        misfit = np.einsum("tjpi,jspi->tsp", shapes**2, weights, optimize=True) * total**2
        misfit -= 2 * np.einsum("tjpi,jspi->tsp", shapes, weights * box, optimize=True) * total
        best = misfit.argmin(axis=0).clip(1, len(misfit) - 2)[None]
        below, at, above = (np.take_along_axis(misfit, best + n, 0)[0] for n in (-1, 0, 1))
        vertex = (below - above) / (2 * (below - 2 * at + above))
        return np.interp(best[0] + vertex, np.arange(len(misfit)), _TRIED_SHIFTS)[..., None]


def _over_box(pixels):
    return pixels.sum(axis=(0, 3))[..., None]


def hst1pass_sources(psf, table, date):
    """Return the losses and the shifts of one of its tables."""
    stars = Hst1pass(psf, table, date)
    losses, shifts = np.array(table["dmag"]), np.array(table["dy_pix"])
    return [
        Source(
            "Losses of stars (hst1pass)",
            losses,
            np.hypot(0.05 * losses, 0.003),
            0.01,  # Where sources disagree, the fluxes of stars decide.
            lambda model: stars.measure(model)[0],
            date_of_losses=date,
        ),
        Source(
            "Shifts of stars (hst1pass)",
            shifts,
            np.hypot(0.15 * shifts, 0.003),
            0.10,
            lambda model: stars.measure(model)[1],
        ),
    ]
