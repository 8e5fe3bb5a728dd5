"""`CCDData` in, `CCDData` out. The public names are those in `acscte`."""

from ._bias import has_bias_level, has_unmeasurable_level, subtract_bias_level
from ._cte import add_cte, correct_cte, correct_parallel_cte, correct_serial_cte
from ._frame import Frame, describe, describe_readout
from ._methods_sentence import methods_sentence
from ._options import Options
from ._provenance import HISTORY_PREFIX, PROVENANCE, state
from ._read_noise import split_read_noise
from ._result import new_like

__all__ = [
    "HISTORY_PREFIX",
    "PROVENANCE",
    "Frame",
    "Options",
    "add_cte",
    "correct_cte",
    "correct_parallel_cte",
    "correct_serial_cte",
    "describe",
    "describe_readout",
    "has_bias_level",
    "has_unmeasurable_level",
    "methods_sentence",
    "new_like",
    "split_read_noise",
    "state",
    "subtract_bias_level",
]
