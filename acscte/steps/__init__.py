"""`CCDData` in, `CCDData` out. The public names are those in `acscte`."""

from ._bias import has_bias_level, has_unmeasurable_level, subtract_bias_level
from ._charge import charge_of, in_electrons
from ._charge_map import ChargeMap
from ._cte import add_cte, correct_cte, correct_parallel_cte, correct_serial_cte
from ._description import describe_for, describe_readout, require_binning
from ._measured_strength import MeasuredStrength
from ._methods_sentence import methods_sentence, way_sentence
from ._options import ForwardOptions, Options
from ._pixel_checks import warn_of_altered_pixels, warn_of_subtracted_sky
from ._provenance import add_keywords
from ._read_noise import split_read_noise
from ._result import electrons_like, float_type, new_like
from ._run import run_step
from ._settings import AUTO, Settings, checked_options, model_for
from ._stage import TransferStage
from ._strength_measurement import (
    StrengthSample,
    fit_frames,
    fit_samples,
    measured,
    region_of,
    sampled_columns,
    samples_of,
)
from ._strength_option import why_imprecise
