"""Chips from whatever users hold: files, exposures or `CCDData`."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
from astropy.nddata import CCDData

from .._core.errors import AcscteError, warn
from .._core.types import Array, Chips, FilePath, Unit
from ..detector import are_exposures, chip_number
from ._exposure import Exposure, read_exposure
from ._headers import ACQUISITION, reason_to_skip
from ._names import expand_folders

#: One exposure in any form; and several, also as folders.
Images: TypeAlias = FilePath | Exposure | CCDData | Mapping[int, CCDData]
ManyImages: TypeAlias = Images | Iterable[Images]


def listed(sources: ManyImages) -> list[Images]:
    """Return one or several paths, folders, exposures or images as a list."""
    sources = (
        list(sources)
        if isinstance(sources, Sequence | Iterator) and not isinstance(sources, str)
        else [sources]
    )
    return [
        each
        for source in sources
        for each in (_science_files(source) if isinstance(source, str | PathLike) else [source])
    ]


def _science_files(name: FilePath) -> list[Path]:
    """Return the file that is named, or those of a folder or wildcard that are not skipped."""
    paths = expand_folders(name)
    if paths == [Path(name).expanduser()]:
        return paths
    skipped = {path: reason for path in paths if (reason := reason_to_skip(path))}
    if len(skipped) == len(paths):
        kind = "target acquisitions" if ACQUISITION in skipped.values() else "flags"
        raise AcscteError(f"{name} holds only {kind}. Give the science exposures.")
    for path, reason in skipped.items():
        warn(f"{path.name} is skipped: {reason}.")
    return [path for path in paths if path not in skipped]


def name_of(source: Images, default: str) -> str:
    """Return the name of the file that an exposure is from, if it is from one."""
    path = getattr(source, "path", source)
    return Path(path).name if isinstance(path, str | PathLike) else default


def as_chips(source: Images, unit: Unit | None = None) -> Chips:
    """Return the chips of a path, an `Exposure`, a mapping or one `CCDData`."""
    if isinstance(source, str | PathLike):
        source = read_exposure(source, unit=unit)
    if isinstance(source, Exposure):
        return dict(source.chips)
    if isinstance(source, CCDData):
        return {chip_number(source.meta): source}
    if isinstance(source, Mapping) and source:
        return dict(source)
    raise TypeError(
        "Expected a path, an Exposure, a CCDData or a mapping of chips to CCDData, not "
        f"{type(source).__name__}."
    )


def exposures_in(chips: Chips) -> list[Chips]:
    """Split a file whose extensions are exposures of one chip, as in a STIS CR-SPLIT."""
    if not are_exposures([ccd.meta for ccd in chips.values()]):
        return [chips]
    return [{1: ccd} for ccd in chips.values()]


def pixel_checksum(pixels: Array) -> int:
    """Return a number by which the same exposure is known under any name."""
    return zlib.crc32(np.ascontiguousarray(pixels).data)


def refuse_repeated(name: str, checksum: int, seen: dict[int, str]) -> None:
    """Raise if an exposure is among those ``seen``, and else add it to them."""
    if checksum in seen:
        raise AcscteError(
            f"{name} has the same pixels as {seen[checksum]}, and would count twice. Give each "
            "exposure once."
        )
    seen[checksum] = name
