"""From files to chips, and to output files. The public names are those in `acscte`."""

from ._files import correct_files
from ._images import Chips, as_chips, electrons_like, in_electrons, listed, without_bias

__all__ = [
    "Chips",
    "as_chips",
    "correct_files",
    "electrons_like",
    "in_electrons",
    "listed",
    "without_bias",
]
