"""Readout, inversion and noise splitting on plain arrays. Private.

Images are finite float32 electrons, with the register at row 0.
"""

from ._compile import kernel
from ._correction import Method, correct
from ._gaps import filled_gaps, has_gaps
from ._inversion import Progress, forward, summed
from ._noise import SMOOTHERS
from ._tables import Image
from ._threads import available_cores, row_blocks, thread_map
from ._transfer import Transfer, plan_transfer

__all__ = [
    "SMOOTHERS",
    "Image",
    "Method",
    "Progress",
    "Transfer",
    "available_cores",
    "correct",
    "filled_gaps",
    "forward",
    "has_gaps",
    "kernel",
    "plan_transfer",
    "row_blocks",
    "summed",
    "thread_map",
]
