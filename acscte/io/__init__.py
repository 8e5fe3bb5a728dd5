"""FITS files to `CCDData` and back. The public names are those in `acscte`."""

from ._exposure import Exposure, read_exposure
from ._names import Paths, expand_folders, fits_stem, is_fits_name, output_name
from ._star_list import STACKED, read_star_list

__all__ = [
    "STACKED",
    "Exposure",
    "Paths",
    "expand_folders",
    "fits_stem",
    "is_fits_name",
    "output_name",
    "read_exposure",
    "read_star_list",
]
