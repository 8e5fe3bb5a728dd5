"""FITS files to `CCDData` and back. The public names are those in `acscte`."""

from ._exposure import Exposure, read_exposure
from ._names import Paths, expand_folders, fits_stem, is_fits_name, output_name

__all__ = [
    "Exposure",
    "Paths",
    "expand_folders",
    "fits_stem",
    "is_fits_name",
    "output_name",
    "read_exposure",
]
