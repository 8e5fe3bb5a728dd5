"""Libraries of empirical PSFs."""

from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from astropy.modeling import Model
from photutils.psf import GriddedPSFModel

from .._core.cards import lenient
from .._core.errors import AcscteError
from .._core.types import FilePath

#: An STDPSF library, or a PSF model of photutils.
Psf: TypeAlias = FilePath | Model


@lru_cache(maxsize=4)
def read_stdpsf(path: Path, chip: int) -> GriddedPSFModel:
    """Return one chip's PSFs from an STDPSF file, in chip coordinates."""
    path.stat()
    try:
        with lenient():
            # photutils numbers the chips by EXTVER, the reverse of CCDCHIP.
            return GriddedPSFModel.read(str(path), format="stdpsf", detector_id=3 - chip)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise AcscteError(
            f"{path} is not an STDPSF library ({error}). Use one such as "
            "STDPSF_ACSWFC_F606W.fits, or leave the PSF out."
        ) from None
