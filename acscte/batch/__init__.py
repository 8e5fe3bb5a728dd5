"""From input files to output files. The public names are those in `acscte`."""

from ._files import correct_files
from ._task import without_bias

__all__ = ["correct_files", "without_bias"]
