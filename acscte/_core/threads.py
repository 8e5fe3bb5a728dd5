"""Sharing work between threads."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import product
from threading import Condition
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
    work: Callable[[Item], Result],
    items: Sequence[Item],
    threads: int | None,
    on_error: Callable[[], object] | None = None,
) -> list[Result]:
    """Apply ``work`` to the items, starting them in order.

    No thread outlives the call, so fork is safe.
    """
    threads = min(thread_count(threads), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    waiting = deque(enumerate(items))
    results = {}

    def take_turns() -> None:
        try:
            while True:
                try:
                    n, item = waiting.popleft()
                except IndexError:
                    return
                results[n] = work(item)
        except BaseException:  # Ctrl-C too. The other threads stop as well.
            waiting.clear()
            if on_error:
                on_error()
            raise

    # A future for each item would wake this thread each time, only to contend for the GIL.
    with ThreadPoolExecutor(threads - 1, "acscte") as pool:
        # With this context, their warnings are collected like those of this thread.
        helpers = [pool.submit(copy_context().run, take_turns) for _ in range(threads - 1)]
        take_turns()
    for helper in helpers:
        helper.result()
    return [results[n] for n in range(len(items))]


def row_blocks(shape: tuple[int, ...], pixels: int = _BLOCK_PIXELS) -> list[slice]:
    """Cut an image into runs of rows that fit in the cache."""
    step = max(1, pixels // shape[1])
    return [slice(j, min(j + step, shape[0])) for j in range(0, shape[0], step)]


def apply_by_blocks(
    operation: np.ufunc, target: Floats, operand: Floats, threads: int | None
) -> None:
    """Update an image in place with a binary ufunc, along its order in memory."""
    if target.flags.f_contiguous:
        target = target.T
        operand = operand.T
    thread_map(
        lambda rows: operation(target[rows], operand[rows], out=target[rows]),
        row_blocks(target.shape),
        threads,
    )


def thread_stages(
    stages: Sequence[Callable[[int], object]], count: int, threads: int | None
) -> None:
    """Run each stage on so many parts, when the last has ended on that part and its neighbours.

    Threads then seldom wait, as they would if each stage had to end everywhere.
    """
    tasks = list(product(range(len(stages)), range(count)))
    open_tasks = set(tasks)
    changed = Condition()

    def close(ended: Sequence[tuple[int, int]]) -> None:
        with changed:
            open_tasks.difference_update(ended)
            changed.notify_all()

    def run(task: tuple[int, int]) -> None:
        stage, n = task
        needed = [(stage - 1, part) for part in (n - 1, n, n + 1)]
        with changed:
            changed.wait_for(lambda: open_tasks.isdisjoint(needed))
            if task not in open_tasks:  # Another has failed.
                return
        stages[stage](n)
        close([task])

    thread_map(run, tasks, min(thread_count(threads), count), lambda: close(tasks))
