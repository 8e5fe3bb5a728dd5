"""Finding a model's file, and choosing the format that reads or writes it."""

import os
from pathlib import Path

from .._core.errors import AcscteError
from .._core.references import find_reference, is_reference
from .._core.types import Date
from ._contents import ModelContents
from ._ecsv import read_ecsv, write_ecsv
from ._pctetab_reader import read_pctetab
from ._pctetab_writer import write_pctetab

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("data").glob("*.ecsv"))}

_FITS_OR_GZIP = (b"SIMPLE", b"\x1f\x8b")


def model_path(source: object) -> Path:
    """Return the file that a built-in name or a path stands for."""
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
    return path


def read_model_file(path: Path) -> ModelContents:
    """Read a PCTETAB or an ECSV file, whatever its name."""
    with path.open("rb") as file:
        is_fits = file.read(6).startswith(_FITS_OR_GZIP)
    return read_pctetab(path) if is_fits else read_ecsv(path)


def write_model_file(model: ModelContents, path: Path, date: Date, *, overwrite: bool) -> None:
    """Write a PCTETAB if the name ends in ".fits", and else ECSV."""
    if path.suffix.lower() == ".fits":
        write_pctetab(model, path, date, overwrite=overwrite)
    elif date is None:
        write_ecsv(model, path, overwrite=overwrite)
    else:
        raise AcscteError("An ECSV model holds for every date. Leave date= out.")
