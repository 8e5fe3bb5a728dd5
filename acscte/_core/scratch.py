"""Working arrays whose memory is used again, since the system is slow to hand out fresh pages."""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import get_ident

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64
# Pixels below which the system's own allocator uses memory again.
_LARGE = 2**20
# The thread that owns the idle arrays, since some executors share a context between threads.
_pool: ContextVar[tuple[int, list[NDArray[np.float32]]] | None] = ContextVar("pool", default=None)


@contextmanager
def reused_memory() -> Iterator[None]:
    """Keep the memory of this thread's `scratch` arrays for later ones, until the block ends."""
    if _own_idle() is not None:
        yield
        return
    idle: list[NDArray[np.float32]] = []
    token = _pool.set((get_ident(), idle))
    try:
        yield
    finally:
        _pool.reset(token)
        idle.clear()


def scratch(*shape: int) -> NDArray[np.float32]:
    """Return an array that starts on a cache line, and holds anything."""
    size, idle = math.prod(shape), _own_idle()
    if idle is None or size < _LARGE:
        return _aligned(size).reshape(shape)
    if fitting := [n for n, each in enumerate(idle) if each.size == size]:
        memory = idle.pop(fitting[-1])
    else:
        idle.clear()  # So no more is ever held than was needed at once.
        memory = _aligned(size)
    # Every view of this array keeps it alive.
    array = np.frombuffer(memory.data, np.float32)
    weakref.finalize(array, idle.append, memory)
    return array.reshape(shape)


def scratch_like(image: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return a `scratch` image with the shape of another, and transposed if that is."""
    is_transposed = abs(image.strides[0]) < abs(image.strides[1])
    return scratch(*image.T.shape).T if is_transposed else scratch(*image.shape)


def _own_idle() -> list[NDArray[np.float32]] | None:
    """Return this thread's idle arrays, if it is within `reused_memory`."""
    pool = _pool.get()
    return pool[1] if pool and pool[0] == get_ident() else None


def _aligned(size: int) -> NDArray[np.float32]:
    memory = np.empty(size + _CACHE_LINE // 4, np.float32)
    start = -memory.ctypes.data % _CACHE_LINE // 4
    return memory[start : start + size]
