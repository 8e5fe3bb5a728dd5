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

from .._core.compile import kernel
from .._core.threads import row_blocks, thread_map
from .._core.types import Floats
from ._adaptive import noise_in, sum_columns
from ._correction import Method
from ._tables import DENSITY_STEPS, Image, Single
from ._transfer import Transfer

#: By uncertainty method, and then by noise mitigation.
WEIGHTS = {
    "propagated": {
        "adaptive": (0.776, 3.315, 1.428, 0.25, 0.083, 0.0, 0.001, 0.052),
        "paper": (1.219, 2.174, 1.091, 0.022, 0.368, 0.0, 0.001, 0.0),
        "calacs": (2.35, 2.006, 1.898, 1.233, 1.419, 0.0, 0.083, 0.035),
        "none": (1.621, 0.263, 0.602, -0.825, 0.465, 0.043, 0.038, 0.237),
    },
    "single-pixel": {
        "adaptive": (0.847, 0.982, 14.427, 0.943, 0.264, 0.309, 0.0, 0.0),
        "paper": (0.191, 1.276, 42.082, 0.701, 0.576, 0.093, 0.0, 0.0),
        "calacs": (0.0, 1.683, 32.888, 1.166, 0.358, 0.309, 0.0, 0.0),
        "none": (1.705, 8.509, 7.036, 0.0, 0.35, 0.321, 0.0, 0.0),
    },
}
# The local spread counts up to this many read noises.
_LARGEST_SPREAD = 30

_f = np.float32


def added_variance(
    image: Image,
    change: Image,
    transfer: Transfer,
    method: Method,
    weights: Sequence[float],
) -> Image:
    """Return the variance of ``image + change`` less the read and shot noise of ``image``."""
    scale = transfer.row_scale.sum(axis=1) * _f(transfer.passes)
    out = np.empty(image.shape, _f)

    def work(rows: slice) -> None:
        first = max(rows.start - 2, 0)
        around = slice(first, rows.stop + 2)
        _variance_rows(
            image[around] + change[around],
            rows.start - first,
            change[rows],
            scale[rows],
            transfer.tables.density,
            _f(max(method.read_noise, 1e-3)),
            tuple(map(_f, weights)),
            out[rows],
        )

    thread_map(work, row_blocks(image.shape), method.threads)
    return out


@kernel
def _variance_rows(
    corrected: Image,
    first: int,
    changes: Image,
    scales: Image,
    density: Image,
    noise: Single,
    w: Floats,
    out: Image,
) -> None:
    width = out.shape[1]
    sums, squares = np.empty(width + 4, _f), np.empty(width + 4, _f)
    levels, fractions, spreads = (np.empty(width, _f), np.empty(width, _f), np.empty(width, _f))
    steps, depths = np.empty(width, np.uint32), np.empty(width, _f)
    for j in range(len(out)):
        row, change, added = corrected[first + j], changes[j], out[j]
        sum_columns(corrected, first + j, sums, squares)
        for i in range(width):
            taken, fractions[i], spreads[i] = noise_in(row[i], sums, squares, i, noise * noise)
            levels[i] = max(row[i] - taken, _f(0))
        for i in range(width):
            halfway = max(levels[i] - (_f(1) - fractions[i]) * change[i] * _f(0.5), _f(0))
            step = min(np.sqrt(halfway) * _f(DENSITY_STEPS), _f(len(density) - 1))
            steps[i] = np.int32(step)
        for i in range(width):
            depths[i] = density[steps[i]] * scales[j]
        for i in range(width):
            tau, smoothed, kept = depths[i], fractions[i], _f(1) - fractions[i]
            spread = min(np.sqrt(max(spreads[i], _f(0))), _f(_LARGEST_SPREAD) * noise)
            restored = max(change[i] - noise, _f(0))
            added[i] = (
                change[i]  # The shot noise of the charge put back.
                + abs(change[i]) * (w[0] * kept + w[1] * smoothed)  # The traps' own,
                + restored * tau * tau * w[2]  # amplified at a source's leading edge.
                # The sky's shot noise is smoothed, and the read noise amplified.
                - levels[i] * tau / (_f(1) + tau) * (w[3] * smoothed + w[4] * kept)
                + noise * spread * tau * tau * kept * w[5]
                + noise * noise * tau * smoothed * (w[6] + w[7] * tau)
            )
