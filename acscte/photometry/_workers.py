"""Doing the same for each exposure, here or on a user's workers."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor
from functools import partial

from .._core.errors import AcscteError, collected_warnings, warn
from .._core.progress import tracked
from .._core.threads import Result, thread_limit


def run_all(
    tasks: Sequence[Callable[[], Result]], executor: Executor | None, label: str | None
) -> list[Result]:
    """Return the tasks' results in order. Workers' warnings are given here, under a ``label``."""
    if executor is None:
        return [task() for task in tasks]
    futures = [executor.submit(partial(_with_warnings, task)) for task in tasks]
    results = []
    try:
        for future in tracked(futures, label, unit="file"):
            result, messages = future.result()
            results.append(result)
            for message in messages:
                warn(message)
    except Exception as error:
        # That of dask has no base class in common with the others.
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise AcscteError(
                "A worker was lost, most likely for lack of memory. Run again with fewer workers."
            ) from None
        raise
    finally:
        for future in futures:
            future.cancel()
    return results


def _with_warnings(task: Callable[[], Result]) -> tuple[Result, list[str]]:
    with collected_warnings() as messages, thread_limit(1):
        return task(), messages
