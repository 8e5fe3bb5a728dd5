"""Other corrections of exposures, such as the archive's FLCs: which belongs to which."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import cast

from astropy.nddata import CCDData

from .._core.errors import AcscteError
from .._core.types import Chips, FilePath, Record
from ..detector import start_text
from ..io import Images, ManyImages, listed, output_name


def other_corrections(
    sources: Sequence[Images], against: ManyImages | None
) -> Sequence[Images | None]:
    """Return the other correction of each exposure."""
    if against is None:
        return [None] * len(sources)
    is_folder = isinstance(against, str | PathLike) and Path(against).expanduser().is_dir()
    if is_folder and all(isinstance(each, Path) for each in sources):
        folder = Path(cast(FilePath, against)).expanduser()
        return [folder / output_name(cast(Path, each), forward=False) for each in sources]
    if len(others := listed(against)) != len(sources):
        raise AcscteError(
            f"There are {len(sources)} exposures and {len(others)} other corrections. Give one for "
            "each, in the same order; or the folder that holds their _flc files."
        )
    return others


def matching_chips(others: Chips, chips: Chips) -> list[CCDData]:
    """Return the other correction's chips in the order of ours, if it is of this exposure."""

    def identity(ccd: CCDData) -> Record:
        return {"shape": ccd.shape, "unit": str(ccd.unit), "date": start_text(ccd.meta)}

    cure = "Give a correction of this same file, such as the FLC that belongs to an FLT."
    if missing := set(chips) - set(others):
        raise AcscteError(f"The other correction lacks chip {missing.pop()}. {cure}")
    for number, ccd in chips.items():
        ours = identity(ccd)
        theirs = identity(others[number])
        for what, value in ours.items():
            if value and theirs[what] and theirs[what] != value:
                raise AcscteError(
                    f"The other correction has the {what} {theirs[what]}, and the exposure "
                    f"{value}. {cure}"
                )
    return [others[number] for number in chips]
