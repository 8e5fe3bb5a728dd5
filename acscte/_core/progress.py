"""Showing that a long stage is at work."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from .threads import Item


def tracked(items: Iterable[Item], task: str | None, **options: object) -> Iterable[Item]:
    """Show a bar for ``task``, if there is one; in a log, only its name."""
    return tqdm(items, task, **options) if _starts_bar(task) else items


@contextmanager
def counted(total: int, task: str | None, unit: str) -> Iterator[Callable[[], object]]:
    """Like `tracked`, for work in threads. Call what this gives whenever a piece is done."""
    with tqdm(desc=task, total=total, unit=unit, disable=not _starts_bar(task)) as bar:
        yield bar.update


def _starts_bar(task: str | None) -> bool:
    """Say whether a task gets a bar. Where none can be drawn, announce the task."""
    can_draw = sys.stderr.isatty()
    if task and not can_draw:
        announce(task)
    return bool(task) and can_draw


def announce(text: str) -> None:
    """Say why there is a wait, without breaking a bar or the output."""
    tqdm.write(text, file=sys.stderr)
    sys.stderr.flush()
