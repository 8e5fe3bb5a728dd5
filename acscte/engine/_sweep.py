"""The default inversion: filter, undo one pass, and so on, without leaving the strips."""

from functools import partial

import numpy as np

from .._core.compile import kernel
from .._core.threads import thread_map, thread_stages
from ._adaptive import noise_in
from ._bands import Band, band_step, bands_of
from ._lanes import WIDTH, load, store
from ._midpoint_scheme import midpoint_start
from ._ring import new_rings
from ._strips import aligned, copy_in, copy_out, strip_count
from ._tables import Image, Single, TrapTables
from ._transfer import Transfer


def sweep_back(
    image: Image, transfer: Transfer, read_noise: float, out: Image, threads: int | None
) -> None:
    """Set ``out`` to the correction of ``image``.

    A midpoint pass that is run backwards nearly undoes the forward one. The noise is set aside anew
    before each pass, so that none amplifies the noise that the last one left.
    """
    if not transfer.scale:
        out[:] = 0
        return
    bands = bands_of(transfer)
    sweep = _Sweep(image, transfer, read_noise, len(bands), out)
    passes = [partial(sweep.undo_pass, number, band) for number, band in enumerate(bands)]
    thread_stages([sweep.load, *passes], strip_count(image), threads)
    thread_map(sweep.write_change, range(strip_count(image)), threads)


class _Sweep:
    """An image as strips in two buffers. Each pass reads one buffer and writes the other.

    The filter reads a strip's neighbours, so each buffer has a spare strip at both ends, and
    strip n of the image is at n + 1.
    """

    def __init__(
        self, image: Image, transfer: Transfer, read_noise: float, passes: int, out: Image
    ) -> None:
        self._image = image
        self._out = out
        self._passes = passes
        self._tables = transfer.tables
        self._read_variance = np.float32(read_noise**2)
        # A negative scale runs a pass backwards.
        self._scale = -transfer.scale_strips(image.shape[1])
        self._sky = transfer.sky_strips()
        self._strips = strip_count(image)
        self._buffers = aligned(2, self._strips + 2, len(image))
        self._last_noise = _spare_strips(out) if passes > 1 else None

    def load(self, n: int) -> None:
        """Copy strip n of the image into the first buffer."""
        copy_in(self._image[:, _columns_of(n)], self._buffers[0, n + 1])
        self._repeat_edges(self._buffers[0], n)

    def undo_pass(self, number: int, band: Band, n: int) -> None:
        """Undo one pass on strip n."""
        left, own, right = self._buffers[number % 2, n : n + 3]
        written = self._buffers[(number + 1) % 2]
        out = written[n + 1]
        # Nothing reads the noise of a lone pass, so it may go where the result overwrites it.
        last_noise = out if self._last_noise is None else self._last_noise[n]
        # One strip of scales serves for all, if the columns are alike.
        scale = self._scale[n % len(self._scale)]
        _undo_pass(
            (left, own, right),
            out,
            scale,
            self._sky[n],
            last_noise,
            band,
            self._read_variance,
            self._tables,
            new_rings(self._tables),
        )
        self._repeat_edges(written, n)

    def write_change(self, n: int) -> None:
        """Set strip n of ``out`` to what the passes have added to the image."""
        corrected = self._buffers[self._passes % 2, n + 1]
        unused = self._buffers[(self._passes + 1) % 2, n + 1]
        copy_in(self._image[:, _columns_of(n)], unused)
        change = np.subtract(corrected, unused, out=unused)
        copy_out(change, self._out[:, _columns_of(n)])

    def _repeat_edges(self, buffer: Image, n: int) -> None:
        """Repeat the image's first or last column beyond its edge, if strip n has that column."""
        if n == 0:
            buffer[0, :, -2:] = buffer[1, :, :1]
        if n == self._strips - 1:
            last = (self._image.shape[1] - 1) % WIDTH
            buffer[-2, :, last + 1 :] = buffer[-2, :, last : last + 1]
            buffer[-1, :, :2] = buffer[-2, :, -1:]


def _spare_strips(out: Image) -> Image:
    """Return strips for use until ``out`` is written: its own memory, if that has their size."""
    if out.flags.c_contiguous and out.shape[1] % WIDTH == 0:
        return out.reshape(-1, len(out), WIDTH)
    return aligned(strip_count(out), len(out))


def _columns_of(strip: int) -> slice:
    return slice(strip * WIDTH, (strip + 1) * WIDTH)


@kernel
def _undo_pass(
    strips: tuple[Image, Image, Image],
    out: Image,
    scale: Image,
    sky: Image,
    last_noise: Image,
    band: Band,
    read_variance: Single,
    tables: TrapTables,
    rings: Image,
) -> None:
    """Undo one pass on the middle strip, into ``out``; ``last_noise`` gets the noise set aside."""
    left, own, right = strips
    for j in range(band.first_unwritten_row, band.first_filling_row):
        store(out, j, load(own, j))
    held = midpoint_start(rings, tables, load(sky, 0))
    for j in range(band.first_filling_row, len(own)):
        noise_now = noise = noise_in(left, own, right, j, read_variance)[0]
        # Extrapolate the noise to the middle of the pass, as is done for the packet's level.
        if band.extrapolation[j]:
            noise = noise_now + (noise_now - load(last_noise, j)) * band.extrapolation[j]
        store(last_noise, j, noise_now)
        packet = load(own, j) - noise
        taken, held = band_step(rings, tables, band, j, packet, load(scale, j), held)
        store(out, j, load(own, j) - taken)
