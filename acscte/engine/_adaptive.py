"""The adaptive filter: detail is kept only where it stands well above the read noise.

It is a local Wiener filter over 5 x 5 pixels, as in `scipy.signal.wiener`, except that
a neighbouring column is left out where it alone makes the window look busy. Otherwise
each warm pixel and its trail would shield the noise beside them from the filter.
"""

import numpy as np

from .._core.compile import inlined_uncounted, kernel
from .._core.threads import row_blocks, thread_map
from ._lanes import WIDTH, Lanes, if_greater, larger, load, shifted, smaller, store
from ._strips import aligned, strip_count
from ._tables import Image, Single

# The local variance, in units of the read noise's, up to which no detail is kept.
# With less, dense traps amplify the sky's noise; with more, faint stars stay faint.
_THRESHOLD = 2
# A column starts to be left out where it multiplies the variance by this.
_BUSY = 2
_TWO_LEFT, _ONE_LEFT = WIDTH - 2, WIDTH - 1


def padded(pixels: Image, plus: Image | None = None) -> Image:
    """Return rows, or a sum of rows, in whole strips, with a spare strip on each side."""
    width = pixels.shape[1]
    block = aligned(len(pixels), strip_count(pixels) + 2).reshape(len(pixels), -1)
    inner = block[:, WIDTH : WIDTH + width]
    np.add(pixels, np.float32(0) if plus is None else plus, out=inner)
    block[:, WIDTH - 2 : WIDTH], block[:, WIDTH + width :] = inner[:, :1], inner[:, -1:]
    return block


def with_neighbours(rows: slice) -> tuple[slice, int]:
    """Return the rows that the filter reads for these, and how many of them come first."""
    first = max(rows.start - 2, 0)
    return slice(first, rows.stop + 2), rows.start - first


def smooth_adaptively(
    image: Image, read_noise: float, threads: int | None, out: Image | None = None
) -> Image:
    """Return ``image`` without what may be read noise."""
    smooth = np.empty_like(image) if out is None else out

    def work(rows: slice) -> None:
        around, first = with_neighbours(rows)
        block = padded(image[around])
        result = np.empty_like(block[: rows.stop - rows.start])
        _smooth_rows(block, first, np.float32(read_noise**2), result)
        smooth[rows] = result[:, WIDTH : WIDTH + image.shape[1]]

    thread_map(work, row_blocks(image.shape), threads)
    return smooth


@kernel
def _smooth_rows(block: Image, first: int, variance: Single, out: Image) -> None:
    for i in range(WIDTH, block.shape[1] - WIDTH, WIDTH):
        left, own, right, smooth = (
            block[:, i - WIDTH :],
            block[:, i:],
            block[:, i + WIDTH :],
            out[:, i:],
        )
        for j in range(len(out)):
            noise = noise_in(left, own, right, first + j, variance)[0]
            store(smooth, j, load(own, first + j) - noise)


@inlined_uncounted
def _column_sums(strip: Image, j: int) -> tuple[Lanes, Lanes]:
    """Sum the five rows around ``j``, and their squares. The edges repeat twice."""
    last = len(strip) - 1
    a, b, c = load(strip, max(j - 2, 0)), load(strip, max(j - 1, 0)), load(strip, j)
    d, e = load(strip, min(j + 1, last)), load(strip, min(j + 2, last))
    return (a + e) + (b + d) + c, a * a + e * e + b * b + d * d + c * c


@inlined_uncounted
def _busier(sum_a: Lanes, square_a: Lanes, sum_b: Lanes, square_b: Lanes) -> tuple[Lanes, ...]:
    """Return the sum and square of the busier column, then of the other."""
    return (
        if_greater(square_a, square_b, sum_a, sum_b),
        larger(square_a, square_b),
        if_greater(square_a, square_b, sum_b, sum_a),
        smaller(square_a, square_b),
    )


@inlined_uncounted
def noise_in(
    left: Image, own: Image, right: Image, j: int, noise: Single
) -> tuple[Lanes, Lanes, Lanes]:
    """Return a row's noise, the fraction of detail taken for noise, and the variance."""
    (s0, q0), (s1, q1), (s2, q2) = (
        _column_sums(left, j),
        _column_sums(own, j),
        _column_sums(right, j),
    )
    far = _busier(
        shifted(s0, s1, _TWO_LEFT),
        shifted(q0, q1, _TWO_LEFT),
        shifted(s1, s2, 2),
        shifted(q1, q2, 2),
    )
    near = _busier(
        shifted(s0, s1, _ONE_LEFT),
        shifted(q0, q1, _ONE_LEFT),
        shifted(s1, s2, 1),
        shifted(q1, q2, 1),
    )
    busiest = _busier(far[0], far[1], near[0], near[1])
    # Summed apart from the busiest column, whose size would drown their precision.
    rest = s1 + far[2] + near[2] + busiest[2]
    rest_squares = q1 + far[3] + near[3] + busiest[3]
    mean, rest_mean = (rest + busiest[0]) * (1 / 25), rest * (1 / 20)
    variance = (rest_squares + busiest[1]) * (1 / 25) - mean * mean
    rest_variance = rest_squares * (1 / 20) - rest_mean * rest_mean
    left_out = smaller(larger(variance / (_BUSY * larger(rest_variance, noise)) - 1, 0), 1)
    limit, pixel = _THRESHOLD * noise, load(own, j)
    fraction = (1 - left_out) * limit / larger(variance, limit)
    rest_fraction = left_out * limit / larger(rest_variance, limit)
    return (
        (pixel - mean) * fraction + (pixel - rest_mean) * rest_fraction,
        fraction + rest_fraction,
        (1 - left_out) * variance + left_out * rest_variance,
    )
