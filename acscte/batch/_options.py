"""The types of the options for whole exposures."""

from .._core.types import Unit
from ..io import Images
from ..steps import Options


class ExposureOptions(Options, total=False):
    """Those of `correct_cte`, and those for reading a file, which may be raw."""

    bias: "Images | None"
    unit: "Unit | None"
