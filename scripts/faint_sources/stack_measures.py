"""What photutils and SExtractor find in a stack, given where the field's sources are."""

from typing import NamedTuple

import numpy as np
import sep
from astropy.table import Table
from photutils.aperture import CircularAperture, aperture_photometry
from photutils.psf import ImagePSF, PSFPhotometry
from scipy.ndimage import convolve1d, uniform_filter
from scipy.spatial import KDTree

from .sources import psf_named
from .stack_drizzle import COSMIC_RAY
from .stack_frames import CHIP_ROWS, DITHERS, FIELD_ROWS, GAP, is_inside, transfers_at

# SExtractor's defaults, with its default filter: 5 pixels over 1.5 times the image's own noise.
THRESHOLD, LEAST_AREA = 1.5, 5
APERTURE_RADIUS = 3
MATCH_RADIUS = 2
# Pixels and detections so far from every source are on empty sky.
EMPTY_RADIUS = 10
HALVES = {"near": (0, CHIP_ROWS / 2), "far": (CHIP_ROWS / 2, CHIP_ROWS)}
_OVERSAMPLING = 4
_SKY_ROWS = 256


class Measures(NamedTuple):
    #: By quantity, a value for each source of the field; NaN if it has none.
    sources: dict[str, np.ndarray]
    #: By half of the chips, and then by quantity.
    sky: dict[str, dict[str, float]]


def measured(stack, field, mean_sky=False):
    """Return the `Measures` of a stack. The sky is SExtractor's mode, or else a plain mean."""
    places = np.column_stack([field["x"], field["y"]])
    is_blank = ~np.isfinite(stack.image) | (stack.weights == 0)
    image = np.where(is_blank, 0, stack.image)
    distances, transfers = _geometry(image.shape, -stack.origin, places)
    is_empty = (distances > EMPTY_RADIUS) & np.isfinite(transfers) & ~is_blank
    # The field is too full for a sky that is taken from all its pixels.
    mask = (distances < EMPTY_RADIUS) | is_blank
    background = sep.Background(image, mask=mask)
    image = np.where(is_blank, 0, image - background.back())
    if mean_sky:
        image -= _mean_along_rows(image, is_empty)

    found = sep.extract(image, THRESHOLD, err=background.globalrms, minarea=LEAST_AREA)
    sources = _by_sextractor(image, found, places + stack.origin)
    sources |= _by_photutils(image, places + stack.origin, field["kind"] == "star")
    # Positive is away from the register, on both chips.
    sources["position"] *= np.where(field["y"] < CHIP_ROWS, 1, -1)

    peaks = found["ypeak"], found["xpeak"]
    sums = 9 * uniform_filter(image, 3)
    sky = {}
    rejected_in_rows, rejected_peaks = _rejected(stack.flags, places)
    for name in HALVES:
        own_rows = _is_in(name, transfers_at(np.arange(FIELD_ROWS)))
        own_sources = _is_in(name, transfers_at(field["y"]))
        own = is_empty & _is_in(name, transfers)
        sky[name] = {
            "noise of a pixel, e-": image[own].std(),
            "mean of empty pixels, e-": image[own].mean(),
            "noise of 3 x 3 pixels, e-": sums[own].std(),
            "false detections": own[peaks].sum(),
            "million empty pixels": own.sum() / 1e6,
            "mean weight": stack.weights[own].mean(),
            "pixels rejected, %": 100 * rejected_in_rows[own_rows].mean(),
            "sources' peaks rejected, %": 100 * rejected_peaks[own_sources].mean(),
        }
    return Measures(sources, sky)


def _mean_along_rows(image, is_empty):
    sums, counts = (
        uniform_filter(each.sum(axis=1, dtype=float), _SKY_ROWS)
        for each in (image * is_empty, is_empty)
    )
    return (sums / counts)[:, None]


def _is_in(half, transfers):
    low, high = HALVES[half]
    return (transfers > low) & (transfers <= high)


def _geometry(shape, corner, places):
    """Return each pixel's distance to a source, and its transfers, which are NaN near edges."""
    y, x = np.indices(shape) + np.reshape(corner[::-1], (2, 1, 1))
    tree = KDTree(places)
    distances = tree.query(np.stack([x, y], -1), distance_upper_bound=2 * EMPTY_RADIUS)[0]
    is_covered = is_inside(x, y, shape[1] - np.ptp(DITHERS, axis=0)[0])
    return distances, np.where(is_covered, transfers_at(y), np.nan)


def _rejected(flags, places):
    """Return the share of exposures that reject each row's pixels, and each source's peak."""
    is_rejected = flags & COSMIC_RAY > 0
    gap = np.zeros_like(is_rejected[:, 0, :GAP])
    images = np.concatenate([is_rejected[:, 0], gap, is_rejected[:, 1]], axis=1)
    peaks = []
    for image, offset in zip(images, DITHERS, strict=True):
        x, y = np.round(places - offset).astype(int).T
        peaks.append(image[y, x])
    return images.mean(axis=(0, 2)), np.mean(peaks, axis=0)


def _by_sextractor(image, found, places):
    """Return FLUX_AUTO, FLUX_RADIUS and the isophotal e1, which is positive along the rows."""
    distances, nearest = KDTree(np.column_stack([found["x"], found["y"]])).query(places)
    is_found = distances < MATCH_RADIUS
    own = found[nearest]
    x, y = own["x"], own["y"]
    ellipse = x, y, own["a"], own["b"], own["theta"].clip(-np.pi / 2, np.pi / 2)
    kron = sep.kron_radius(image, *ellipse, 6)[0]
    flux = sep.sum_ellipse(image, *ellipse, np.maximum(2.5 * kron, 3.5))[0]
    values = {
        "flux": flux,
        "size": sep.flux_radius(image, x, y, 6 * own["a"], 0.5, normflux=flux)[0],
        "e1": (own["x2"] - own["y2"]) / (own["x2"] + own["y2"]),
    }
    values = {name: np.where(is_found, each, np.nan) for name, each in values.items()}
    return values | {"detected": is_found.astype(float)}


def _drizzled_psf():
    """Return the library's PSF, blurred by the drop and by the stack's pixel."""
    y, x = np.mgrid[-32:33, -32:33] / _OVERSAMPLING
    samples = psf_named("real")(x, y)
    triangle = 1 - np.abs(np.linspace(-1, 1, 2 * _OVERSAMPLING + 1))
    for axis in (0, 1):
        samples = convolve1d(samples, triangle / triangle.sum(), axis)
    return ImagePSF(samples, oversampling=_OVERSAMPLING)


def _by_photutils(image, places, is_star):
    """Return the stars' PSF flux and row from a fit with a free place, and their aperture flux."""
    stars = places[is_star]
    photometry = PSFPhotometry(_drizzled_psf(), 5, aperture_radius=APERTURE_RADIUS, xy_bounds=2)
    fitted = photometry(image, init_params=Table(stars, names=("x", "y")))
    sums = aperture_photometry(image, CircularAperture(stars, APERTURE_RADIUS))
    values = np.full((3, len(places)), np.nan)
    values[:, is_star] = fitted["flux_fit"], sums["aperture_sum"], fitted["y_fit"] - stars[:, 1]
    return dict(zip(("PSF flux", "aperture flux", "position"), values, strict=True))
