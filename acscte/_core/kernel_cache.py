"""numba's cache of compiled code, made safe against upgrades and damage.

numba watches only a kernel's own file, though it compiles in helpers and constants from others.
"""

import hashlib
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_files(path: Path) -> set[Path]:
    files = set()
    for dots, module, names in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
        place = path.parents[len(dots) - 1].joinpath(*module.split("."))
        modules = [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        candidates = (
            [*modules, place.with_suffix(".py"), place / "__init__.py"] if module else modules
        )
        files |= {each for each in candidates if each.is_file()}
    return files


@cache
def source_digest(path: Path) -> str:
    """Return a hash of a module and of all in this package that it imports, however indirectly."""
    files: set[Path] = set()
    waiting = {path}
    while waiting:
        files |= waiting
        waiting = set().union(*map(_imported_files, waiting)) - files
    return hashlib.sha256(b"\0".join(each.read_bytes() for each in sorted(files))).hexdigest()[:16]


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


class _CheckedFiles(IndexDataCacheFile):
    """Ends each file with a checksum, since damaged machine code would crash or miscalculate."""

    def _dump(self, value: object) -> bytes:
        content = super()._dump(value)
        return content + _checksum(content)

    def _load_data(self, name: str) -> object:
        content = Path(self._data_path(name)).read_bytes()
        return super()._load_data(name) if content[-4:] == _checksum(content[:-4]) else None


class KernelCache(FunctionCache):
    """A cache whose files are named after all the source that their kernel depends on."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._digest = source_digest(Path(function.__code__.co_filename))
        name = f"{self._impl.filename_base}.{self._digest}"
        self._cache_file = _CheckedFiles(self.cache_path, name, self._digest)

    def load_overload(self, signature: object, context: object) -> object:
        try:
            # numba would first load all that it needs to compile, which takes 0.3 s and 45 MB.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):  # A full disk, say. The kernel runs all the same.
            for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"):
                if self._digest not in path.name:
                    path.unlink(missing_ok=True)
            super().save_overload(signature, compiled)
