"""Telling the dark from the noise, pixel by pixel, in what ERR has beyond the light."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from .._core.compile import inlined, kernel
from .._core.types import Floats

# A pixel counts as warm from this many times the noise of its estimate.
_SIGNIFICANCE = np.float32(2.5)
_ZERO = np.float32(0)


class DarkFilter(NamedTuple):
    """What holds for all the pixels of an amplifier. Charges are in electrons."""

    #: The variance of the flat's estimate, and a cautious one for the noise.
    flat_variance: np.float32
    doubtful_flat_variance: np.float32
    #: The flat's scatter from pixel to pixel.
    roughness: np.float32
    #: That of a superbias, or of a flat's fringes.
    other_variance: np.float32
    #: That of the dark in ordinary pixels.
    usual_variance: np.float32
    #: The variance up to which the charge may have been negative.
    floor: np.float32
    #: The part of an excess that was subtracted as dark.
    share: np.float32
    #: The range of a pixel's dark, less the smooth part.
    lowest: np.float32
    highest: np.float32


@register_jitable
def beyond_light(light: Floats, variance: Floats, flat_variance: np.float32) -> Floats:
    """Return the variance that the light does not explain."""
    return variance - light * (np.float32(1) + flat_variance * light)


@kernel
def dark_pattern(
    signal: Floats, errors: Floats, flat: Floats, base: Floats, known: DarkFilter
) -> Floats:
    """Return whole rows' dark less its smooth part, as far as it stands out from the noise."""
    height, width = signal.shape
    dark = np.empty((height, width), np.float32)
    excess = np.empty(width, np.float32)
    noise = np.empty(width, np.float32)
    for j in range(height):
        for i in range(width):
            light = signal[j, i] * flat[j, i]
            variance = (errors[j, i] * flat[j, i]) ** 2
            own = beyond_light(light, variance, known.flat_variance) - base[j, i]
            # ERR says nothing of how far below zero the charge was.
            is_usable = (variance >= known.floor) & (abs(own) < known.highest)
            excess[i] = own if is_usable else _ZERO
            noise[i] = _noise(light, variance, known)
        # A warm pixel is alone in its row. Dust, fringes and edits of the image are wider.
        left, inner_noise, right = excess[:-2], noise[1:-1], excess[2:]
        for i in range(len(inner_noise)):
            beside = min(left[i] ** 2, right[i] ** 2)
            beside -= _SIGNIFICANCE**2 * (inner_noise[i] + known.usual_variance)
            inner_noise[i] += max(beside, _ZERO)
        for i in range(width):
            dark[j, i] = _filtered(excess[i], noise[i], known)
    return dark


@inlined
def _noise(light: np.float32, variance: np.float32, known: DarkFilter) -> np.float32:
    """Return the variance that the unknown flat and superbias give an estimate of the dark."""
    of_flat = (variance + variance - light) * known.roughness
    of_flat += known.doubtful_flat_variance * light**2
    return of_flat**2 + known.other_variance


@inlined
def _filtered(excess: np.float32, noise: np.float32, known: DarkFilter) -> np.float32:
    """Apply a Wiener filter, for the usual dark and whatever is significantly above it."""
    above = max(excess, _ZERO) ** 2 - _SIGNIFICANCE**2 * noise
    expected = max(above, _ZERO) + known.usual_variance
    dark = excess * (expected / (expected + noise)) * known.share
    return max(dark, known.lowest) if np.isfinite(dark) else _ZERO
