"""calacs' smoothing: small steps, until the part taken off is as large as the read noise."""

import numpy as np

from .._core.compile import inlined_uncounted, kernel
from .._core.threads import row_blocks, thread_map
from .._core.types import Floats
from ._lanes import (
    WIDTH,
    Lanes,
    absolute,
    clipped,
    if_greater,
    larger,
    load,
    shifted,
    store,
    total,
    zeros,
)
from ._strips import aligned, copy_in, strip_count
from ._tables import Image, Single

_MOST_ROUNDS = 100
# So many rounds run on a block while it is in the cache. Each needs one more row on either side.
_ROUNDS_AT_ONCE = 8
_BLOCK_PIXELS = 2**18
# The fraction of its pulls by which a round moves a pixel.
_STEP = 0.1875
# calacs' limit on a pull, in read noises.
_LARGEST_PULL = 0.33
# Its scales, in read variances, at which a pull has half its weight: for a pixel and for a mean.
_PIXEL_SCALE = 4
_MEAN_SCALE = 18
# A pixel counts toward the rms if it has more electrons than this, before or after.
_EMPTY = 0.1
_ONE_LEFT = WIDTH - 1


def smooth_as_calacs(image: Image, read_noise: float, threads: int | None) -> Image:
    """Return ``image`` as calacs smooths it."""
    height, width = image.shape
    noise = np.float32(read_noise)
    observed, target, next_target = (_in_whole_strips(height, image) for _ in range(3))
    blocks = row_blocks(observed.shape, max(_BLOCK_PIXELS, 64 * width))
    # The 3 x 3 mean is zero on the border.
    ninth = np.zeros(observed.shape[1], np.float32)
    ninth[1 : width - 1] = 1 / 9

    def fill(start: int) -> None:
        copy_in(image[:, start : start + WIDTH], observed[:, start : start + WIDTH])

    def taken_off(source: Image, target: Image, rounds: int) -> Floats:
        """Smooth ``source`` into ``target``; return the rms taken off after each round."""

        def smooth_block(rows: slice) -> Floats:
            sums = np.zeros((rounds, 2))
            spare = _in_whole_strips(2 * (rows.stop - rows.start + 2 * rounds) + 1, image)
            _rounds(observed, source, target, rows.start, rows.stop, noise, ninth, spare, sums)
            return sums

        squares, counts = np.sum(thread_map(smooth_block, blocks, threads), axis=0).T
        return np.sqrt(np.divide(squares, counts, np.full(rounds, np.inf), where=counts > 0))

    thread_map(fill, range(0, width, WIDTH), threads)
    observed[:, width:] = 0
    source = observed
    rms_so_far = [0.0]
    rounds = _ROUNDS_AT_ONCE
    while rounds:
        rms = taken_off(source, target, rounds)
        if (rms >= read_noise).any():
            enough = int(np.argmax(rms >= read_noise)) + 1
            if enough < rounds:
                taken_off(source, target, enough)
            return target[:, :width]
        rms_so_far += list(rms)
        rounds = _next_rounds(rms_so_far, read_noise)
        source = target
        target, next_target = next_target, target
    return source[:, :width]


def _next_rounds(rms_so_far: list[float], read_noise: float) -> int:
    """Return how many rounds to run next. The rms grows ever more slowly, so seldom too many."""
    growth = max(rms_so_far[-1] - rms_so_far[-2], 1e-30)
    needed = np.ceil((read_noise - rms_so_far[-1]) / growth)
    allowed = _MOST_ROUNDS + 1 - len(rms_so_far)
    return int(min(needed, _ROUNDS_AT_ONCE, allowed))


def _in_whole_strips(rows: int, like: Image) -> Image:
    return aligned(rows, strip_count(like)).reshape(rows, -1)


