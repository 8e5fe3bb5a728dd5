"""Which amplifier reads which pixels. The public names are those in `acscte`."""

from ._bias import (
    is_bias_subtracted,
    is_level_subtracted,
    record_amplifier_level,
    record_bias,
    record_level,
    require_same_gain,
)
from ._binning import header_binning, hst_binning_card
from ._cte_cards import (
    ADDED,
    AMPLIFIER_CARDS,
    CORRECTED,
    PREFIXES,
    PROVENANCE,
    STEP_CARDS,
    cte_state,
    is_corrected_by_pipeline,
)
from ._frame import Frame, describe, refuse_superdark, require_image
from ._history import (
    are_exposures,
    awaits_bias_subtraction,
    header_date,
    is_acquisition,
    is_bias_frame,
    is_spectrum,
    names_its_detector,
    record_stack,
    refuse_corrected_spectrum,
    start_text,
)
from ._instrument import STACKED_ROWS, Instrument
from ._interface import Detector, Geometry
from ._layout import AMPLIFIERS_USED, Layout
from ._lost_pixels import lost_pixels, measured_prescan
from ._options import ImageOptions
from ._origin import STAMP, chip_origin, place_as_read, stamp
from ._photometric_cards import (
    chip_cards,
    filter_name,
    inverse_sensitivity,
    is_flat_fielded,
    names_instrument,
    pivot_wavelength,
    shutter_seconds,
    usual_pixel_scale,
)
from ._pipeline import (
    CORRECTED_DARK,
    DARK,
    FILE_TYPES,
    FLASH,
    FLATS,
    MEAN_DARK,
    MEAN_FLASH,
    AppliedSteps,
    Pipeline,
    filters_of,
    had_only_the_mean_subtracted,
    is_dummy,
    named_reference,
    quality_flags,
    reference_role,
)
from ._readout import (
    Readout,
    Readouts,
    as_in_image,
    checked_readouts,
    chip_number,
    cropped_readouts,
    gain_of,
    offsets_of,
    oriented,
    slices_of,
)
from ._reduction import DARK_CARD, FROM_ERRORS, FROM_FILES, FROM_MEANS, WAY_CARD, Reduction, Removed
from ._registry import (
    INSTRUMENTS,
    camera_of,
    detector_of,
    instrument_named,
    refuse_one_readout_for_all,
)
from ._simulated_headers import (
    chip_header,
    pipeline_cards,
    primary_header,
    reference_chip_header,
    reference_primary_header,
    unit_cards,
)
from ._superbias import as_read_like, is_superbias_in_counts, warn_of_exposed_bias
from ._superdark import dark_frame_cards, is_superdark, record_corrected_superdark, superdark_date
