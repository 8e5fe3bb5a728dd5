"""Showing that a long stage is at work."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def tracked(items: Iterable[Any], task: str | None, **options: Any) -> Iterable[Any]:
    """Show a bar for ``task``, if there is one; in a log, only its name."""
    if task and sys.stderr.isatty():
        return tqdm(items, task, **options)
    if task:
        print(task, file=sys.stderr, flush=True)
    return items
