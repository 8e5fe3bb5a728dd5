"""What the readout and its correction do to a pixel's variance.

Traps smooth the sky's shot noise and add their own; the correction restores the signal
and amplifies what noise the mitigation lets through. All scale with the depth

    tau = (transfers / 2048) * (traps per electron at the pixel's level).

The terms below follow those causes. Their weights are fitted to the independent
simulation by scripts/fit_variance.py.
"""

from typing import Any

import numpy as np

from .._compile import kernel
from .._threads import row_blocks, thread_map
from ._adaptive import noise_in, sum_columns
from ._correction import Method
from ._tables import DENSITY_STEPS, Image
from ._transfer import Transfer

WEIGHTS = {
    "adaptive": (0.847, 0.982, 14.427, 0.943, 0.264, 0.309),
    "paper": (0.191, 1.276, 42.082, 0.701, 0.576, 0.093),
    "calacs": (0.0, 1.683, 32.888, 1.166, 0.358, 0.309),
    "none": (1.705, 8.509, 7.036, 0.0, 0.35, 0.321),
}
# The local spread counts up to this many read noises.
_LARGEST_SPREAD = 30

_f = np.float32


def added_variance(
    image: Image, change: Image, transfer: Transfer, method: Method, weights: Any = None
) -> Image:
    """Return the variance of ``image + change`` less the read and shot noise of ``image``."""
    weights = WEIGHTS[method.noise_mitigation] if weights is None else weights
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
    noise: Any,
    w: Any,
    out: Image,
) -> None:
    width = out.shape[1]
    sums, squares = np.empty(width + 4, _f), np.empty(width + 4, _f)
    levels, shares, spreads = (np.empty(width, _f), np.empty(width, _f), np.empty(width, _f))
    steps, depths = np.empty(width, np.uint32), np.empty(width, _f)
    for j in range(len(out)):
        row, change, added = corrected[first + j], changes[j], out[j]
        sum_columns(corrected, first + j, sums, squares)
        for i in range(width):
            taken, shares[i], spreads[i] = noise_in(row[i], sums, squares, i, noise * noise)
            levels[i] = max(row[i] - taken, _f(0))
        for i in range(width):
            halfway = max(levels[i] - (_f(1) - shares[i]) * change[i] * _f(0.5), _f(0))
            step = min(np.sqrt(halfway) * _f(DENSITY_STEPS), _f(len(density) - 1))
            steps[i] = np.int32(step)
        for i in range(width):
            depths[i] = density[steps[i]] * scales[j]
        for i in range(width):
            tau, smoothed, kept = depths[i], shares[i], _f(1) - shares[i]
            spread = min(np.sqrt(max(spreads[i], _f(0))), _f(_LARGEST_SPREAD) * noise)
            restored = max(change[i] - noise, _f(0))
            added[i] = (
                change[i]  # The shot noise of the charge put back.
                + abs(change[i]) * (w[0] * kept + w[1] * smoothed)  # The traps' own,
                + restored * tau * tau * w[2]  # amplified at a source's leading edge.
                # The sky's shot noise is smoothed, and the read noise amplified.
                - levels[i] * tau / (_f(1) + tau) * (w[3] * smoothed + w[4] * kept)
                + noise * spread * tau * tau * kept * w[5]
            )
