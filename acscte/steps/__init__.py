"""`CCDData` in, `CCDData` out. The public names are those in `acscte`."""

from ._bias import has_bias_level, has_unmeasurable_level, subtract_bias_level
from ._cte import add_cte, correct_cte, correct_parallel_cte, correct_serial_cte
from ._frame import Frame, describe, describe_for, describe_readout
from ._measured_strength import MeasuredStrength
from ._methods_sentence import methods_sentence
from ._options import AUTO, Options
from ._provenance import HISTORY_PREFIX, PROVENANCE, state
from ._read_noise import split_read_noise
from ._result import new_like
from ._strength import fit_frames, measured, region_of, sampled_columns, why_imprecise

__all__ = [
    "AUTO",
    "HISTORY_PREFIX",
    "PROVENANCE",
    "Frame",
    "MeasuredStrength",
    "Options",
    "add_cte",
    "correct_cte",
    "correct_parallel_cte",
    "correct_serial_cte",
    "describe",
    "describe_for",
    "describe_readout",
    "fit_frames",
    "has_bias_level",
    "has_unmeasurable_level",
    "measured",
    "methods_sentence",
    "new_like",
    "region_of",
    "sampled_columns",
    "split_read_noise",
    "state",
    "subtract_bias_level",
    "why_imprecise",
]
