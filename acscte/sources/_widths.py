"""How much wider or narrower than the PSF each source is."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats
from ..psf import PsfMap
from ._cutouts import Cutouts, linear_fit

#: The standard deviation of a Gaussian, over its FWHM.
FWHM_TO_SIGMA = 1 / 2.355
# The step of the derivatives, as a fraction of the FWHM.
_STEP = 0.2
# That of a halo, likewise.
_HALO_SIGMA = 1.15
# How far a trail spreads a faint star, likewise.
_SMEAR = 0.9


class Widths(NamedTuple):
    """A source's second moments less the PSF's, in units of those. A star has 0."""

    xx: Floats
    yy: Floats
    xy: Floats
    #: That of xx or yy.
    error: Floats

    @property
    def mean(self) -> Floats:
        return (self.xx + self.yy) / 2

    @property
    def elongation(self) -> Floats:
        """Half the difference between the long and the short axis."""
        return np.hypot((self.xx - self.yy) / 2, self.xy)

    @property
    def short_axis(self) -> Floats:
        """A galaxy is too wide along it, and a pair of stars is not."""
        return self.mean - self.elongation

    @property
    def angle(self) -> Floats:
        """That of the long axis from x, in radians."""
        return np.arctan2(2 * self.xy, self.xx - self.yy) / 2


def widths_of(cutouts: Cutouts, psf: PsfMap, x: Floats, y: Floats, flux: Floats) -> Widths:
    """Fit the PSF and its derivatives, on a free level."""
    step = _STEP * psf.fwhm
    light = cutouts.light(psf, x, y)
    left, right = (cutouts.light(psf, x + each, y) for each in (-step, step))
    below, above = (cutouts.light(psf, x, y + each) for each in (-step, step))
    rising = cutouts.light(psf, x + step, y + step) + cutouts.light(psf, x - step, y - step)
    along_x = left + right - 2 * light
    along_y = below + above - 2 * light
    diagonal = rising - 2 * light - along_x - along_y
    unit = (FWHM_TO_SIGMA * psf.fwhm / step) ** 2 / 2
    terms = [unit * along_x, unit * along_y, unit * diagonal, light, right - left, above - below]
    design = np.stack([*terms, np.ones_like(light)], axis=1)
    weight = 1 / cutouts.variance_with(flux[:, None, None] * light, psf.misfit)
    solution, covariance = linear_fit(design, cutouts.pixels, weight)
    scale = np.maximum(solution[:, 3], np.sqrt(covariance[:, 3, 3]))
    xx, yy, xy = solution[:, :3].T / scale
    return Widths(xx, yy, xy, np.sqrt((covariance[:, 0, 0] + covariance[:, 1, 1]) / 2) / scale)


class Halo(NamedTuple):
    """The fluxes of a point and of a halo around it, on a sloping background."""

    point: Floats
    halo: Floats
    #: Both from the noise of the background.
    point_error: Floats
    halo_error: Floats


def halo_of(
    cutouts: Cutouts, psf: PsfMap, x: Floats, y: Floats, flux: Floats, *, is_trailed: bool = False
) -> Halo:
    """Split each source into a point, and a halo such as a galaxy or a knot of nebula has."""
    light = cutouts.light(psf, x, y)
    dx = (cutouts.column - x)[:, None, None] + cutouts.offsets
    dy = (cutouts.row - y)[:, None, None] + cutouts.offsets[:, None]
    spread = 2 * (_HALO_SIGMA * psf.fwhm) ** 2
    halo = np.exp(-(dx**2) / spread) * np.exp(-(dy**2) / spread) / (np.pi * spread)
    ones = np.ones_like(light)
    terms = [light, halo, ones, ones * dx, ones * dy]
    if is_trailed:
        # What is left of a faint star's trail makes it longer along the column, and is no halo.
        reach = _SMEAR * psf.fwhm
        terms.append(
            cutouts.light(psf, x, y + reach) + cutouts.light(psf, x, y - reach) - 2 * light
        )
    design = np.stack(terms, axis=1)
    weight = 1 / cutouts.variance_with(flux[:, None, None] * light, 0)
    solution, _ = linear_fit(design, cutouts.pixels, weight)
    _, covariance = linear_fit(design, cutouts.pixels, 1 / cutouts.variance_with(0 * light, 0))
    return Halo(*solution[:, :2].T, *np.sqrt([covariance[:, 0, 0], covariance[:, 1, 1]]))
