"""Changing a PSF until it fits an exposure's bright stars.

A smooth change is shared by the whole exposure. On top of it, the core may vary over each chip.
"""

from dataclasses import replace

import numpy as np

from .._core.masks import grown
from .._core.types import Floats
from ..psf import OFFSETS, PsfMap, round_psf
from ._psf_stars import CUTOUT_RADIUS, PsfStars
from ._psf_variation import varied_over_chip

# The shared change is fitted to the brightest of each chip.
_MOST_STARS = 80
# In each round, a pixel may be off by this fraction of its light before it is left out.
_TOLERANCES = (0.3, 0.15, 0.1)
_OUTLIER_SIGMA = 3.5
# The median of so many stars is free of their neighbours and rays.
_FEWEST_TO_SHARE = 7
# No pixel is trusted to better than this fraction, so that a few stars do not decide it all.
_BEST_PRECISION = 0.03
# The change is made of Gaussians on square grids. Each grid has a spacing and a reach, in FWHM.
_GRIDS = ((0.38, 2.3), (1.1, 5.5))
# Their sigma, over their spacing.
_OVERLAP = 0.85
# A star with over so many times the usual misfit is taken for a blend or a galaxy.
_WORST_MISFIT = 3.0


ByChip = dict[int, PsfStars]
Psfs = dict[int, PsfMap]


def with_misfit(psfs: Psfs, bright: ByChip) -> Psfs:
    """Return the PSFs with how well they fit the brighter half of the stars."""
    found = [each.fitted(psfs[n]).misfits(psfs[n]) for n, each in bright.items()]
    squares, noise = np.concatenate(found, axis=1)
    if not len(noise):
        return psfs
    # The fit takes up a good part of the noise, since few pixels hold most of it.
    excess = np.median((squares - 0.6 * noise)[noise <= np.median(noise)])
    misfit = float(np.sqrt(max(excess, 0)))
    return {number: replace(psf, misfit=misfit, is_checked=True) for number, psf in psfs.items()}


def without_odd_stars(psfs: Psfs, bright: ByChip) -> ByChip:
    """Leave out the stars that fit far worse than most."""
    usual = next(iter(with_misfit(psfs, bright).values())).misfit
    kept = {}
    for number, each in bright.items():
        fitted = each.fitted(psfs[number])
        squares, noise = fitted.misfits(psfs[number])
        limit = _WORST_MISFIT**2 * (max(usual, 0.02) ** 2 + noise / 2)
        kept[number] = fitted.chosen(squares < limit)
    return kept


def fitted_psfs(psfs: Psfs, bright: ByChip, widening: float, freedom: float) -> Psfs:
    """Return PSFs that fit the stars. ``freedom`` is the fraction by which they may be off."""
    change = _Change(next(iter(psfs.values())).fwhm, widening)
    start = psfs
    all_bright = bright
    coefficients = np.zeros(change.count)
    for tolerance in _TOLERANCES:
        psfs = {n: replace(psf, misfit=tolerance / 2) for n, psf in psfs.items()}
        bright = without_odd_stars(psfs, bright)
        matrix = np.eye(change.count) / freedom**2
        gradient = -coefficients / freedom**2
        for number, each in bright.items():
            brightest = each.chosen(np.arange(len(each.stars)) < _MOST_STARS)
            design, residuals = change.equations(brightest, psfs[number], tolerance)
            matrix += design.T @ design
            gradient += design.T @ residuals
        coefficients += np.linalg.solve(matrix, gradient)
        samples = change.samples(coefficients)
        psfs = {n: replace(psf, grids=psf.grids + samples) for n, psf in start.items()}
    psfs = {n: varied_over_chip(psf, bright[n].fitted(psf)) for n, psf in psfs.items()}
    return with_misfit(psfs, all_bright)


class _Change:
    """A smooth change of a PSF: a sum of Gaussians, times a round PSF to keep its wings faint."""

    def __init__(self, fwhm: float, widening: float) -> None:
        self._envelope = PsfMap.round((1, 1), widening)
        centres = []
        for spacing, reach in _GRIDS:
            steps = int(min(reach * fwhm, CUTOUT_RADIUS + 1) / (spacing * fwhm))
            y, x = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1)
            nodes = np.column_stack([x, y, np.full(len(x), _OVERLAP)]) * spacing * fwhm
            centres.append(nodes[np.hypot(x, y) < steps + 0.5])
        self._x, self._y, self._sigma = np.concatenate(centres).T
        self._widening = widening
        self.count = len(self._x)

    def _profiles(self, offsets: Floats, centres: Floats) -> Floats:
        gaussians = np.exp(-(((offsets[..., None] - centres) / self._sigma) ** 2) / 2)
        # Subnormal numbers would make the products very slow.
        return np.where(gaussians > 1e-4, gaussians, 0).astype(np.float32)

    def samples(self, coefficients: Floats) -> Floats:
        along_x = self._profiles(OFFSETS, self._x)
        along_y = self._profiles(OFFSETS, self._y)
        return (along_y * coefficients) @ along_x.T * round_psf(OFFSETS, self._widening)

    def equations(self, bright: PsfStars, psf: PsfMap, tolerance: float) -> tuple[Floats, Floats]:
        """Return the weighted design matrix and residuals of the stars' pixels."""
        stars = bright.stars
        cutouts = bright.cutouts
        flux = stars.flux[:, None, None]
        model = flux * cutouts.light(psf, stars.x, stars.y)
        envelope = flux * cutouts.light(self._envelope, stars.x, stars.y)
        residuals = cutouts.pixels - model
        # What most stars have, such as an Airy ring, belongs to the PSF and is no outlier.
        shared = flux * np.median(residuals / flux, axis=0) if len(stars) >= _FEWEST_TO_SHARE else 0
        usual = model + shared
        allowed = np.sqrt(cutouts.variance_with(np.maximum(usual, envelope), tolerance))
        is_outlier = np.abs(cutouts.pixels - usual) > _OUTLIER_SIGMA * allowed
        # The pixels around an outlier hold the wings of that neighbour or ray.
        is_outlier = np.array([grown(each, 1) for each in is_outlier], bool).reshape(model.shape)
        error = np.sqrt(cutouts.variance_with(usual, _BEST_PRECISION))
        weight = np.where(is_outlier, 0, 1 / error)
        along_x = self._profiles((cutouts.column - stars.x)[:, None] + cutouts.offsets, self._x)
        along_y = self._profiles((cutouts.row - stars.y)[:, None] + cutouts.offsets, self._y)
        scale = (envelope * weight).astype(np.float32)[..., None]
        design = along_y[:, :, None] * along_x[:, None] * scale
        return design.reshape(-1, self.count).astype(float), (residuals * weight).ravel()
