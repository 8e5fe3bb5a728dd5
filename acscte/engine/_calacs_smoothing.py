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
_ROUNDS_AT_ONCE, _BLOCK_PIXELS = 8, 2**18
_ONE_LEFT = WIDTH - 1


def smooth_as_calacs(image: Image, read_noise: float, threads: int | None) -> Image:
    """Return ``image`` as calacs smooths it."""
    height, width = image.shape
    observed, first, second = (_in_whole_strips(height, image) for _ in range(3))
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
    source, noise, done, rounds = observed, np.float32(read_noise), [0.0], _ROUNDS_AT_ONCE
    while rounds:
        rms = taken_off(source, first, rounds)
        if (enough := np.flatnonzero(rms >= read_noise)).size:
            if enough[0] + 1 < rounds:
                taken_off(source, first, enough[0] + 1)
            return first[:, :width]
        done += list(rms)
        # The rms grows ever more slowly, so this seldom goes too far.
        needed = np.ceil((read_noise - done[-1]) / max(done[-1] - done[-2], 1e-30))
        rounds = int(min(needed, _ROUNDS_AT_ONCE, _MOST_ROUNDS + 1 - len(done)))
        source, first, second = first, second, first
    return source[:, :width]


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
    height, half, upward = len(observed), len(spare) // 2, spare[-1]
    # Row j of the image is row j - offset of each.
    old, old_offset = source, 0
    for n in range(len(sums)):
        margin = len(sums) - 1 - n
        low, high = max(start - margin, 0), min(stop + margin, height)
        new, offset = (spare[n % 2 * half :], low) if margin else (target, 0)
        lower, lowest = old[max(low - 1, 0) - old_offset], old[low - old_offset]
        for i in range(0, len(upward), WIDTH):
            store(upward, i, _pull(load(lowest, i) - load(lower, i), noise))
        for j in range(low, high):
            below, above = max(j - 1, 0), min(j + 1, height - 1)
            squares, count = _smooth_row(
                (observed[below], observed[j], observed[above]),
                (old[below - old_offset], old[j - old_offset], old[above - old_offset]),
                new[j - offset],
                upward,
                ninth,
                noise,
                below < j < above,
            )
            if start <= j < stop:
                sums[n, 0] += squares
                sums[n, 1] += count
        old, old_offset = new, offset


@inlined_uncounted
def _pull(d: Lanes, noise: Single) -> Lanes:
    """Return the pull of a neighbour that is higher by ``d``."""
    return clipped(d, 0.33 * noise) * (4 * noise * noise) / (d * d + 4 * noise * noise)


@inlined_uncounted
def _column_sum(seen: tuple[Image, ...], smooth: tuple[Image, ...], i: int) -> Lanes:
    below, above = load(seen[0], i) - load(smooth[0], i), load(seen[2], i) - load(smooth[2], i)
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
    squares = count = left = zeros()
    own, variance = _column_sum(seen, smooth, 0), noise * noise
    for i in range(0, len(out), WIDTH):
        right = _column_sum(seen, smooth, min(i + WIDTH, len(out) - WIDTH))
        mean = (shifted(left, own, _ONE_LEFT) + shifted(own, right, 1) + own) * load(ninth, i)
        left, own = own, right
        observed, pixel = load(seen[1], i), load(smooth[1], i)
        d, up = observed - pixel, _pull(load(smooth[2], i) - pixel, noise)
        pull = clipped(d, 1) * (d * d) / (d * d + 4 * variance) + (up - load(upward, i))
        if is_inner:
            pull = pull + clipped(mean, 0.33 * noise) * (mean * mean) / (
                mean * mean + 18 * variance
            )
        pixel = pixel + 0.1875 * pull
        store(upward, i, up)
        store(out, i, pixel)
        counted = if_greater(larger(absolute(observed), absolute(pixel)), 0.1, 1, 0)
        d = observed - pixel
        squares, count = squares + counted * d * d, count + counted
    return total(squares), total(count)
