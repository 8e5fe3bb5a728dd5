"""An exposure before and after its correction, for all that measures it. Private."""

from ._chip import WHEN, Chip
from ._footprint import Footprint, on_best_chips
from ._observation import Observation, observe
from ._other import matching_chips, other_corrections
from ._regions import Region, map_regions, regions_around, whole_regions
