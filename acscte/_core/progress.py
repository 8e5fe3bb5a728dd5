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
        print(task, file=sys.stderr, flush=True)
    return items
