"""The exception and the warnings that acscte raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from astropy.utils.exceptions import AstropyUserWarning


class AcscteError(ValueError):
    """Input that acscte refuses. The message names the cause and the cure.

    Examples
    --------
    >>> from acscte import AcscteError, Readout
    >>> try:
    ...     Readout(register="middle")
    ... except AcscteError as error:
    ...     print(error)
    register must be one of 'bottom', 'top', 'left', 'right', not 'middle'.
    """

    __module__ = "acscte"  # Tracebacks then show the public name.


class AcscteWarning(AstropyUserWarning):
    """The result was computed, but may not be what the user needs."""

    __module__ = "acscte"


class ConvergenceWarning(AcscteWarning):
    """The inversion was still moving when its iterations ran out."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[AcscteWarning] = AcscteWarning) -> None:
    """Warn at the line that called into acscte, or note the message if collecting."""
    if (messages := _collected.get()) is not None:
        if message not in messages:
            messages.append(message)
        return
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("acscte."):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings, which `warnings.catch_warnings` cannot."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def explain(error: BaseException) -> str:
    """Return an error as one message for the user."""
    if isinstance(error, FileNotFoundError) and error.filename:
        return f"There is no file {error.filename}. Check the name."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "There is not enough memory. Free some, or run fewer workers."
    if isinstance(error, AcscteError | OSError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


class CannotJudgeError(AcscteError):
    """The frames allow no test: they have too few stars, say, or do not overlap."""

    __module__ = "acscte.validation"
