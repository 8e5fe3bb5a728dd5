"""Which amplifier reads which pixels. The public names are those in `acscte`."""

from . import _wfc as wfc
from ._binning import header_binning, hst_binning_card
from ._history import (
    awaits_bias_subtraction,
    exposure_time,
    header_date,
    is_bias_subtracted,
    is_dark_subtracted,
    refuse_altered_pixels,
    refuse_bias,
    subtracted_charge,
)
from ._lost_pixels import lost_pixels, measured_prescan
from ._origin import STAMP, chip_origin, stamp
from ._readout import Readout, checked_readouts, chip_number

__all__ = [
    "STAMP",
    "Readout",
    "awaits_bias_subtraction",
    "checked_readouts",
    "chip_number",
    "chip_origin",
    "exposure_time",
    "header_binning",
    "header_date",
    "hst_binning_card",
    "is_bias_subtracted",
    "is_dark_subtracted",
    "lost_pixels",
    "measured_prescan",
    "refuse_altered_pixels",
    "refuse_bias",
    "stamp",
    "subtracted_charge",
    "wfc",
]
