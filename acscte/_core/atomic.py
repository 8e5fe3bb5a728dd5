"""Writing files so that a failure never leaves half of one."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from .errors import AcscteError

# The files that a command has found for itself, such as those that a header names.
_found_inputs: ContextVar[set[Path] | None] = ContextVar("found_inputs", default=None)


@contextmanager
def found_inputs_kept() -> Iterator[None]:
    """Keep the code within from replacing any file that it has passed to `note_input`."""
    token = _found_inputs.set(set())
    try:
        yield
    finally:
        _found_inputs.reset(token)


def note_input(path: Path) -> None:
    """Record that a file is read, although no argument names it."""
    if (found := _found_inputs.get()) is not None:
        found.add(path)


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Raise unless a file may be written at ``path``."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} is missing. Create it.")
    refuse_replacing([path], _found_inputs.get() or ())
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or replace it with overwrite=True (--overwrite)."
        )


def refuse_replacing(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise if any output is one of the inputs, under whatever name."""
    existing = {_identity(path): path for path in outputs if path.is_file()}
    for path in inputs if existing else ():
        if path.is_file() and (output := existing.get(_identity(path))):
            raise AcscteError(
                f"{output} is an input, which is never replaced. Choose another output."
            )


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _create(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_EXCL, 0o666)


@contextmanager
def atomic_write(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """Yield a hidden file that takes the name ``path`` once it is complete."""
    check_writable(path, overwrite=overwrite)
    partial = path.with_name(f".acscte-{secrets.token_hex(6)}.part")
    try:
        # Exclusive creation, in the mode that astropy expects of a file.
        with open(partial, "wb", opener=_create) as file:
            yield file
            # Otherwise a power cut could leave the name on an empty file.
            file.flush()
            os.fsync(file.fileno())
        # Another process may have taken the name in the meantime.
        check_writable(path, overwrite=overwrite)
        partial.replace(path)
    except OSError as error:
        if error.strerror is None:
            raise
        raise OSError(
            error.errno,
            f"Cannot write {path}: {error.strerror}. Check the folder's space and "
            "permissions, or write elsewhere.",
        ) from None
    finally:
        partial.unlink(missing_ok=True)
