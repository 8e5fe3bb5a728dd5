"""STScI's libraries of PSFs, in the STDPSF format."""

import shutil
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits
from astropy.modeling import Model
from astropy.nddata import NDData
from photutils.psf import GriddedPSFModel

from .._core.cards import lenient
from .._core.errors import AcscteError
from ..detector import INSTRUMENTS

# UVIS's libraries have this value along the edge of a PSF that lies at the edge of a chip.
_EDGE_MARK = np.float32(-0.1)
# Far above the 200 PSFs of 101 x 101 samples in the largest library.
_MOST_SAMPLES = 2**26


def read_stdpsf(path: Path, chip: int) -> GriddedPSFModel:
    """Return one chip's PSFs from an STDPSF file, in chip coordinates."""
    return _read_stdpsf(path.absolute(), path.stat().st_mtime_ns, chip)


@lru_cache(maxsize=4)
def _read_stdpsf(path: Path, version: int, chip: int) -> GriddedPSFModel:
    try:
        with lenient(), TemporaryDirectory() as folder:
            header = fits.getheader(path, ignore_missing_end=True)
            if np.prod([header[f"NAXIS{axis}"] for axis in (1, 2, 3)], dtype=float) > _MOST_SAMPLES:
                raise ValueError("it is far too large")
            # photutils reads the detector from a file's name, and fails on most other names.
            copy = shutil.copyfile(path, Path(folder, "library.fits"))
            extension = _extension_of(chip, header["NAXIS3"])
            model = GriddedPSFModel.read(str(copy), format="stdpsf", detector_id=extension)
            samples = np.where(model.data == _EDGE_MARK, 0, model.data)
    except (OSError, ValueError, KeyError, TypeError, EOFError) as error:
        raise AcscteError(
            f"{path} is not an STDPSF library ({error}). Use one such as "
            "STDPSF_ACSWFC_F606W.fits. For an image of a PSF, pass photutils' ImagePSF in Python."
        ) from None
    meta = {"grid_xypos": model.grid_xypos, "oversampling": model.oversampling}
    return GriddedPSFModel(NDData(samples, meta=meta | {"library_size": header["NAXIS3"]}))


def _extension_of(chip: int, library_size: int) -> int:
    """Return a chip's EXTVER, by which photutils numbers it; 1 if the library has no such chip."""
    owners = (each for each in INSTRUMENTS if each.psf_library_size == library_size)
    chips = list(next(owners, INSTRUMENTS[0]).layout.amplifiers)
    return chips.index(chip) + 1 if chip in chips else 1


def library_origin(model: Model, origin: tuple[int, int]) -> tuple[int, int]:
    """Return what to add to an image's (x, y) to get the place at which a PSF is evaluated.

    A library is laid out on the whole chip, where the image starts at ``origin``.
    """
    if not isinstance(model, GriddedPSFModel):
        return 0, 0
    return max(origin[0], 0), max(origin[1], 0)
