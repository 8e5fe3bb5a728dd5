"""What the readout and its correction do to the variance of a pixel, or of a sum of pixels.

Traps smooth the sky's shot noise and add their own; the correction restores the signal
and amplifies what noise the mitigation lets through. All scale with the depth

    tau = (transfers / 2048) * (traps per electron at the pixel's level).

The terms below follow those causes. Smoothing moves noise between neighbours and removes
none from their sum, so sums and single pixels need different weights. Both are fitted to
the independent simulation by scripts/fit_variance.py.
"""

from collections.abc import Sequence

import numpy as np

from .._core.compile import inlined_uncounted, kernel
from .._core.types import Floats
from ._adaptive import noise_in, padded, with_neighbours
from ._correction import Method
from ._lanes import WIDTH, Lanes, absolute, larger, load, root, smaller, store
from ._look_up import entries
from ._tables import DENSITY_STEPS, Image, Single
from ._transfer import Transfer

#: By uncertainty method, and then by noise mitigation. `_added_in_row` names the eight terms.
WEIGHTS = {
    "propagated": {
        "adaptive": (0.776, 3.315, 1.428, 0.25, 0.083, 0.0, 0.001, 0.052),
        "unbiased": (1.253, 4.686, 2.092, 0.115, 0.326, 0.0, 0.006, 0.041),
        "paper": (1.219, 2.174, 1.091, 0.022, 0.368, 0.0, 0.001, 0.0),
        "calacs": (2.35, 2.006, 1.898, 1.233, 1.419, 0.0, 0.083, 0.035),
        "none": (1.621, 0.263, 0.602, -0.825, 0.465, 0.043, 0.038, 0.237),
    },
    "single-pixel": {
        "adaptive": (0.847, 0.982, 14.427, 0.943, 0.264, 0.309, 0.0, 0.0),
        "unbiased": (0.704, 5.059, 9.985, 0.312, 0.006, 0.0, 0.0, 0.0),
        "paper": (0.191, 1.276, 42.082, 0.701, 0.576, 0.093, 0.0, 0.0),
        "calacs": (0.0, 1.683, 32.888, 1.166, 0.358, 0.309, 0.0, 0.0),
        "none": (1.705, 8.509, 7.036, 0.0, 0.35, 0.321, 0.0, 0.0),
    },
}
# The local spread counts up to this many read noises.
_LARGEST_SPREAD = 30


def added_variance(
    image: Image,
    change: Image,
    rows: slice,
    transfer: Transfer,
    method: Method,
    weights: Sequence[float],
) -> Image:
    """Return, for some rows, the variance of ``image + change`` less that of ``image``."""
    around, first = with_neighbours(rows)
    corrected = padded(image[around], change[around])
    out = padded(change[rows])
    scale = transfer.row_scale[rows].sum(axis=1) * np.float32(transfer.passes)
    noise = np.float32(max(method.read_noise, 1e-3))
    factors = tuple(map(np.float32, weights))
    _variance_rows(corrected, first, out, scale, transfer.tables.density, noise, factors)
    return out[:, WIDTH : WIDTH + image.shape[1]]


@kernel
def _variance_rows(
    corrected: Image,
    first: int,
    changes: Image,
    scale: Image,
    density: Image,
    noise: Single,
    weights: Floats,
) -> None:
    """Replace ``changes`` by the variances that they add."""
    for i in range(WIDTH, corrected.shape[1] - WIDTH, WIDTH):
        left = corrected[:, i - WIDTH :]
        own = corrected[:, i:]
        right = corrected[:, i + WIDTH :]
        strip = changes[:, i:]
        for j in range(len(strip)):
            taken, smoothed, variance = noise_in(left, own, right, first + j, noise * noise)
            change = load(strip, j)
            level = larger(load(own, first + j) - taken, 0)
            level_halfway = larger(level - (1 - smoothed) * change * 0.5, 0)
            entry = smaller(root(level_halfway) * DENSITY_STEPS, len(density) - 1)
            tau = entries(density, entry) * scale[j]
            spread = smaller(root(larger(variance, 0)), _LARGEST_SPREAD * noise)
            store(strip, j, _added_in_row(change, level, tau, smoothed, spread, noise, weights))


@inlined_uncounted
def _added_in_row(
    change: Lanes,
    level: Lanes,
    tau: Lanes,
    smoothed: Lanes,
    spread: Lanes,
    noise: Single,
    weights: Floats,
) -> Lanes:
    """Sum the terms. ``smoothed`` is the fraction of a pixel's detail that is taken for noise."""
    kept = 1 - smoothed
    restored_shot_noise = change
    trap_noise = absolute(change) * (weights[0] * kept + weights[1] * smoothed)
    trap_noise_at_leading_edge = larger(change - noise, 0) * tau * tau * weights[2]
    smoothed_sky_noise = level * tau / (1 + tau) * (weights[3] * smoothed + weights[4] * kept)
    read_noise_in_detail = noise * spread * tau * tau * kept * weights[5]
    read_noise_in_sky = noise * noise * tau * smoothed * (weights[6] + weights[7] * tau)
    return (
        restored_shot_noise
        + trap_noise
        + trap_noise_at_leading_edge
        - smoothed_sky_noise
        + read_noise_in_detail
        + read_noise_in_sky
    )
