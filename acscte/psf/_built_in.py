"""The PSF that is used where none is given."""

from functools import cache

import numpy as np
from photutils.psf import ImagePSF
from scipy.special import ndtr

from .._core.types import Floats

# Weights and widths that put 22% of the light in the central pixel, as in F606W.
_GAUSSIANS = ((0.58, 0.62), (0.28, 1.35), (0.14, 3.5))
_RADIUS = 13
_OVERSAMPLING = 4


def round_psf(offsets: Floats, widening: float = 1.0) -> Floats:
    """Return the built-in PSF on a square grid, with its light spread so many times as far."""
    image = np.zeros((len(offsets), len(offsets)))
    for weight, usual_sigma in _GAUSSIANS:
        sigma = usual_sigma * widening
        in_pixel = ndtr((offsets + 0.5) / sigma) - ndtr((offsets - 0.5) / sigma)
        image += weight * np.outer(in_pixel, in_pixel)
    return image


@cache
def built_in_psf(widening: float = 1.0) -> ImagePSF:
    """Return a round PSF that is as sharp as that of ACS/WFC, or so many times as wide."""
    reach = _OVERSAMPLING * _RADIUS
    offsets = np.arange(-reach, reach + 1) / _OVERSAMPLING
    return ImagePSF(round_psf(offsets, widening), oversampling=_OVERSAMPLING)
