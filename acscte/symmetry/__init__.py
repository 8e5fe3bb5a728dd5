"""Measuring trails from the symmetry of whatever an image holds. Private.

Warm pixels, cosmic rays and stars have no preferred direction on average, and trails do.
After a right correction, the pixels behind a source therefore equal those ahead of it.
Images are plain arrays of electrons, with the register at row 0.
"""

from ._asymmetry import LAG_EDGES, TRAIL_DECAY, TRAIL_GROWTH, Asymmetry
from ._correction_factor import METHOD_ERROR, StrengthFit, find_strength, scale_correction
from ._direction import trail_direction
from ._goodness import Goodness
from ._peaks import find_peaks
from ._sources import DISTANCES, KINDS, STAR, Region
from ._weighting import DETECTION, Weighting
