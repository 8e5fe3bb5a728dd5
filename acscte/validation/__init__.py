"""The paper's tests of the correction, on your exposures or on simulated ones."""

from .._core.errors import CannotJudgeError
from ._demo import run_demo
from ._galaxies.validate import validate_galaxies
from ._noise import validate_noise
from ._result import TITLE, UNJUDGED, ValidationTable
from ._shape import validate_shape
from ._stars import validate_offset, validate_short_deep
from ._suite import validate_suite
from ._trails import validate_trails

__all__ = [
    "CannotJudgeError",
    "ValidationTable",
    "validate_galaxies",
    "validate_noise",
    "validate_offset",
    "validate_shape",
    "validate_short_deep",
    "validate_suite",
    "validate_trails",
]
