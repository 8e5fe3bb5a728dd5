"""From what users pass as ``model=`` to a `TrapModel`."""

import os
from functools import lru_cache
from pathlib import Path

from .._core.errors import AcscteError
from .._core.references import find_reference, is_reference
from .._core.types import FilePath
from ._ecsv import read_ecsv
from ._model import TrapModel
from ._pctetab_reader import read_pctetab

ModelLike = FilePath | TrapModel
BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("data").glob("*.ecsv"))}

_FITS_OR_GZIP = (b"SIMPLE", b"\x1f\x8b")


def load_model(source: object) -> TrapModel:
    """Return the model that a built-in name, a path or a model stands for."""
    if isinstance(source, TrapModel):
        return source
    if not isinstance(source, str | os.PathLike):
        raise AcscteError(f"model must be a name, a path or a TrapModel, not {source!r}.")
    if source == "header":
        raise AcscteError("The model 'header' works only in a correction. Give the PCTETAB's path.")
    if source in BUILT_IN:
        path = BUILT_IN[str(source)]
    elif is_reference(source):
        path = find_reference(str(source), "PCTETAB")
    else:
        path = Path(source).expanduser()
    if not path.is_file():
        raise AcscteError(
            f"There is no model {str(source)!r}. Give a built-in name "
            f"({', '.join(sorted(BUILT_IN))}), the path of a model file or a PCTETAB, or, in a "
            "correction, 'header'."
        )
    status = path.stat()
    return _read(path.resolve(), (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _read(path: Path, version: tuple[int, ...]) -> TrapModel:
    with path.open("rb") as file:
        is_fits = file.read(6).startswith(_FITS_OR_GZIP)
    return read_pctetab(path) if is_fits else read_ecsv(path)
