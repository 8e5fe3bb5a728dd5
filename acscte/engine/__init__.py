"""Readout, inversion and noise splitting on plain arrays. Private.

Images are finite float32 electrons, with the register at row 0.
"""

from ._correction import Method, correct
from ._gaps import filled_gaps, has_gaps
from ._inversion import Progress, forward
from ._noise import SMOOTHERS
from ._tables import Image
from ._transfer import Transfer, plan_transfer
from ._variance import WEIGHTS, added_variance

__all__ = [
    "SMOOTHERS",
    "WEIGHTS",
    "Image",
    "Method",
    "Progress",
    "Transfer",
    "added_variance",
    "correct",
    "filled_gaps",
    "forward",
    "has_gaps",
    "plan_transfer",
]
