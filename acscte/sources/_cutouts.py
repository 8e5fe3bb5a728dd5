"""Fits of a PSF to the few pixels around each of many sources, which cosmic rays do not sway."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Indices, Mask
from ..psf import PsfMap

# A pixel is taken to be hit by a cosmic ray, or warm, if it is too high by this many sigma.
_HIT_SIGMA = 3.5
# What it adds to chi squared to call a pixel hit. Hits come in groups, so one beside another is
# less of a surprise.
_COST_OF_HIT = 12.0
_COST_OF_NEXT_HIT = 5.0
# The fraction of a star's light by which its pixels may be off: at first, while its position is
# rough; at least; and for the light of its neighbours.
_FIRST_TOLERANCE = 0.25
_LEAST_TOLERANCE = 0.08
_NEIGHBOUR_TOLERANCE = 0.12
_WING_TOLERANCE = 0.006
# What the correction has restored to a pixel is uncertain by this fraction, up to so many times the
# noise. On a low sky that is most of a faint star's noise.
_NOISE_OF_RESTORED = 0.5
_MOST_AMPLIFICATION = 4.0
# That limit grows from nothing between these restored shares of a source. On an ordinary sky the
# allowance would only let rays pass.
_RESTORED_SHARES = (0.3, 0.45)
_ROUNDS = 4
# In pixels: the step of the derivatives, and how far a star may move in a round and in all.
_STEP = 0.05
_LARGEST_MOVE = 0.5
_FARTHEST = 1.2
_NEIGHBOURS = ((0, 1), (0, -1), (1, 0), (-1, 0))


@dataclass(frozen=True)
class Cutouts:
    """Squares of pixels (source, row, column), without the background and the other stars."""

    #: The central pixel of each.
    row: Indices
    column: Indices
    pixels: Floats
    #: Without the source's own shot noise. It is infinite where a pixel cannot be used.
    variance: Floats
    #: The light of the other stars, which has been subtracted.
    neighbours: Floats
    #: What the correction has added to each pixel. On a low sky that is partly amplified noise,
    #: so a pixel is hit only if it is too high without it.
    restored: Floats | float = 0.0
    #: By how much the background under each source may be off, as on the flank of a galaxy.
    background_error: Floats | float = 0.0

    @property
    def offsets(self) -> Indices:
        """Those of the rows or columns from the central one."""
        half = self.pixels.shape[1] // 2
        return np.arange(-half, half + 1)

    def light(self, psf: PsfMap, x: Floats, y: Floats) -> Floats:
        """Return the pixels of stars of flux 1 at these places."""
        dx = (self.column - x)[:, None] + self.offsets
        dy = (self.row - y)[:, None] + self.offsets
        return psf.table(self.column, self.row).at(slice(None), dx, dy)

    def variance_with(self, starlight: Floats, tolerance: float) -> Floats:
        """Return the variance if the source has this light, to within a fraction of it."""
        starlight = starlight.clip(0)
        imperfect = tolerance * starlight + _NEIGHBOUR_TOLERANCE * self.neighbours
        return self.variance + starlight + self.neighbours.clip(0) + imperfect**2


class RobustFit(NamedTuple):
    """For each source."""

    x: Floats
    y: Floats
    flux: Floats
    #: The flux over what the noise of the background would give.
    significance: Floats
    #: By how much chi squared is lower for a star than for hits alone.
    evidence: Floats
    #: The share of the star's weight that lies in hit pixels.
    hit_share: Floats
    #: For each pixel of the cutouts.
    is_hit: Mask


def linear_fit(design: Floats, pixels: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients of images (source, term, row, column), and their covariance."""
    terms = design.reshape(*design.shape[:2], design.shape[2] * design.shape[3]).astype(float)
    weighted = terms * weight.reshape(len(terms), 1, terms.shape[2])
    matrix = weighted @ terms.swapaxes(1, 2)
    # This keeps the equations of a source without usable pixels solvable.
    diagonal = np.arange(terms.shape[1])
    matrix[:, diagonal, diagonal] = matrix[:, diagonal, diagonal] * (1 + 1e-9) + 1e-30
    covariance = np.linalg.inv(matrix)
    gradient = weighted @ pixels.reshape(len(terms), terms.shape[2], 1)
    return (covariance @ gradient)[..., 0], covariance


