"""Reading a file on another core, while libraries are imported."""

import io
import mmap
import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

_LARGEST = 2**28
_waiting: dict[tuple[object, ...], Future[mmap.mmap]] = {}


class FileInMemory(io.BufferedIOBase):
    """A file's bytes, which a reader may keep and change instead of copying them."""

    def __init__(self, content: mmap.mmap) -> None:
        self._content = content

    def read(self, size: int | None = -1) -> bytes:
        return self._content.read(size)

    def seek(self, place: int, whence: int = os.SEEK_SET) -> int:
        self._content.seek(place, whence)  # type: ignore[arg-type]
        return self._content.tell()

    def take(self, size: int) -> memoryview | None:
        """Return the next bytes, if there are so many."""
        if (start := self._content.tell()) + size > len(self._content):
            return None
        self._content.seek(start + size)
        return memoryview(self._content)[start : start + size]

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        content = self.read(len(buffer))
        buffer[: len(content)] = content
        return len(content)


def read_ahead(name: str | Path) -> None:
    """Start to read a file that `opened` will soon be asked for."""
    path = Path(name).absolute()
    with suppress(OSError):
        if path.suffix == ".fits" and path.is_file() and 0 < path.stat().st_size < _LARGEST:
            pool = ThreadPoolExecutor(1, "acscte")
            _waiting[_version(path)] = pool.submit(_content, path)
            pool.shutdown(wait=False)


def _version(path: Path) -> tuple[object, ...]:
    status = path.stat()
    return path.absolute(), status.st_ino, status.st_mtime_ns, status.st_size


def _content(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        private = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
        content = mmap.mmap(-1, size, **private)
        with suppress(AttributeError, OSError):
            content.madvise(mmap.MADV_HUGEPAGE)
        if file.readinto(content) != size:
            raise OSError("It changed while it was read.")
    return content


def opened(path: Path) -> io.BufferedIOBase:
    """Open a file for reading. Whatever was read ahead is used now, or never."""
    ready = _waiting.pop(_version(path), None) if _waiting else None
    _waiting.clear()
    return FileInMemory(ready.result()) if ready and not ready.exception() else path.open("rb")
