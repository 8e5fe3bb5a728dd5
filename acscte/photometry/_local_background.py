"""The background under each star, where the pixels around it show a galaxy or a nebula.

It is fitted as a Gaussian process, together with the star. How strong and how rough it is comes
from the same pixels. So a flat sky costs no precision, and what cannot be known of a rough one
goes into the error of the flux.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax
from scipy.stats import chi2

from .._core.types import Floats, Mask

#: The window reaches this many times as far as the star's box.
WINDOW = 3
# The background is a sum of so many images.
_TERMS = 40
# A window is fitted if its smoothest so many terms would be as large by this chance.
_TERMS_TO_SCREEN = 15
_CHANCE = 0.003
# The rms of the structure that is tried, over the noise of a pixel.
_AMPLITUDES = np.geomspace(0.1, 3000, 16)
# Before the pixels are seen, a flat sky is as likely as all the structures together.
_FLAT_LOG_ODDS = np.log(2 * len(_AMPLITUDES))


class LocalBackgrounds(NamedTuple):
    """For each star."""

    #: Images (star, row, column) in electrons.
    light: Floats
    #: What not knowing them adds to the variance of the flux.
    flux_variance: Floats


@cache
def _terms(radius: int) -> tuple[Floats, Floats]:
    """Return the images (pixel, term) of a smooth and of a rough background, with an rms of 1."""
    pixels = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T / radius
    distance = cdist(pixels, pixels)
    # A Matern function, for the body of a galaxy.
    smooth = (1 + distance + distance**2 / 3) * np.exp(-distance)
    # Clouds have structure on all scales, down to that of the PSF.
    rough = np.exp(-np.hypot(distance, 0.2) / 4)

    def leading(covariance: Floats) -> Floats:
        variances, images = np.linalg.eigh(covariance / covariance[0, 0])
        return (images * np.sqrt(variances.clip(0)))[:, : -_TERMS - 1 : -1].copy()

    return leading(smooth), leading(rough)


def _flat(images: Floats) -> Floats:
    return images.reshape(*images.shape[:-2], images.shape[-2] * images.shape[-1])


def _is_structured(pixels: Floats, weight: Floats) -> Mask:
    """Say which windows (star, row, column) of residuals are not flat at zero."""
    terms = _terms(pixels.shape[1] // 2)[0][:, :_TERMS_TO_SCREEN]
    sums = _flat(pixels * weight) @ terms
    variances = _flat(weight) @ terms**2
    return (sums**2 / variances.clip(1e-30)).sum(axis=1) > chi2.isf(_CHANCE, _TERMS_TO_SCREEN)


def local_backgrounds(pixels: Floats, weight: Floats, star_terms: Floats) -> LocalBackgrounds:
    """Fit windows of residuals, whose ``weight`` is the inverse variance.

    ``star_terms`` (star, term, row, column) are the PSF, and its derivatives if it may move.
    """
    found = LocalBackgrounds(np.zeros(pixels.shape, np.float32), np.zeros(len(pixels)))
    chosen = _is_structured(pixels, weight)
    found.light[chosen], found.flux_variance[chosen] = _fitted(
        pixels[chosen], weight[chosen], star_terms[chosen]
    )
    return found


def _fitted(pixels: Floats, weight: Floats, star_terms: Floats) -> LocalBackgrounds:
    root = np.sqrt(_flat(weight))[..., None]
    star = _flat(star_terms).swapaxes(1, 2) * root
    to_star = np.linalg.pinv(star)
    data = _flat(pixels)[..., None] * root
    amplitudes = _AMPLITUDES / root.max(axis=1)

    # The first trial is the flat sky.
    log_odds = [np.full((len(pixels), 1), _FLAT_LOG_ODDS)]
    lights = [np.zeros((len(pixels), 1, root.shape[1]))]
    flux_shifts = [np.zeros((len(pixels), 1))]
    flux_variances = [np.zeros((len(pixels), 1))]
    for terms in _terms(pixels.shape[1] // 2):
        design = terms * root
        # Whatever looks like the star is left to the star.
        as_star = to_star @ design
        design -= star @ as_star
        precisions, axes = np.linalg.eigh(design.swapaxes(1, 2) @ design)
        gradient = (data.swapaxes(1, 2) @ design) @ axes
        prior = amplitudes[..., None] ** 2
        variances = 1 / (precisions.clip(0)[:, None] + 1 / prior)
        strengths = gradient * variances
        flux_per_axis = as_star[:, :1] @ axes
        log_odds.append((gradient * strengths + np.log(variances / prior)).sum(axis=2) / 2)
        lights.append(strengths @ axes.swapaxes(1, 2) @ terms.T)
        flux_shifts.append((strengths * flux_per_axis).sum(axis=2))
        flux_variances.append((variances * flux_per_axis**2).sum(axis=2))

    chance = softmax(np.hstack(log_odds), axis=1)
    shifts = np.hstack(flux_shifts)
    spread = shifts - (chance * shifts).sum(axis=1, keepdims=True)
    light = (chance[:, None] @ np.hstack(lights)).reshape(pixels.shape)
    return LocalBackgrounds(light, (chance * (np.hstack(flux_variances) + spread**2)).sum(axis=1))
