"""The adaptive filter: detail is kept only where it stands well above the read noise.

It is a local Wiener filter over 5 x 5 pixels, as in `scipy.signal.wiener`, except that
a neighbouring column is left out where it alone makes the window look busy. Otherwise
each warm pixel and its trail would shield the noise beside them from the filter.
"""

import numpy as np

from .._core.compile import inlined, kernel
from .._core.threads import row_blocks, thread_map
from ._tables import Image, Single

# The local variance, in units of the read noise's, up to which no detail is kept.
# With less, dense traps amplify the sky's noise; with more, faint stars stay faint.
_THRESHOLD = 2
# A column starts to be left out where it multiplies the variance by this.
_BUSY = 2

_f = np.float32


def smooth_adaptively(
    image: Image, read_noise: float, threads: int | None, out: Image | None = None
) -> Image:
    """Return ``image`` without what may be read noise."""
    if image.flags.f_contiguous and not image.flags.c_contiguous:
        # Serial trails hardly amplify noise, so the filter's direction is immaterial.
        oriented = None if out is None else out.T
        return smooth_adaptively(image.T, read_noise, threads, oriented).T
    image = np.ascontiguousarray(image)
    smooth = np.empty_like(image) if out is None else out
    thread_map(
        lambda rows: _smooth_rows(image, smooth, _f(read_noise**2), rows.start, rows.stop),
        row_blocks(image.shape),
        threads,
    )
    return smooth


@kernel
def _smooth_rows(image: Image, out: Image, variance: Single, start: int, stop: int) -> None:
    sums, squares = np.empty(image.shape[1] + 4, _f), np.empty(image.shape[1] + 4, _f)
    for j in range(start, stop):
        sum_columns(image, j, sums, squares)
        row, smooth = image[j], out[j]
        for i in range(len(row)):
            smooth[i] = row[i] - noise_in(row[i], sums, squares, i, variance)[0]


@inlined
def sum_columns(image: Image, j: int, sums: Image, squares: Image) -> None:
    """Sum the five rows around ``j``, and their squares. The edges repeat twice."""
    last = len(image) - 1
    a, b, c = image[max(j - 2, 0)], image[max(j - 1, 0)], image[j]
    d, e = image[min(j + 1, last)], image[min(j + 2, last)]
    for i in range(len(c)):
        sums[i + 2] = (a[i] + e[i]) + (b[i] + d[i]) + c[i]
    for i in range(len(c)):
        squares[i + 2] = (a[i] * a[i] + e[i] * e[i]) + (b[i] * b[i] + d[i] * d[i]) + c[i] * c[i]
    for row in (sums, squares):
        row[0] = row[1] = row[2]
        row[-1] = row[-2] = row[-3]


@inlined
def _busier(sum_a: Single, square_a: Single, sum_b: Single, square_b: Single) -> tuple[Single, ...]:
    """Return the sum and square of the busier column, then of the other."""
    is_a = square_a > square_b
    return (
        sum_a if is_a else sum_b,
        max(square_a, square_b),
        sum_b if is_a else sum_a,
        min(square_a, square_b),
    )


@inlined
def noise_in(
    pixel: Single, sums: Image, squares: Image, i: int, noise: Single
) -> tuple[Single, Single, Single]:
    """Return a pixel's noise, the fraction of detail taken for noise, and the variance."""
    far = _busier(sums[i], squares[i], sums[i + 4], squares[i + 4])
    near = _busier(sums[i + 1], squares[i + 1], sums[i + 3], squares[i + 3])
    busiest = _busier(far[0], far[1], near[0], near[1])
    # Summed apart from the busiest column, whose size would drown their precision.
    rest = sums[i + 2] + far[2] + near[2] + busiest[2]
    rest_squares = squares[i + 2] + far[3] + near[3] + busiest[3]
    mean, rest_mean = (rest + busiest[0]) * _f(1 / 25), rest * _f(1 / 20)
    variance = (rest_squares + busiest[1]) * _f(1 / 25) - mean * mean
    rest_variance = rest_squares * _f(1 / 20) - rest_mean * rest_mean
    left_out = variance / (_f(_BUSY) * max(rest_variance, noise)) - _f(1)
    left_out = min(max(left_out, _f(0)), _f(1))
    limit = _f(_THRESHOLD) * noise
    fraction = (_f(1) - left_out) * limit / max(variance, limit)
    rest_fraction = left_out * limit / max(rest_variance, limit)
    return (
        (pixel - mean) * fraction + (pixel - rest_mean) * rest_fraction,
        fraction + rest_fraction,
        (_f(1) - left_out) * variance + left_out * rest_variance,
    )
