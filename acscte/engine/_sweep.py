"""The default inversion: filter, undo one pass, and so on, without leaving the strips.

Each pass stands for the traps in one band of rows, so it leaves out the packets that started
nearer the register. That halves the work.
"""

from functools import partial

import numpy as np

from .._core.compile import kernel
from .._core.threads import thread_stages
from ._adaptive import noise_in
from ._lanes import WIDTH, load, store
from ._readout import midpoint_skip, midpoint_start, midpoint_step, new_history
from ._strips import aligned, copy_in, copy_out, strip_count
from ._tables import Image, Single, TrapTables
from ._transfer import Transfer


def sweep_back(
    image: Image, transfer: Transfer, read_noise: float, out: Image, threads: int | None
) -> None:
    """Set ``out`` to the correction of ``image``.

    A midpoint pass that is run backwards undoes itself. The noise is set aside anew before each,
    so that no pass amplifies the last's.
    """
    if not transfer.scale:
        out[:] = 0
        return
    count, tables, variance = strip_count(image), transfer.tables, np.float32(read_noise**2)
    scale, sky = -transfer.scale_strips(image.shape[1]), transfer.sky_strips()
    shares = [share for band in range(transfer.passes) if (share := transfer.share_of(band)).any()]
    # A pass reads one set of strips and writes the other. Each has a spare strip at both ends.
    sets = aligned(2, count + 2, len(image))
    earlier_noise = aligned(count, len(image)) if len(shares) > 1 else None

    def pad(strips: Image, n: int) -> None:
        """Let the filter find the first and the last column twice more."""
        if n == 0:
            strips[0, :, -2:] = strips[1, :, :1]
        if n == count - 1:
            last = (image.shape[1] - 1) % WIDTH
            strips[-2, :, last + 1 :] = strips[-2, :, last : last + 1]
            strips[-1, :, :2] = strips[-2, :, -1:]

    def fetch(n: int) -> None:
        copy_in(image[:, n * WIDTH : (n + 1) * WIDTH], sets[0, n + 1])
        pad(sets[0], n)

    def undo(band: int, rows: tuple[int, int, int], ahead: Image, n: int) -> None:
        old, new = sets[band % 2, n : n + 3], sets[1 - band % 2]
        noise = new[n + 1] if earlier_noise is None else earlier_noise[n]
        own = new[n + 1], scale[n % len(scale)], sky[n], noise
        _undo_pass(*old, *own, rows, shares[band], ahead, variance, tables, new_history(tables))
        pad(new, n)

    def deliver(n: int) -> None:
        columns, pixels = np.s_[:, n * WIDTH : (n + 1) * WIDTH], sets[1 - len(shares) % 2, n + 1]
        copy_in(image[columns], pixels)
        copy_out(np.subtract(sets[len(shares) % 2, n + 1], pixels, out=pixels), out[columns])

    passes, start = [], 0
    for band, share in enumerate(shares):
        first = int(np.argmax(share > 0))
        settled, start = start, max(first - tables.ring_size, 0)
        ahead = (share * transfer.distance * (band > 0) / 2).astype(np.float32)
        passes.append(partial(undo, band, (settled, start, first), ahead))
    thread_stages([fetch, *passes, deliver], count, threads)


@kernel
def _undo_pass(
    left: Image,
    own: Image,
    right: Image,
    out: Image,
    scale: Image,
    sky: Image,
    earlier_noise: Image,
    rows: tuple[int, int, int],
    share: Image,
    ahead: Image,
    variance: Single,
    tables: TrapTables,
    history: Image,
) -> None:
    """Set ``out`` to ``own`` with one pass undone.

    ``out`` already has the rows before ``settled``. Those from ``start`` on fill the traps, and
    those from ``first`` on change.
    """
    settled, start, first = rows
    for j in range(settled, first):
        store(out, j, load(own, j))
    held = midpoint_start(history, tables, load(sky, 0))
    for j in range(start, len(own)):
        now = noise = noise_in(left, own, right, j, variance)[0]
        if ahead[j]:  # Foreseen for the middle of the pass, like the packet's level.
            noise = now + (now - load(earlier_noise, j)) * ahead[j]
        store(earlier_noise, j, now)
        packet, row_scale = load(own, j) - noise, load(scale, j) * share[j]
        if j < first - 1:
            midpoint_skip(history, tables, j, packet)
            continue
        taken, held = midpoint_step(history, tables, j, packet, row_scale, held)
        store(out, j, load(own, j) - taken)
