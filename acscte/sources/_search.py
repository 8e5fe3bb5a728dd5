"""The search of one chip for stars: among the peaks, and again in what those stars leave."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._core.masks import pixels_of
from .._core.types import Floats, Mask
from ..psf import PsfMap
from ._cutouts import RobustFit
from ._saturated import saturated_stars
from ._smoothing import smoothed
from ._stamps import stamps
from ._star_image import StarImage, Stars
from ._widths import halo_of, widths_of

_PASSES = 4
# The search ends early when a pass adds under this share of the stars.
_FEW_NEW_STARS = 0.01
#: A star is this many sigma above the background. Noise gives about one such peak in a full frame.
DETECTION_SIGMA = 5.5
# It keeps so many sigma if it may have a halo and a sloping background,
_LOCAL_SIGMA = 2.3
# and explains its pixels by so much of chi squared better than hits would.
_LEAST_EVIDENCE = 18.0
# With less than this, it is a ray if hits cover over this share of it.
_SURE_EVIDENCE = 65.0
_LARGEST_HIT_SHARE = 0.08
# Few rays pass for a star of under the first flux in electrons, and many for one of the second.
# That takes more evidence,
_RAY_FLUXES = (400, 1000)
_EVIDENCE_AMONG_RAYS = 32.0
# of which so much is lost for each error, up to so many, by which its short axis is too narrow.
_EVIDENCE_PER_ERROR = 6.0
_LARGEST_NARROWNESS = 4.0
# In clutter of so many times the noise, even a bright star gives little evidence.
_HIDING_CLUTTER = 5.0
# A peak is fitted if it is this many sigma high.
_PEAK_SIGMA = 4.5
# A galaxy's short axis is too wide by this much, and by so many errors more.
_GALAXY_WIDTH = 0.25
_GALAXY_ERRORS = 1.5
# Or else its halo has so many times the flux of its point, and is so many sigma.
_GALAXY_HALO = 1.0
_HALO_SIGMA = 3.5
_SURE_SIGMA = 4.5
# Stars are told apart if they are this share of the FWHM from each other.
_CLOSEST = 0.55
# Spikes and halos put up to this times flux / distance squared into a pixel,
_SPIKE_LIGHT = 0.01
# out to so many pixels from stars of this many electrons or more.
_SPIKE_REACH = 150
SPIKE_FLUX = 1e5


class Found(NamedTuple):
    """What a search has found."""

    stars: Stars
    galaxies: Stars


def search(image: StarImage) -> Found:
    """Find the stars, and leave them subtracted from the ``image``."""
    saturated = saturated_stars(image)
    stars = Stars.at([], [])
    image.set_stars(saturated)
    for _ in range(_PASSES):
        peaks = peaks_of(significance_of(image), _PEAK_SIGMA)
        peaks = peaks[_distances(peaks, stars) > _CLOSEST * image.psf.fwhm]
        peaks = peaks[_distances(peaks, saturated) > 2 * image.psf.fwhm]
        peaks = peaks[~_is_on_bleed(peaks, image.chip.is_saturated)]
        before = len(stars)
        points = _points(image, peaks)
        # The clutter may be no more than these stars, so they are judged once it is measured anew.
        is_waiting = image.clutter[points.row, points.column] > _HIDING_CLUTTER
        waiting = points[is_waiting]
        stars, galaxies = _judged(image, stars + points[~is_waiting], saturated + waiting)
        stars += waiting
        image.fit_background()
        if len(stars) - before <= _FEW_NEW_STARS * len(stars):
            break
    stars, more_galaxies = _judged(image, stars, saturated)
    return Found(stars + saturated, galaxies + more_galaxies)


def significance_of(image: StarImage) -> Floats:
    """Return that of one more star at each pixel; NaN where a hit or a flag hides it."""
    is_used = image.is_usable & ~image.is_hit
    # A star's own imperfect model must not be found again.
    variance = image.variance + image.starlight.clip(0) + (np.float32(0.1) * image.starlight) ** 2
    weight = is_used / variance
    sigma = image.star_sigma
    signal = smoothed(image.residual * weight, sigma)
    # The square of a Gaussian is one that is narrower by the root of 2.
    precision = smoothed(weight, sigma / np.sqrt(2))
    is_seen = precision * variance > 0.25
    noise = np.sqrt(np.where(is_seen, precision, np.nan) / np.float32(4 * np.pi * sigma**2))
    return signal / (noise * image.clutter)


def peaks_of(significance: Floats, threshold: float) -> Stars:
    """Return the places of the local maxima over a threshold."""
    y, x = pixels_of(significance > threshold)
    around = np.nan_to_num(stamps(significance, x, y, 1))
    is_peak = around.reshape(len(x), 9).argmax(axis=1) == 4
    around = around[is_peak]
    height, width = significance.shape
    x = (x[is_peak] + _vertex(around[:, 1, :])).clip(0, width - 1)
    y = (y[is_peak] + _vertex(around[:, :, 1])).clip(0, height - 1)
    return Stars.at(x, y)


def _vertex(values: Floats) -> Floats:
    """Return where the parabola through each three values peaks, counted from the middle one."""
    before, middle, after = values.T
    return ((after - before) / (2 * (2 * middle - before - after))).clip(-0.49, 0.49)


def _distances(stars: Stars, others: Stars) -> Floats:
    """Return the distance from each star to the nearest of the others."""
    return KDTree(others.places).query(stars.places)[0]


def _is_on_bleed(peaks: Stars, is_saturated: Mask) -> Mask:
    return np.nansum(stamps(is_saturated, peaks.x, peaks.y, 2), axis=(1, 2)) > 2


def _on_image(fit: RobustFit, image: StarImage) -> Stars:
    height, width = image.residual.shape
    return Stars(fit.flux, fit.x.clip(-0.49, width - 0.51), fit.y.clip(-0.49, height - 0.51))


def _is_point(fit: RobustFit) -> Mask:
    return (fit.significance > DETECTION_SIGMA) & ~_is_ray(fit)


def _is_ray(fit: RobustFit) -> Mask:
    # A ray's fringe passes for the wings of a star whose core was hit.
    needed = np.where(fit.hit_share > _LARGEST_HIT_SHARE, _SURE_EVIDENCE, _LEAST_EVIDENCE)
    return fit.evidence < needed


def _points(image: StarImage, peaks: Stars) -> Stars:
    """Return the peaks that may be stars, and mark the hits among the rest."""
    fit = image.fit(peaks)
    is_ray = _is_ray(fit)
    image.is_hit |= image.hits_image(peaks[is_ray], fit.is_hit[is_ray])
    points = _on_image(fit, image)[_is_point(fit)]
    return points[~image.is_on_flagged_peak(points)]


def _judged(image: StarImage, points: Stars, fixed: Stars) -> tuple[Stars, Stars]:
    """Fit points beside each other. Return the stars and the galaxies, and drop the rest.

    The ``fixed`` stars are subtracted as they are.
    """
    closest = _CLOSEST * image.psf.fwhm
    points = points[~_is_second(points, closest)]
    image.set_stars(points + fixed)
    fit = image.fit(points)
    is_kept = _is_point(fit)
    points = _on_image(fit, image)
    bright = points[points.flux > SPIKE_FLUX] + fixed
    is_kept &= ~_is_second(points, closest) & ~is_on_spike(points, bright, image.psf)
    points = points[is_kept]
    image.set_stars(points + fixed)

    half = image.psf.half_box
    fitted = (image.psf, points.x, points.y, points.flux)
    clutter = image.clutter[points.row, points.column]
    cores = image.cutouts(points, half, for_shapes=True)
    cores.variance[fit.is_hit[is_kept]] = np.inf
    core = widths_of(cores, *fitted)
    # The short axis of a star is too narrow by about one error, as the lesser of two noisy widths.
    narrowness = (-core.short_axis / core.error - 1).clip(-1, _LARGEST_NARROWNESS)
    evidence = fit.evidence[is_kept] - _EVIDENCE_PER_ERROR * narrowness
    is_ray = evidence < np.interp(points.flux, _RAY_FLUXES, (_LEAST_EVIDENCE, _EVIDENCE_AMONG_RAYS))

    widths = widths_of(image.cutouts(points, half + 1, for_shapes=True), *fitted)
    halo = halo_of(image.cutouts(points, 2 * half + 1, for_shapes=True), *fitted, is_trailed=True)
    has_halo = halo.halo > np.maximum(
        _GALAXY_HALO * halo.point, _HALO_SIGMA * clutter**2 * halo.halo_error
    )
    is_wide = widths.short_axis > _GALAXY_WIDTH + _GALAXY_ERRORS * clutter * widths.error
    is_local = halo.point > _LOCAL_SIGMA * clutter * halo.point_error
    # On a nebula, a star may well lie on a patch that is brighter than it is.
    is_galaxy = ~is_ray & (
        is_wide | has_halo & (halo.point < _SURE_SIGMA * clutter * halo.point_error)
    )
    stars = points[is_local & ~is_ray & ~is_galaxy]
    image.set_stars(stars + fixed)
    return stars, points[is_galaxy]


def _is_second(stars: Stars, distance: float) -> Mask:
    """Say which stars have a brighter one within a distance."""
    first, second = KDTree(stars.places).query_pairs(distance, output_type="ndarray").T
    is_second = np.zeros(len(stars), bool)
    is_second[np.where(stars.flux[first] < stars.flux[second], first, second)] = True
    return is_second


def is_on_spike(stars: Stars, bright: Stars, psf: PsfMap) -> Mask:
    """Say which stars are no brighter than the spikes of a very bright one may be there."""
    pairs = KDTree(stars.places).sparse_distance_matrix(
        KDTree(bright.places), _SPIKE_REACH, output_type="ndarray"
    )
    pairs = pairs[pairs["v"] > psf.fwhm]
    spike = np.zeros(len(stars))
    np.maximum.at(spike, pairs["i"], _SPIKE_LIGHT * bright.flux[pairs["j"]] / pairs["v"] ** 2)
    return stars.flux * psf.grids.max() < spike
