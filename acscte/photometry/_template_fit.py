"""Fitting the scale of a host's template, and a small shift, to the corrected pixels."""

from typing import NamedTuple

import numpy as np
from astropy.stats import mad_std
from scipy.ndimage import gaussian_filter, shift

from .._core.masks import grown
from .._core.types import Floats, Mask
from ..observation import Chip

# The scale is fitted to the structure between these two sigmas, in pixels,
_FINE_SIGMA = 1.0
_COARSE_SIGMA = 10.0
# where the template has this many times its own noise.
_TEMPLATE_SIGMA = 5.0
# A pixel is left out if it is off by so many sigma plus this fraction.
_OUTLIER_SIGMA = 4.0
_TOLERANCE = 0.1
_ROUNDS = 8
_FEWEST_PIXELS = 10
# In pixels, for each round.
_LARGEST_MOVE = 1.0
_NEGLIGIBLE_MOVE = 0.02
# A template is used if it explains this share of the structure in its place.
_LEAST_EXPLAINED = 0.5


def filled(image: Floats) -> Floats:
    """Fill small gaps from the pixels around them, and large ones with 0."""
    is_known = np.isfinite(image)
    if is_known.all():
        return image
    sums = gaussian_filter(np.nan_to_num(image), 1.0)
    weights = gaussian_filter(is_known.astype(np.float32), 1.0)
    return np.where(is_known, image, sums / weights.clip(0.05))


def _mean_around(image: Floats, is_used: Mask, sigma: float) -> Floats:
    weight = is_used.astype(np.float32)
    return gaussian_filter(image * weight, sigma) / gaussian_filter(weight, sigma).clip(1e-3)


def _structure(image: Floats, is_used: Mask) -> Floats:
    return _mean_around(image, is_used, _FINE_SIGMA) - _mean_around(image, is_used, _COARSE_SIGMA)


class _Step(NamedTuple):
    scale: float
    #: Along y and x.
    move: Floats
    #: The mean squares of the scaled template's structure, and of what it leaves of the pixels'.
    explained: float
    left: float


def _step(template: Floats, pixels: Floats, is_used: Mask) -> _Step | None:
    """Fit the template and its slopes; None if the pixels show none of its structure."""
    own = _structure(template, is_used)
    highest = np.abs(own[is_used]).max(initial=0)
    is_fitted = is_used & (
        np.abs(own) > max(_TEMPLATE_SIGMA * mad_std(np.diff(own)), highest / 100)
    )
    if is_fitted.sum() < _FEWEST_PIXELS:
        return None
    slopes = [_structure(np.gradient(template, axis=axis), is_used) for axis in (0, 1)]
    design = np.column_stack([each[is_fitted] for each in (own, *slopes)]).astype(float)
    seen = _structure(pixels, is_used)[is_fitted]
    scale, *moves = np.linalg.lstsq(design, seen, rcond=None)[0]
    if scale <= 0:
        return None
    move = (-np.array(moves) / scale).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
    model = scale * own[is_fitted]
    return _Step(scale, move, float(np.mean(model**2)), float(np.mean((seen - model) ** 2)))


def scaled_to_chip(placed: Floats, chip: Chip, is_target: Mask) -> Floats | None:
    """Return a template in the chip's electrons, or None if the chip does not look like it."""
    is_covered = np.isfinite(placed)
    rows, columns = (np.flatnonzero(is_covered.any(axis=axis)) for axis in (1, 0))
    if min(len(rows), len(columns)) < 2:
        return None
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    pixels = np.nan_to_num(chip.after[box], posinf=0, neginf=0)
    is_usable = (is_covered & chip.is_read & ~chip.is_bad & ~is_target)[box]
    variance = chip.variance(np.full(placed.shape, chip.sky, np.float32))[box]
    # The first round only has to leave out the cosmic rays, by their sharpness.
    sharp_part = pixels - gaussian_filter(pixels, 1.0)
    is_used = is_usable & (sharp_part < 3 * _OUTLIER_SIGMA * np.sqrt(variance))

    template = start = filled(placed[box])
    offset = np.zeros(2)
    for number in range(_ROUNDS):
        if (step := _step(template, pixels, is_used)) is None:
            return None
        offset += step.move
        template = shift(start, offset, order=3, mode="nearest")
        if number > 1 and np.abs(step.move).max() < _NEGLIGIBLE_MOVE:
            break
        light = step.scale * template
        left = pixels - light
        left -= _mean_around(left, is_used, _COARSE_SIGMA)
        allowed = _OUTLIER_SIGMA * np.sqrt(variance + np.abs(light)) + _TOLERANCE * np.abs(light)
        is_used = is_usable & ~grown(left > allowed, 1)

    assert step
    smoothed_noise = variance.mean() / (4 * np.pi * _FINE_SIGMA**2)
    if step.left - smoothed_noise > (1 - _LEAST_EXPLAINED) * step.explained:
        return None
    image = np.zeros(placed.shape, np.float32)
    image[box] = step.scale * template
    return image
