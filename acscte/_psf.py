"""Libraries of empirical PSFs."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from photutils.psf import GriddedPSFModel

from ._cards import lenient
from ._errors import AcscteError


@lru_cache(maxsize=4)
def read_stdpsf(path: Path, chip: int) -> Any:
    """Return one ACS/WFC chip's PSFs from an STDPSF file, in chip coordinates."""
    path.stat()
    try:
        with lenient():
            # photutils numbers the chips by EXTVER, the reverse of CCDCHIP.
            return GriddedPSFModel.read(str(path), format="stdpsf", detector_id=3 - chip)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise AcscteError(
            f"{path} is not an STDPSF library of ACS/WFC ({error}). Use one such as "
            "STDPSF_ACSWFC_F606W.fits, or leave the PSF out."
        ) from None
