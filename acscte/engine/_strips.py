"""A whole image as strips of columns, each of them contiguous in memory."""

import math
from collections.abc import Callable

import numpy as np

from .._core.compile import kernel
from .._core.threads import thread_map
from ._lanes import TILE, WIDTH, load, store, transpose
from ._tables import Image

# So many pixels make a call worth its overhead.
_PIXELS_AT_ONCE = 2**17
# In bytes. A vector that lies across two cache lines is slower to load.
_CACHE_LINE = 64


def aligned(*shape: int) -> Image:
    """Allocate rows of ``WIDTH`` pixels that start on cache lines, and hold anything."""
    size = math.prod(shape) * WIDTH
    pixel_bytes = np.dtype(np.float32).itemsize
    memory = np.empty(size + _CACHE_LINE // pixel_bytes, np.float32)
    start = (-memory.ctypes.data % _CACHE_LINE) // pixel_bytes
    return memory[start : start + size].reshape(*shape, WIDTH)


def strip_count(image: Image) -> int:
    """Return how many strips hold an image."""
    return math.ceil(image.shape[1] / WIDTH)


def for_strips(work: Callable[[int, int], object], image: Image, threads: int | None) -> None:
    """Call ``work(start, stop)`` for runs of an image's strips."""
    count = strip_count(image)
    step = max(_PIXELS_AT_ONCE // (len(image) * WIDTH), 1)
    thread_map(lambda start: work(start, min(start + step, count)), range(0, count, step), threads)


def copy_in(pixels: Image, strip: Image) -> None:
    """Copy up to ``WIDTH`` columns into a strip. The last column repeats."""
    if _has_whole_rows(pixels):
        _copy_rows(pixels, strip)
        return
    tiled_rows = _whole_tiles(pixels)
    if tiled_rows:
        _transpose_in(pixels.T, strip, tiled_rows)
    strip[tiled_rows:, : pixels.shape[1]] = pixels[tiled_rows:]
    strip[:, pixels.shape[1] :] = pixels[:, -1:]


def copy_out(strip: Image, pixels: Image) -> None:
    """Undo `copy_in`."""
    if _has_whole_rows(pixels):
        _copy_rows(strip, pixels)
        return
    tiled_rows = _whole_tiles(pixels)
    if tiled_rows:
        _transpose_out(strip, pixels.T, tiled_rows)
    pixels[tiled_rows:] = strip[tiled_rows:, : pixels.shape[1]]


def _has_whole_rows(pixels: Image) -> bool:
    """Say whether each row is one vector."""
    return pixels.shape[1] == WIDTH and pixels.strides[1] == pixels.itemsize


def _whole_tiles(pixels: Image) -> int:
    """Return how many rows of a transposed image can be turned in square tiles."""
    is_transposed = pixels.shape[1] == WIDTH and pixels.strides[0] == pixels.itemsize
    return len(pixels) // TILE * TILE if is_transposed else 0


@kernel
def _copy_rows(source: Image, target: Image) -> None:
    for j in range(len(source)):
        store(target, j, load(source, j))


@kernel
def _transpose_in(columns: Image, strip: Image, rows: int) -> None:
    for i in range(0, WIDTH, TILE):
        for j in range(0, rows, TILE):
            transpose(columns, i, j, strip)


@kernel
def _transpose_out(strip: Image, columns: Image, rows: int) -> None:
    for i in range(0, WIDTH, TILE):
        for j in range(0, rows, TILE):
            transpose(strip, j, i, columns)