def fit_robustly(
    cutouts: Cutouts, psf: PsfMap, x: Floats, y: Floats, *, is_fixed: bool = False
) -> RobustFit:
    """Fit a star near each place, and leave out the pixels that are too high for it."""
    tolerance = max(_LEAST_TOLERANCE, 2 * psf.misfit)
    start_x, start_y = x, y
    light = cutouts.light(psf, x, y)
    flux = _median_flux(cutouts, light)
    for number in range(_ROUNDS):
        allowed = tolerance if number else max(tolerance, _FIRST_TOLERANCE)
        model = flux[:, None, None] * light
        variance = cutouts.variance_with(model, allowed) + cutouts.background_error**2
        is_hit = cutouts.pixels - cutouts.restored - model > _HIT_SIGMA * np.sqrt(variance)
        weight = np.where(is_hit, 0, 1 / variance)
        if is_fixed:
            flux = linear_fit(light[:, None], cutouts.pixels, weight)[0][:, 0]
            continue
        moved = (cutouts.light(psf, x + _STEP, y), cutouts.light(psf, x, y + _STEP))
        design = np.stack([light, *((each - light) / _STEP for each in moved)], axis=1)
        solution, covariance = linear_fit(design, cutouts.pixels, weight)
        flux = solution[:, 0]
        # A star that is lost in the noise stays where it is.
        scale = flux.clip(0) / (flux**2 + 4 * covariance[:, 0, 0])
        dx, dy = (solution[:, 1:].T * scale).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
        x = (x + dx).clip(start_x - _FARTHEST, start_x + _FARTHEST)
        y = (y + dy).clip(start_y - _FARTHEST, start_y + _FARTHEST)
        light = cutouts.light(psf, x, y)

    model = flux.clip(0)[:, None, None] * light
    without_star = cutouts.variance_with(0 * model, 0)
    # The background under a bright star is not known to better than a little of its peak.
    floor = _WING_TOLERANCE * model.max(axis=(1, 2), keepdims=True, initial=0)
    amplified = _amplified_noise(cutouts, light)
    allowance = floor**2 + amplified**2 + cutouts.background_error**2
    sigma = np.sqrt(cutouts.variance_with(model, tolerance) + allowance)
    as_star = (cutouts.pixels - model) / sigma
    as_hits = cutouts.pixels / np.sqrt(without_star)
    is_hit = as_star - cutouts.restored / sigma > _HIT_SIGMA
    precision = np.sqrt(np.where(is_hit, 0, light**2 / without_star).sum(axis=(1, 2)))
    evidence = _cost(as_hits) - _cost(as_star)
    hit_share = (light**2 * is_hit).sum(axis=(1, 2)) / (light**2).sum(axis=(1, 2))
    return RobustFit(x, y, flux, flux * precision, evidence, hit_share, is_hit)


def _amplified_noise(cutouts: Cutouts, light: Floats) -> Floats:
    """Return the noise that the correction adds to a source which had lost most of its light."""
    is_used = np.isfinite(cutouts.variance)
    weight = np.where(is_used, light, 0)
    corrected = (weight * cutouts.pixels).sum(axis=(1, 2), keepdims=True)
    restored = (weight * cutouts.restored).sum(axis=(1, 2), keepdims=True)
    factor = np.interp(restored / corrected.clip(1), _RESTORED_SHARES, (0, _MOST_AMPLIFICATION))
    noise = np.sqrt(np.where(is_used, cutouts.variance, 0))
    return np.minimum(_NOISE_OF_RESTORED * cutouts.restored, factor * noise)


def _median_flux(cutouts: Cutouts, light: Floats) -> Floats:
    """Return the weighted median of the fluxes that each pixel alone would give."""
    size = light.shape[1] * light.shape[2]
    is_used = np.isfinite(cutouts.variance) & (light > 0)
    fluxes = (cutouts.pixels / np.where(is_used, light, 1)).reshape(len(light), size)
    # With the root, the few central pixels that a ray may cover do not outvote the rest.
    weights = np.sqrt(np.where(is_used, light, 0)).reshape(len(light), size)
    order = np.argsort(fluxes, axis=1)
    running = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    middle = (running < running[:, -1:] / 2).sum(axis=1)
    sources = np.arange(len(light))
    return fluxes[sources, order[sources, middle]]


def _cost(sigmas: Floats) -> Floats:
    """Return chi squared, if any high pixel may be called a hit instead."""
    is_high = np.pad(sigmas > _HIT_SIGMA, ((0, 0), (1, 1), (1, 1)))
    values = np.pad(sigmas, ((0, 0), (1, 1), (1, 1)))
    follows_hit = np.zeros(sigmas.shape, bool)
    for shift in _NEIGHBOURS:
        is_higher_hit = np.roll(is_high, shift, (1, 2)) & (np.roll(values, shift, (1, 2)) > values)
        follows_hit |= is_higher_hit[:, 1:-1, 1:-1]
    limit = np.where(follows_hit, _COST_OF_NEXT_HIT, _COST_OF_HIT)
    return np.where(sigmas > 0, np.minimum(sigmas**2, limit), sigmas**2).sum(axis=(1, 2))
