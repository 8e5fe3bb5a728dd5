"""The default inversion: filter, undo one pass, and so on, without leaving the strips.

Each pass stands for the traps in one band of rows, so it leaves out the packets that started
nearer the register. That halves the work.
"""

import numpy as np

from .._core.compile import kernel
from .._core.threads import thread_count, thread_map
from ._adaptive import noise_in
from ._lanes import WIDTH, load, store
from ._readout import midpoint_pass, new_history
from ._strips import aligned, copy_in, copy_out, strip_count
from ._tables import Image, Single, TrapTables
from ._transfer import Transfer

# The strips of one task, against those by which it overlaps each neighbour.
_FEWEST_STRIPS, _MOST_STRIPS = 4, 32


def sweep_back(
    image: Image, transfer: Transfer, read_noise: float, out: Image, threads: int | None
) -> None:
    """Set ``out``, which is zero, to the correction of ``image``.

    A midpoint pass that is run backwards undoes itself. The noise is set aside anew before each,
    so that no pass amplifies the last's.
    """
    if not transfer.scale:  # Splitting the noise off and adding it back would round.
        return
    count = strip_count(image)
    scale, sky = -transfer.scale_strips(image.shape[1]), transfer.sky_strips()
    # The filter reaches two columns in each pass. With that overlap, threads need never wait.
    overlap = -(-2 * transfer.passes // WIDTH)

    def correct(own: range) -> None:
        wider = slice(max(own.start - overlap, 0), own.stop + overlap)
        given = image[:, wider.start * WIDTH : wider.stop * WIDTH]
        factors = scale if len(scale) == 1 else scale[wider]
        strips = _swept(given, transfer, factors, sky[wider], read_noise)
        for n in own:
            columns, pixels = np.s_[:, n * WIDTH : (n + 1) * WIDTH], strips[0]
            copy_in(image[columns], pixels)
            copy_out(np.subtract(strips[n - wider.start + 1], pixels, out=pixels), out[columns])

    step = -(-count // thread_count(threads))
    step = min(max(step, _FEWEST_STRIPS * overlap), _MOST_STRIPS * overlap)
    thread_map(correct, [range(n, min(n + step, count)) for n in range(0, count, step)], threads)


def _swept(image: Image, transfer: Transfer, scale: Image, sky: Image, read_noise: float) -> Image:
    """Return the corrected (strip, row, lane), with a spare strip at each end."""
    count, last, tables = strip_count(image), (image.shape[1] - 1) % WIDTH, transfer.tables
    strips, factors = aligned(count + 2, len(image)), aligned(*scale.shape[:2])
    for n in range(count):
        copy_in(image[:, n * WIDTH : (n + 1) * WIDTH], strips[n + 1])
    earlier = aligned(count if transfer.passes > 1 else 1, len(image))
    work = np.float32(read_noise**2), tables, earlier, aligned(4, len(image)), new_history(tables)
    for band in range(transfer.passes):
        if not (share := transfer.share_of(band)).any():
            break
        first = int(np.argmax(share > 0))
        start = max(first - tables.ring_size, 0)  # Earlier packets have filled the traps.
        np.multiply(scale[:, start:], share[start:, None], out=factors[:, start:])
        # The filter finds the first and the last column twice more.
        strips[0, :, -2:] = strips[1, :, :1]
        strips[-2, :, last + 1 :] = strips[-2, :, last : last + 1]
        strips[-1, :, :2] = strips[-2, :, -1:]
        ahead = (share * transfer.distance * (band > 0) / 2).astype(np.float32)
        _undo_pass(strips, start, first, ahead, factors, sky, *work)
    return strips


@kernel
def _undo_pass(
    strips: Image,
    start: int,
    first: int,
    ahead: Image,
    scale: Image,
    sky: Image,
    variance: Single,
    tables: TrapTables,
    earlier: Image,
    parts: Image,
    history: Image,
) -> None:
    """Undo one pass from row ``first`` on. The rows from ``start`` on are read out."""
    count = len(strips) - 2
    for n in range(count + 1):
        if n < count:
            left, own, right = strips[n], strips[n + 1], strips[n + 2]
            smooth, noise, before = parts[n % 2], parts[2 + n % 2], earlier[n % len(earlier)]
            for j in range(start, len(own)):
                now = taken = noise_in(left, own, right, j, variance)[0]
                if ahead[j]:  # Foreseen for the middle of the pass, like the packet's level.
                    taken = now + (now - load(before, j)) * ahead[j]
                store(before, j, now)
                store(noise, j, taken)
                store(smooth, j, load(own, j) - taken)
            midpoint_pass(smooth[start:], scale[n % len(scale), start:], sky[n], tables, history)
        if n:  # Only now has the filter no more use for the strip before.
            done, smooth, noise = strips[n], parts[1 - n % 2], parts[3 - n % 2]
            for j in range(first, len(done)):
                store(done, j, load(smooth, j) + load(noise, j))
