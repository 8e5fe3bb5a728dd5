"""Showing that a long stage is at work."""

import sys
from collections.abc import Iterable

from tqdm import tqdm

from .threads import Item


def tracked(items: Iterable[Item], task: str | None, **options: object) -> Iterable[Item]:
    """Show a bar for ``task``, if there is one; in a log, only its name."""
    if task and sys.stderr.isatty():
        return tqdm(items, task, **options)
    if task:
        announce(task)
    return items


def announce(text: str) -> None:
    """Say why there is a wait, without breaking a bar or the output."""
    tqdm.write(text, file=sys.stderr)
    sys.stderr.flush()
