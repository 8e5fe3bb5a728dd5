"""Showing that a long stage is at work."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from .threads import Item


def tracked(items: Iterable[Item], task: str | None, **options: object) -> Iterable[Item]:
    """Show a bar for ``task``, if there is one; in a log, only its name."""
    if task and sys.stderr.isatty():
        return tqdm(items, task, **options)
    if task:
        announce(task)
    return items


@contextmanager
def counted(total: int, task: str | None, unit: str) -> Iterator[Callable[[], object]]:
    """Like `tracked`, for work in threads. Call what this gives whenever a piece is done."""
    shows_bar = bool(task) and sys.stderr.isatty()
    if task and not shows_bar:
        announce(task)
    with tqdm(desc=task, total=total, unit=unit, disable=not shows_bar) as bar:
        yield bar.update


def announce(text: str) -> None:
    """Say why there is a wait, without breaking a bar or the output."""
    tqdm.write(text, file=sys.stderr)
    sys.stderr.flush()
