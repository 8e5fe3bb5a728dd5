"""From a calibrated image back to the charge that was read out. Private."""

from ._choice import with_reduction
from ._from_errors import FromErrors
from ._from_files import FromFiles
from ._hot_pixels import deserves_flag, hot_pixel_flags
from ._references import MEAN, checked_references
