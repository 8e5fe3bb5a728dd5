"""Which of a user's PSFs is for an exposure's filter."""

import re
from os import PathLike
from pathlib import Path

from .._core.errors import AcscteError, warn
from ..psf import Psf

# As in STDPSF_ACSWFC_F606W.fits.
_FILTER_IN_NAME = re.compile(r"_(F\d{3,4}(?:W|M|N|LP|X))(?![A-Z0-9])")


def psf_for_filter(psfs: dict[str, Psf], name: str, exposure: str) -> Psf | None:
    """Return the one for a filter, or else that for all; None if no PSFs were given."""
    if psfs and name not in psfs and "" not in psfs:
        raise AcscteError(
            f"{exposure} is of the filter {name}, and psf has only {', '.join(psfs)}. Give one for "
            "each filter."
        )
    return psfs.get(name, psfs.get(""))


def warn_of_other_filter(psf: Psf | None, name: str, exposure: str) -> None:
    """Warn if a library's file is named for another filter than the exposure's."""
    if not isinstance(psf, str | PathLike):
        return
    named = _FILTER_IN_NAME.findall(Path(psf).name.upper())
    seen = _FILTER_IN_NAME.findall(f"_{name}")
    if named and seen and not set(named) & set(seen):
        warn(
            f"{Path(psf).name} is named for {named[0]}, but {exposure} is of {name}, and has too "
            "few bright stars to check a PSF. Fluxes may be off by several per cent. Give a "
            f"library for each filter: a dict, or --psf {name}=FILE."
        )
