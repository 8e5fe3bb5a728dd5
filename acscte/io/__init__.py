"""FITS files to `CCDData` and back. The public names are those in `acscte`."""

from ._catalogue import read_catalogue
from ._chip import UnknownUnitError
from ._chips import (
    Images,
    ManyImages,
    as_chips,
    exposures_in,
    listed,
    name_of,
    pixel_checksum,
    refuse_repeated,
)
from ._columns import add_users_columns
from ._exposure import Exposure, exposure_with_flag_file, read_exposure
from ._flag_file import flag_file_of, is_half_written
from ._headers import reason_to_skip, states_no_unit
from ._names import Paths, expand_folders, fits_stem, is_fits_name, one_path, output_name
from ._reference_file import read_reference, reference_header
from ._regions import PHYSICAL
from ._star_list import STACKED, StarList, own_columns, read_star_list, stated_chips
