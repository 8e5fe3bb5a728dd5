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
# For `shifted`: where the columns two and one to the left start, in the strip on the left.
_TWO_LEFT = WIDTH - 2
_ONE_LEFT = WIDTH - 1

#: The sum of some pixels, and the sum of their squares.
_Sums = tuple[Lanes, Lanes]


def padded(pixels: Image, plus: Image | None = None) -> Image:
    """Return rows, or a sum of rows, in whole strips, with a spare strip on each side."""
    width = pixels.shape[1]
    block = aligned(len(pixels), strip_count(pixels) + 2).reshape(len(pixels), -1)
    inner = block[:, WIDTH : WIDTH + width]
    np.add(pixels, np.float32(0) if plus is None else plus, out=inner)
    block[:, WIDTH - 2 : WIDTH] = inner[:, :1]
    block[:, WIDTH + width :] = inner[:, -1:]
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
        left = block[:, i - WIDTH :]
        own = block[:, i:]
        right = block[:, i + WIDTH :]
        smooth = out[:, i:]
        for j in range(len(out)):
            noise = noise_in(left, own, right, first + j, variance)[0]
            store(smooth, j, load(own, first + j) - noise)


@inlined_uncounted
def _column_sums(strip: Image, j: int) -> _Sums:
    """Sum the five rows around ``j``, and their squares. The edges repeat twice."""
    last = len(strip) - 1
    a = load(strip, max(j - 2, 0))
    b = load(strip, max(j - 1, 0))
    c = load(strip, j)
    d = load(strip, min(j + 1, last))
    e = load(strip, min(j + 2, last))
    return (a + e) + (b + d) + c, a * a + e * e + b * b + d * d + c * c


@inlined_uncounted
def _shifted_sums(left: _Sums, right: _Sums, by: int) -> _Sums:
    return shifted(left[0], right[0], by), shifted(left[1], right[1], by)


@inlined_uncounted
def _busier_first(a: _Sums, b: _Sums) -> tuple[_Sums, _Sums]:
    """Sort two columns, lane by lane: the one with the larger squares comes first."""
    sum_a, squares_a = a
    sum_b, squares_b = b
    busier = if_greater(squares_a, squares_b, sum_a, sum_b), larger(squares_a, squares_b)
    calmer = if_greater(squares_a, squares_b, sum_b, sum_a), smaller(squares_a, squares_b)
    return busier, calmer


@inlined_uncounted
def _window_sums(left: Image, own: Image, right: Image, j: int) -> tuple[_Sums, _Sums]:
    """Return the sums of the busiest neighbouring column in each window, and of the other four."""
    on_left = _column_sums(left, j)
    middle = _column_sums(own, j)
    on_right = _column_sums(right, j)
    busier_far, calmer_far = _busier_first(
        _shifted_sums(on_left, middle, _TWO_LEFT), _shifted_sums(middle, on_right, 2)
    )
    busier_near, calmer_near = _busier_first(
        _shifted_sums(on_left, middle, _ONE_LEFT), _shifted_sums(middle, on_right, 1)
    )
    busiest, second = _busier_first(busier_far, busier_near)
    # Subtracting the busiest column from all five would lose the others' precision.
    rest = middle[0] + calmer_far[0] + calmer_near[0] + second[0]
    rest_squares = middle[1] + calmer_far[1] + calmer_near[1] + second[1]
    return busiest, (rest, rest_squares)


@inlined_uncounted
def noise_in(
    left: Image, own: Image, right: Image, j: int, read_variance: Single
) -> tuple[Lanes, Lanes, Lanes]:
    """Return a row's noise, the fraction of its detail taken for noise, and the local variance."""
    (busiest, busiest_squares), (rest, rest_squares) = _window_sums(left, own, right, j)
    mean = (rest + busiest) * (1 / 25)
    rest_mean = rest * (1 / 20)
    variance = (rest_squares + busiest_squares) * (1 / 25) - mean * mean
    rest_variance = rest_squares * (1 / 20) - rest_mean * rest_mean

    # From 0 to 1: how far the busiest column is left out.
    left_out = smaller(larger(variance / (_BUSY * larger(rest_variance, read_variance)) - 1, 0), 1)
    # Blend the filter of the whole window with that of the rest.
    limit = _THRESHOLD * read_variance
    pixel = load(own, j)
    fraction = (1 - left_out) * limit / larger(variance, limit)
    rest_fraction = left_out * limit / larger(rest_variance, limit)
    noise = (pixel - mean) * fraction + (pixel - rest_mean) * rest_fraction
    blended_variance = (1 - left_out) * variance + left_out * rest_variance
    return noise, fraction + rest_fraction, blended_variance
