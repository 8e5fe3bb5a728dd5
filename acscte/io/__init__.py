"""FITS files to `CCDData` and back. The public names are those in `acscte`."""

from ._chips import Images, ManyImages, as_chips, exposures_in, listed, name_of
from ._exposure import Exposure, read_exposure
from ._names import Paths, expand_folders, fits_stem, is_fits_name, one_path, output_name
from ._reference_file import read_reference, reference_header
from ._star_list import STACKED, StarList, read_star_list
from ._tables import read_table
