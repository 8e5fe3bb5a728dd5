"""From files to chips, and to output files. The public names are those in `acscte`."""

from ._files import correct_files
from ._images import (
    Chips,
    as_chips,
    electrons_like,
    exposures_in,
    in_electrons,
    listed,
    uncorrected,
    without_bias,
)
from ._strength import measure_strength, with_shared_strength

__all__ = [
    "Chips",
    "as_chips",
    "correct_files",
    "electrons_like",
    "exposures_in",
    "in_electrons",
    "listed",
    "measure_strength",
    "uncorrected",
    "with_shared_strength",
    "without_bias",
]
