"""An exposure before and after its correction, for all that measures it. Private."""

from ._chip import WHEN, Chip
from ._footprint import Footprint
from ._observation import Observation, observe
