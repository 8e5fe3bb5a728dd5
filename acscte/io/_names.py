"""The archive's file names."""

import os
import re
from collections.abc import Iterable
from glob import escape, glob
from os import PathLike
from pathlib import Path

from .._core.errors import AcscteError
from .._core.references import find_reference, is_reference
from .._core.types import FilePath
from ._headers import kept_suffixes

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]

_EXTENSION = re.compile(r"\.(fits?|fts)(\.gz|\.fz)?$|\.fz$", re.IGNORECASE)
_WILDCARD = re.compile(r"[*?[]")
_CORRECTED = {"_flt": "_flc", "_blv_tmp": "_blc_tmp", "_drk": "_dkc"}
_SCIENCE_SUFFIX = re.compile(r"(_raw|_fl[tc]|_bl[vc]_tmp)$")
_NO_SINGLE_READOUT = (
    r"_(dr[zc]|cr[jc]|sfl|spt|asn|trl|ji[ft]|hlet|bi[ac]|drk|dkc|fls|[pdl]fl|ccd|pcte"
    r"|x[12]d|sx[12]|wav|wsp|epc|ima|residual"
    r"|c[123][mf]|c3t|[qx][01][mf]|sh[mf]|[cd]gr|drw)"
)
# WFPC2's raw files and old formats. Where the calibrated file is missing, their reader says so.
_SUPERSEDED = re.compile(r"_(d0[mf]|c0f)$")
_GEIS = re.compile(r"\.[cdqx][01][hd]", re.IGNORECASE)
# The marks of an output that has kept its input's suffix.
_MARKS = {False: "_cte", True: "_ctefmod"}
_NOT_TO_CORRECT = re.compile(rf"({_NO_SINGLE_READOUT}|_flc|_blc_tmp|_rac_tmp|_cte)$")
_NOT_TO_TRAIL = re.compile(rf"({_NO_SINGLE_READOUT}|_ctefmod)$")


def is_fits_name(path: Path) -> bool:
    """Say whether a name ends as a FITS file's does."""
    return bool(_EXTENSION.search(path.name))


def fits_stem(path: Path) -> str:
    """Return a file's name without its FITS extension."""
    return _EXTENSION.sub("", path.name)


def output_name(source: Path, *, forward: bool) -> str:
    """Return the name that the archive would give the result."""
    stem = fits_stem(source)
    if suffix := _kept_suffix(source):
        return f"{stem[: -len(suffix)]}{_MARKS[forward]}{suffix}.fits"
    if forward:
        return f"{_SCIENCE_SUFFIX.sub('', stem)}_ctefmod.fits"
    for old, new in _CORRECTED.items():
        if stem.endswith(old):
            return f"{stem.removesuffix(old)}{new}.fits"
    return f"{stem}_cte.fits"


def _kept_suffix(path: Path) -> str:
    stem = fits_stem(path).lower()
    return next((suffix for suffix in kept_suffixes(path) if stem.endswith(suffix)), "")


def refuse_geis(path: Path) -> None:
    """Raise if a name is that of a header or of data in the format that Hubble had before FITS."""
    if _GEIS.fullmatch(path.suffix):
        raise AcscteError(
            "It is in the old group format GEIS. Download the exposure's _c0m and _c1m files. Or "
            "convert its .c0h and .c1h to those, with stsci.tools.readgeis."
        )


def expand_folders(paths: Paths, *, forward: bool = False) -> list[Path]:
    """List the files given, and each folder's exposures but not its products."""
    files = []
    for given in [paths] if isinstance(paths, str | PathLike) else paths:
        for path in matching_paths(Path(given).expanduser()):
            files += _exposures_in(path, forward) if path.is_dir() else [path]
    if not files:
        raise AcscteError("No files were given. Check the pattern that lists them.")
    return files


def matching_paths(path: Path) -> list[Path]:
    """Expand a wildcard, which the shells of Windows leave to the program."""
    if path.exists() or not _WILDCARD.search(str(path)):
        return [path]
    if not (found := sorted(glob(str(path), recursive=True))):  # noqa: PTH207
        raise AcscteError(f"No file matches the wildcard {path}. Check the pattern and the folder.")
    return [Path(each) for each in found]


def one_path(name: FilePath) -> Path:
    """Return the file that a name, a wildcard or a name such as ``iref$NAME`` stands for."""
    if is_reference(name) and not Path(name).exists():
        variable, _, base = str(name).partition("$")
        if variable in os.environ and (_WILDCARD.search(base) or Path(base).name != base):
            name = Path(os.environ[variable], base)
        else:
            return find_reference(str(name), "reference file")
    path, *others = matching_paths(Path(name).expanduser())
    if others:
        raise AcscteError(f"The wildcard {name} matches {len(others) + 1} files. Name one.")
    return path


def _is_passed_over(path: Path, forward: bool) -> bool:
    """Say whether a file in a folder is a product, or another form of a file beside it."""
    stem = fits_stem(path)
    if (_NOT_TO_TRAIL if forward else _NOT_TO_CORRECT).search(stem):
        return True
    if _SUPERSEDED.search(stem):
        root = escape(_SUPERSEDED.sub("", stem))
        return any(any(path.parent.glob(f"{root}{end}.fits*")) for end in ("_c0m", "_flt"))
    return stem.rpartition("_")[0].endswith(_MARKS[forward]) and bool(_kept_suffix(path))


def _exposures_in(folder: Path, forward: bool) -> list[Path]:
    """List a folder's own exposures; if it has none, as in a MAST download, those below it."""
    for pattern in ("*", "**/*"):
        found = [
            each
            for each in sorted(folder.glob(pattern))
            if is_fits_name(each)
            and not any(part.startswith(".") for part in each.relative_to(folder).parts)
            and not _is_passed_over(each, forward)
            and not each.is_dir()
        ]
        if found:
            return found
    raise AcscteError(
        f"The folder {folder} and those in it hold no FITS exposures other than products such as "
        "_flc or _drz. Name the files themselves."
    )
