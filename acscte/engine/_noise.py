"""Estimates of an image as it was before the amplifier added its read noise."""

import numpy as np

from .._core.compile import inlined, kernel, summing_kernel
from .._core.threads import row_blocks, thread_map
from ._adaptive import smooth_adaptively
from ._tables import Image, Single

# Equation 4 turns over at 5 DN, for a read noise of 2.25 DN.
_PAPER_THRESHOLD = 5 / 2.25
_CALACS_ROUNDS = 100

_f = np.float32
_NINTH = _f(1 / 9)


def smooth_as_paper(image: Image, read_noise: float, threads: int | None) -> Image:
    """Take off what a three-pixel boxcar along columns calls noise (section 5.1)."""
    image, limit = np.ascontiguousarray(image), _f(_PAPER_THRESHOLD * read_noise)
    out = np.empty_like(image)
    thread_map(
        lambda rows: _paper_rows(image, out, limit, rows.start, rows.stop),
        row_blocks(image.shape),
        threads,
    )
    return out


def smooth_as_calacs(image: Image, read_noise: float, threads: int | None) -> Image:
    """Smooth in small steps until the part taken off is as large as the read noise."""
    observed = np.ascontiguousarray(image)
    smooth, smoother = observed.copy(), np.empty_like(observed)
    # A round is so quick that small blocks would keep the threads waiting for each other.
    blocks = row_blocks(image.shape, 2**19)

    def step(rows: slice) -> tuple[float, float]:
        return _calacs_rows(observed, smooth, smoother, _f(read_noise), rows.start, rows.stop)

    for _ in range(_CALACS_ROUNDS):
        squares, count = np.sum(thread_map(step, blocks, threads), 0)
        smooth, smoother = smoother, smooth
        if squares >= count * read_noise**2:
            break
    return smooth


SMOOTHERS = {"adaptive": smooth_adaptively, "paper": smooth_as_paper, "calacs": smooth_as_calacs}


@inlined
def _with_neighbours(image: Image, j: int) -> tuple[Image, Image, Image]:
    """Return rows j - 1, j and j + 1; the edge rows repeat."""
    return image[max(j - 1, 0)], image[j], image[min(j + 1, len(image) - 1)]


@inlined
def _clip(value: Single, limit: Single) -> Single:
    # Comparisons, unlike min and max, become single instructions.
    value = value if value > -limit else -limit
    return value if value < limit else limit


@inlined
def _pull(d: Single, limit: Single, variance: Single) -> Single:
    return _clip(d, limit) * _f(4) * variance / (d * d + _f(4) * variance)


@inlined
def _mean_of_nine(column_sums: Image, out: Image) -> None:
    """Average three neighbouring sums of three, given with a spare place each end."""
    column_sums[0], column_sums[-1] = column_sums[1], column_sums[-2]
    for i in range(len(out)):
        out[i] = (column_sums[i] + column_sums[i + 2] + column_sums[i + 1]) * _NINTH


@kernel
def _paper_rows(image: Image, out: Image, limit: Single, start: int, stop: int) -> None:
    for j in range(start, stop):
        below, row, above = _with_neighbours(image, j)
        for i in range(len(row)):
            detail = ((row[i] - below[i]) + (row[i] - above[i])) / _f(3)
            taper = max(_f(2) * limit - abs(detail), _f(0))
            out[j, i] = row[i] - _clip(detail, taper)


@summing_kernel
def _calacs_rows(
    observed: Image, smooth: Image, out: Image, noise: Single, start: int, stop: int
) -> tuple[Single, int]:
    """Take one step; return the summed squares taken off, and their number."""
    height, width = observed.shape
    limit, variance = _f(0.33) * noise, noise * noise
    sums, mean = np.empty(width + 2, _f), np.empty(width, _f)
    squares: Single = 0.0
    count = 0
    # Two neighbours pull each other alike, so each row leaves its upward pull for the next.
    from_below = np.empty(width, _f)
    for i in range(width):
        from_below[i] = _pull(smooth[start, i] - smooth[max(start - 1, 0), i], limit, variance)
    for j in range(start, stop):
        below, row, above = _with_neighbours(smooth, j)
        seen_below, seen, seen_above = _with_neighbours(observed, j)
        for i in range(width):
            sums[i + 1] = (
                (seen_below[i] - below[i]) + (seen[i] - row[i]) + (seen_above[i] - above[i])
            )
        _mean_of_nine(sums, mean)
        mean[0] = mean[-1] = 0
        if j == 0 or j == height - 1:
            mean[:] = 0
        smoother = out[j]
        for i in range(width):
            d = seen[i] - row[i]
            pull = _clip(d, _f(1)) * d * d / (d * d + _f(4) * variance)
            d = mean[i]
            pull += _clip(d, limit) * d * d / (d * d + _f(18) * variance)
            upward = _pull(above[i] - row[i], limit, variance)
            pull += upward - from_below[i]
            from_below[i] = upward
            smoother[i] = row[i] + _f(0.1875) * pull
        row_squares = row_count = _f(0)
        for i in range(width):
            counted = _f((abs(seen[i]) > _f(0.1)) | (abs(smoother[i]) > _f(0.1)))
            row_squares += counted * (seen[i] - smoother[i]) ** 2
            row_count += counted
        squares, count = squares + row_squares, count + int(row_count)
    return squares, count
