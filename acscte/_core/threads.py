"""Sharing work between threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from .checks import whole_number
from .types import Floats

Item = TypeVar("Item")
Result = TypeVar("Result")

_BLOCK_PIXELS = 2**17
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def available_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Let `thread_map` use so many threads wherever it is given no number."""
    token = _limit.set(None if threads is None else whole_number("threads", threads, 1))
    try:
        yield
    finally:
        _limit.reset(token)


def thread_count(threads: int | None) -> int:
    """Return how many threads may be used, if so many or no number were asked for."""
    return threads or _limit.get() or available_cores()


def thread_map(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int | None
) -> list[Result]:
    """Apply ``work`` to every item. No thread outlives the call, so fork is safe."""
    threads = min(thread_count(threads), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads, "acscte") as pool:
        return list(pool.map(work, items))


def row_blocks(shape: tuple[int, ...], pixels: int = _BLOCK_PIXELS) -> list[slice]:
    """Cut an image into runs of rows that fit in the cache."""
    step = max(1, pixels // shape[1])
    return [slice(j, min(j + step, shape[0])) for j in range(0, shape[0], step)]


def apply_by_blocks(
    operation: np.ufunc, target: Floats, operand: Floats, threads: int | None
) -> None:
    """Update an image in place with a binary ufunc, along its order in memory."""
    if target.flags.f_contiguous:
        target, operand = target.T, operand.T
    thread_map(
        lambda rows: operation(target[rows], operand[rows], out=target[rows]),
        row_blocks(target.shape),
        threads,
    )
