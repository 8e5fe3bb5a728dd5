"""Working copies of a few columns, small enough to stay in the cache."""

import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.compile import kernel
from .._core.threads import thread_map
from ._lanes import WIDTH, load, store
from ._readout import PASSES
from ._tables import Image
from ._transfer import Columns, Transfer

Result = TypeVar("Result")

_TILE = 16


def _aligned_rows(rows: int) -> Image:
    """Allocate rows of ``WIDTH`` pixels that start on cache lines."""
    buffer = np.zeros(rows * WIDTH + 16, np.float32)
    start = -buffer.ctypes.data % 64 // 4
    return buffer[start : start + rows * WIDTH].reshape(rows, WIDTH)


def _has_whole_rows(pixels: Image) -> bool:
    """Say whether each row is one vector, which copies four times as fast."""
    return pixels.shape[1] == WIDTH and pixels.strides[1] == pixels.itemsize


@kernel
def _copy_rows(source: Image, target: Image) -> None:
    for j in range(len(source)):
        store(target, j, load(source, j))


@kernel
def _add_rows(source: Image, target: Image) -> None:
    for j in range(len(source)):
        store(target, j, load(target, j) + load(source, j))


@kernel
def _add_by_tiles(source: Image, target: Image) -> None:
    """Add between a strip and a transposed image, using each cache line whole."""
    rows, columns = source.shape
    for start in range(0, rows, _TILE):
        for i in range(np.uintp(columns)):
            for j in range(np.uintp(start), np.uintp(min(start + _TILE, rows))):
                target[j, i] += source[j, i]


class Strip:
    """One thread's buffers. Lanes past ``width`` are kept empty."""

    def __init__(self, transfer: Transfer) -> None:
        tables, rows = transfer.tables, len(transfer.row_scale)
        self.transfer = transfer
        self.given = _aligned_rows(rows)
        self.charge = _aligned_rows(rows)
        self.change = _aligned_rows(rows)
        self.scale = _aligned_rows(rows)
        self.columns: Columns = slice(0)
        self.width = 0
        self._sky = _aligned_rows(1)
        self._history = _aligned_rows(2 * tables.ring_size * len(tables.lags))

    def load(self, image: Image, columns: Columns) -> None:
        """Copy up to ``WIDTH`` columns of ``image`` into ``given`` and ``charge``."""
        pixels = image[:, columns]
        self.columns, self.width = columns, pixels.shape[1]
        if _has_whole_rows(pixels):
            _copy_rows(pixels, self.given)
        else:
            self.given[:] = 0
            _add_by_tiles(pixels, self.given[:, : self.width])
        self._sky[:, self.width :] = 0
        self.charge[:] = self.given
        self._sky[:, : self.width] = self.transfer.sky[columns]
        self.transfer.write_scale(columns, self.scale[:, : self.width])

    def read_out(self, passes: int) -> None:
        """Trail ``charge`` in place, in some of the passes (section 6.2)."""
        one_pass, tables = PASSES[self.transfer.scheme], self.transfer.tables
        for _ in range(passes):
            one_pass(self.charge, self.scale, self._sky, tables, self._history)

    def add_change_to(self, out: Image) -> None:
        """Add ``change`` to the strip's columns of ``out``."""
        if isinstance(self.columns, slice) and _has_whole_rows(out[:, self.columns]):
            _add_rows(self.change, out[:, self.columns])
        elif isinstance(self.columns, slice):
            _add_by_tiles(self.change[:, : self.width], out[:, self.columns])
        else:
            out[:, self.columns] += self.change[:, : self.width]


def all_columns(image: Image) -> list[Columns]:
    """Cut an image into strips."""
    return [slice(i, i + WIDTH) for i in range(0, image.shape[1], WIDTH)]


def some_columns(columns: NDArray[np.intp]) -> list[Columns]:
    """Pack scattered columns into strips."""
    return [columns[i : i + WIDTH] for i in range(0, len(columns), WIDTH)]


def map_strips(
    work: Callable[[Strip], Result],
    image: Image,
    transfer: Transfer,
    strips: Sequence[Columns],
    threads: int | None,
) -> list[Result]:
    """Load each of the ``strips`` of ``image`` and apply ``work`` to it."""
    own = threading.local()

    def load_and_work(columns: Columns) -> Result:
        if not hasattr(own, "strip"):
            own.strip = Strip(transfer)
        own.strip.load(image, columns)
        return work(own.strip)

    return thread_map(load_and_work, strips, threads)
