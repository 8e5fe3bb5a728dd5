"""Readout, inversion and noise splitting on plain arrays. Private.

Images are finite float32 electrons, with the register at row 0.
"""

from ._background import pixel_noise, sky_of
from ._bands import trail_by_bands
from ._correction import Method, correct
from ._gaps import filled_gaps, has_gaps
from ._inversion import forward
from ._noise import SMOOTHERS
from ._stamps import trailed_stamps
from ._tables import Image
from ._transfer import Transfer, plan_transfer
from ._unbiased.term import Remainder, remove_bias
from ._variance import WEIGHTS, added_variance
