"""Choosing faint galaxies by rules that favour no shape more in far rows than in near ones."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree
from scipy.special import ndtri

from .._core.types import Floats, Mask
from ..psf import round_psf
from ._galaxy_meter import WEIGHT_SIGMA, GalaxyMeter
from ._smoothing import smoothed

# From this signal-to-noise on, a peak is a source.
_DETECTED = 5
# A source is blended with one within so many pixels that has this share of its flux.
_BLEND_RADIUS = 11
_BLEND_SHARE = 0.3
# In sigma of a pixel. A higher local sky is the light of a large galaxy or a bright star.
_HIGHEST_SKY = 0.5
_CENTRING_ROUNDS = 4
# A weighted centroid shows only about half of a galaxy's offset.
_CENTRING_GAIN = 1.6
# In pixels. A centroid that moves further from its peak belongs to something else.
_FARTHEST_CENTRE = 1.5
# The PSF's second moment varies by this factor over the field.
_PSF_MARGIN = 1.15
# A flat sky has the weight's own second moment. A source with this share of it has no centre.
_WIDEST = 0.85
# So large a share of the galaxies may be stars that the noise has widened.
_STAR_SHARE = 0.02
_LEAST_STAR_CUT_SIGMA = 1.5


class FaintGalaxies(NamedTuple):
    """The galaxies of one chip that can be measured."""

    x: Floats
    y: Floats
    signal_to_noise: Floats
    #: About how many stars were left out.
    stars: int


def faint_galaxies(meter: GalaxyMeter, faintest: float, psf_widening: float) -> FaintGalaxies:
    """Find the isolated, resolved sources from a signal-to-noise of ``faintest`` on."""
    image = meter.mended(meter.chip.after)
    x, y, flux = _peaks(np.nan_to_num(image - meter.sky), meter.flux_noise)
    # The remains of a cosmic ray or a warm pixel are too small to count as a neighbour.
    is_clean = meter.has_clean_core(x, y)
    x, y, flux = x[is_clean], y[is_clean], flux[is_clean]
    # Centring may still raise a flux a little.
    is_kept = meter.signal_to_noise(flux) > 0.7 * faintest
    is_kept &= ~_is_blended(x, y, flux)
    x, y = x[is_kept], y[is_kept]

    sky = meter.local_sky(image, x, y)
    is_kept = np.abs(sky - meter.sky[y.astype(int), x.astype(int)]) < _HIGHEST_SKY * meter.noise
    x, y = _centred(meter, image, x[is_kept], y[is_kept], sky[is_kept])

    sums = meter.sums(image, x, y)
    signal_to_noise = meter.signal_to_noise(sums.flux)
    is_kept = (signal_to_noise >= faintest) & meter.has_clean_core(x, y)
    widths = np.array([sums.xx, sums.yy])[:, is_kept] / sums.flux[is_kept]
    x, y, signal_to_noise = x[is_kept], y[is_kept], signal_to_noise[is_kept]
    is_galaxy, stars = _resolved(widths, signal_to_noise, psf_widening)
    return FaintGalaxies(x[is_galaxy], y[is_galaxy], signal_to_noise[is_galaxy], stars)


def _peaks(light: Floats, flux_noise: float) -> tuple[Floats, Floats, Floats]:
    """Return the place and the weighted flux of each source."""
    flux = smoothed(light, WEIGHT_SIGMA) * np.float32(2 * np.pi * WEIGHT_SIGMA**2)
    is_peak = (flux > _DETECTED * flux_noise) & (flux == maximum_filter(flux, 3))
    rows, columns = np.nonzero(is_peak)
    return columns.astype(float), rows.astype(float), flux[rows, columns]


def _is_blended(x: Floats, y: Floats, flux: Floats) -> Mask:
    is_blended = np.zeros(len(x), bool)
    pairs = KDTree(np.column_stack([x, y])).query_pairs(_BLEND_RADIUS, output_type="ndarray")
    for own, other in (pairs.T, pairs.T[::-1]):
        is_blended[own[flux[other] > _BLEND_SHARE * flux[own]]] = True
    return is_blended


def _centred(
    meter: GalaxyMeter, image: Floats, x: Floats, y: Floats, sky: Floats
) -> tuple[Floats, Floats]:
    """Return the weighted centroids of those peaks that have one."""
    moved_x: Floats = np.zeros(len(x))
    moved_y: Floats = np.zeros(len(y))
    away = meter.chip.geometry(x, y)["y_away"]
    for _ in range(_CENTRING_ROUNDS):
        sums = meter.sums(image, x + moved_x, y + moved_y, sky)
        step = _CENTRING_GAIN / np.where(sums.flux > 0, sums.flux, np.nan)
        moved_x = moved_x + step * sums.x
        moved_y = moved_y + step * sums.y * away
        is_near = np.hypot(moved_x, moved_y) < _FARTHEST_CENTRE
        x, y, moved_x, moved_y, sky, away = (
            each[is_near] for each in (x, y, moved_x, moved_y, sky, away)
        )
    return x + moved_x, y + moved_y


def _resolved(widths: Floats, signal_to_noise: Floats, psf_widening: float) -> tuple[Mask, int]:
    """Say which second moments along x and y are a galaxy's, and about how many a star's."""
    star = _star_width(psf_widening)
    half = WEIGHT_SIGMA**2 / 2
    # That of a star's second moment, in white noise.
    error = np.sqrt(2 * half**2 + (half - star) ** 2) / signal_to_noise
    # A cut on one axis alone would favour a shape, and more so in near rows than in far ones.
    excess = (widths.min(axis=0) - _PSF_MARGIN * star) / error
    # Noise makes half of the stars narrower than the PSF along x, which trails do not widen.
    stars = 2 * int(np.count_nonzero(widths[0] < star))
    galaxies = max(len(excess) - stars, 1)
    share_let_in = min(_STAR_SHARE * galaxies / max(stars, 1), 0.5)
    cut = max(-ndtri(share_let_in), _LEAST_STAR_CUT_SIGMA)
    return (excess > cut) & (widths.mean(axis=0) < _WIDEST * WEIGHT_SIGMA**2), stars


def _star_width(psf_widening: float) -> float:
    """Return the weighted second moment of a star along x."""
    offsets = np.arange(-8.0, 9.0)
    weight = np.exp(-(offsets**2 + offsets[:, None] ** 2) / (2 * WEIGHT_SIGMA**2))
    return float(np.average(offsets**2, weights=(round_psf(offsets, psf_widening) * weight).sum(0)))
