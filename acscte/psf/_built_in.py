"""The PSF that is used where none is given."""

from functools import cache

import numpy as np
from photutils.psf import ImagePSF
from scipy.special import ndtr

# Weights and widths that put 22% of the light in the central pixel, as in F606W.
_GAUSSIANS = ((0.58, 0.62), (0.28, 1.35), (0.14, 3.5))
_RADIUS = 13
_OVERSAMPLING = 4


@cache
def built_in_psf() -> ImagePSF:
    """Return a round PSF that is as sharp as that of ACS/WFC."""
    reach = _OVERSAMPLING * _RADIUS
    offsets = np.arange(-reach, reach + 1) / _OVERSAMPLING
    image = 0
    for weight, sigma in _GAUSSIANS:
        in_pixel = ndtr((offsets + 0.5) / sigma) - ndtr((offsets - 0.5) / sigma)
        image += weight * np.outer(in_pixel, in_pixel)
    return ImagePSF(image, oversampling=_OVERSAMPLING)
