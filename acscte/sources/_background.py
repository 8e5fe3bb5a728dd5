"""The light under the stars: a smooth sky, and on it whatever structure is significant."""

from typing import NamedTuple

import numpy as np

from .._core.compile import kernel
from .._core.masks import grown
from .._core.types import Floats, Mask
from ._blocks import block_medians, block_sums, enlarged
from ._smoothing import filtered, smoothed

# All these sizes are in bins, which are about as wide as a star.
_FIRST_BLOCK = 16
_SKY_BLOCK = 6
# Structure is looked for in smoothed blocks of each of these sizes in turn.
_STRUCTURE_BLOCKS = (4, 2, 1, 2, 1)
# It must be this many sigma from the sky.
_SIGNIFICANCE = 4.5
# The noise of a Gaussian mean of blocks, one block wide, over that of one block.
_SMOOTHED_NOISE = np.float32(1 / (2 * np.sqrt(np.pi)))
# Where a smaller share of the pixels counts, the background is changed less.
_LEAST_WEIGHT = 0.03
_TAPER = np.full(3, 1 / 3)


class Background(NamedTuple):
    """Two images in electrons, whose sum is the background."""

    sky: Floats
    #: Galaxies and nebulae. It is exactly 0 where none are seen.
    structure: Floats


@kernel
def sky_weight(is_used: Mask, starlight: Floats, noise: Floats) -> Floats:
    """Return how much each pixel counts as sky, from 0 to 1.

    Pixels under a star count less, or the star would trade its light against the sky.
    """
    height, width = starlight.shape
    weight = np.empty((height, width), np.float32)
    for j in range(height):
        for i in range(width):
            sigmas = max(starlight[j, i], np.float32(0)) / noise[j, i]
            weight[j, i] = np.float32(is_used[j, i]) / (np.float32(1) + sigmas) ** 2
    return weight


def first_sky(image: Floats, weight: Floats, bin_size: int) -> Floats:
    """Return the medians of large blocks, which small sources do not sway."""
    sums = block_sums(image * weight, bin_size)
    weights = block_sums(weight, bin_size)
    return enlarged(_median_sky(sums, weights, bin_size), bin_size, image.shape)


def _median_sky(sums: Floats, weights: Floats, bin_size: int) -> Floats:
    is_known = weights > 0.2 * bin_size**2
    means = np.where(is_known, sums / np.where(is_known, weights, 1), np.nan)
    return enlarged(block_medians(means, _FIRST_BLOCK), _FIRST_BLOCK, sums.shape)


def background_of(image: Floats, weight: Floats, variance: Floats, bin_size: int) -> Background:
    """Fit the pixels of an image, each with a ``weight`` from 0 to 1."""
    sums = block_sums(image * weight, bin_size)
    weights = block_sums(weight, bin_size)
    variances = block_sums(variance * weight, bin_size)
    sky = _median_sky(sums, weights, bin_size)
    structure = np.zeros_like(sky)

    def in_blocks(binned: Floats, block: int) -> Floats:
        return smoothed(block_sums(binned, block), 1.0)

    totals = {
        block: in_blocks(weights, block).clip(_LEAST_WEIGHT * (bin_size * block) ** 2)
        for block in {*_STRUCTURE_BLOCKS, _SKY_BLOCK}
    }
    noises = {
        block: _SMOOTHED_NOISE * np.sqrt(in_blocks(variances, block)) / totals[block]
        for block in set(_STRUCTURE_BLOCKS)
    }

    def mean_residual(block: int) -> Floats:
        return in_blocks(sums - weights * (sky + structure), block) / totals[block]

    for block in _STRUCTURE_BLOCKS:
        residual = mean_residual(block)
        # The faint outskirts of a significant patch belong to it.
        patches = grown(np.abs(residual) > _SIGNIFICANCE * noises[block], 2)
        share = filtered(patches, _TAPER, _TAPER)
        structure += enlarged(residual * share, block, sky.shape)
    sky += enlarged(mean_residual(_SKY_BLOCK), _SKY_BLOCK, sky.shape)
    structure[np.abs(structure) < 1e-3] = 0
    return Background(*(enlarged(each, bin_size, image.shape) for each in (sky, structure)))