@kernel
def _rounds(
    observed: Image,
    source: Image,
    target: Image,
    start: int,
    stop: int,
    noise: Single,
    ninth: Image,
    spare: Image,
    sums: Floats,
) -> None:
    """Run a round for each row of ``sums``, and add to it what `_smooth_row` returns."""
    height = len(observed)
    # Rounds before the last take turns with the two halves of ``spare``.
    half = len(spare) // 2
    upward = spare[-1]
    # Row j of the image is row j - old_offset of ``old``, and likewise for ``new``.
    old = source
    old_offset = 0
    for n in range(len(sums)):
        margin = len(sums) - 1 - n
        low = max(start - margin, 0)
        high = min(stop + margin, height)
        new = spare[n % 2 * half :] if margin else target
        new_offset = low if margin else 0
        lowest = old[low - old_offset]
        under_lowest = old[max(low - 1, 0) - old_offset]
        for i in range(0, len(upward), WIDTH):
            store(upward, i, _pull(load(lowest, i) - load(under_lowest, i), noise))
        for j in range(low, high):
            below = max(j - 1, 0)
            above = min(j + 1, height - 1)
            squares, count = _smooth_row(
                (observed[below], observed[j], observed[above]),
                (old[below - old_offset], old[j - old_offset], old[above - old_offset]),
                new[j - new_offset],
                upward,
                ninth,
                noise,
                below < j < above,
            )
            if start <= j < stop:
                sums[n, 0] += squares
                sums[n, 1] += count
        old = new
        old_offset = new_offset


@inlined_uncounted
def _pull(d: Lanes, noise: Single) -> Lanes:
    """Return the pull of a neighbour that is higher by ``d``."""
    scale = _PIXEL_SCALE * noise * noise
    return clipped(d, _LARGEST_PULL * noise) * scale / (d * d + scale)


@inlined_uncounted
def _column_sum(seen: tuple[Image, ...], smooth: tuple[Image, ...], i: int) -> Lanes:
    """Return what has been taken off three rows, summed along each column."""
    below = load(seen[0], i) - load(smooth[0], i)
    above = load(seen[2], i) - load(smooth[2], i)
    return below + (load(seen[1], i) - load(smooth[1], i)) + above


@inlined_uncounted
def _smooth_row(
    seen: tuple[Image, ...],
    smooth: tuple[Image, ...],
    out: Image,
    upward: Image,
    ninth: Image,
    noise: Single,
    is_inner: bool,
) -> tuple[Single, Single]:
    """Take one step in the middle of three rows; return the squares taken off, and their number.

    Two neighbours pull each other alike, so each row leaves its ``upward`` pull for the next.
    """
    squares = count = zeros()
    left = zeros()
    own = _column_sum(seen, smooth, 0)
    variance = noise * noise
    for i in range(0, len(out), WIDTH):
        right = _column_sum(seen, smooth, min(i + WIDTH, len(out) - WIDTH))
        # Of what has been taken off 3 x 3 pixels.
        mean = (shifted(left, own, _ONE_LEFT) + shifted(own, right, 1) + own) * load(ninth, i)
        left = own
        own = right

        # A pixel is pulled toward its observed value, its two neighbours, and a mean of zero.
        observed = load(seen[1], i)
        pixel = load(smooth[1], i)
        taken = observed - pixel
        from_above = _pull(load(smooth[2], i) - pixel, noise)
        to_observed = (
            clipped(taken, 1) * (taken * taken) / (taken * taken + _PIXEL_SCALE * variance)
        )
        pull = to_observed + (from_above - load(upward, i))
        if is_inner:
            limited = clipped(mean, _LARGEST_PULL * noise)
            to_mean = limited * (mean * mean) / (mean * mean + _MEAN_SCALE * variance)
            pull = pull + to_mean
        pixel = pixel + _STEP * pull
        store(upward, i, from_above)
        store(out, i, pixel)

        counted = if_greater(larger(absolute(observed), absolute(pixel)), _EMPTY, 1, 0)
        taken = observed - pixel
        squares = squares + counted * taken * taken
        count = count + counted
    return total(squares), total(count)
