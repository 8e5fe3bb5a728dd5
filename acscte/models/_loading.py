"""From what users pass as ``model=`` to a `TrapModel`."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

from .._errors import AcscteError
from ._ecsv import read_ecsv
from ._model import TrapModel
from ._pctetab_reader import read_pctetab

DEFAULT_MODEL = "wfc"
BUILT_IN = ("wfc", "wfc-0.1", "ab2010")

_FITS_OR_GZIP = (b"SIMPLE", b"\x1f\x8b")
_CRDS_CACHE = "references/hst"


def load_model(source: Any) -> TrapModel:
    """Return the model that a built-in name, a path or a model stands for."""
    if isinstance(source, TrapModel):
        return source
    if not isinstance(source, str | os.PathLike):
        raise AcscteError(f"model must be a name, a path or a TrapModel, not {source!r}.")
    if source == "header":
        raise AcscteError("The model 'header' works only in a correction. Give the PCTETAB's path.")
    if source in BUILT_IN:
        path = Path(__file__).with_name("data") / f"{source}.ecsv"
    elif str(source).startswith("jref$"):
        path = find_pctetab(str(source))
    else:
        path = Path(source).expanduser()
    if not path.is_file():
        raise AcscteError(
            f"There is no model {str(source)!r}. Give a built-in name "
            f"({', '.join(BUILT_IN)}), the path of a model file or a PCTETAB, or, in a "
            "correction, 'header'."
        )
    status = path.stat()
    return _read(path.resolve(), (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _read(path: Path, version: tuple[int, ...]) -> TrapModel:
    with path.open("rb") as file:
        is_fits = file.read(6).startswith(_FITS_OR_GZIP)
    return read_pctetab(path) if is_fits else read_ecsv(path)


def find_pctetab(name: Any) -> Path:
    """Find the file that a PCTETAB card names, through ``jref`` or a CRDS cache."""
    if not isinstance(name, str) or name.strip().upper() in ("", "N/A"):
        raise AcscteError(
            "The header names no PCTETAB. Assign one with 'crds bestrefs', or give another model."
        )
    variable, _, base = name.strip().rpartition("$")
    places = [] if variable else [Path(base)]
    base = Path(base).name
    if folder := os.environ.get(variable or "jref"):
        places.append(Path(folder, base))
    if cache := os.environ.get("CRDS_PATH"):
        places += [Path(cache, _CRDS_CACHE, sub, base) for sub in ("acs", "")]
    for place in places:
        for path in (place, place.with_name(f"{place.name}.gz")):
            if path.is_file():
                return path
    raise AcscteError(
        f"The PCTETAB {base} is neither in $jref nor in the CRDS cache at $CRDS_PATH. "
        "Obtain it from https://hst-crds.stsci.edu (or with 'crds sync --hst --files "
        f"{base}'), and set jref to its folder."
    )
