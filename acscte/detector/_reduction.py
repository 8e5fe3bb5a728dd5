"""The question that the steps ask of a calibrated image: what charge was read out?"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from .._core.types import Floats, Mask
from ._readout import Readout

#: The card that records how the charge was found, and its values.
WAY_CARD = "CTEREFS"
FROM_MEANS = "MEAN"
FROM_ERRORS = "ERR"
FROM_FILES = "FILES"
#: The card that names the dark, if it came from a file.
DARK_CARD = "CTEDARK"


class Removed(NamedTuple):
    """What calibration has taken out of one amplifier's pixels, which are oriented.

    The charge that was read out is ``response * image + dark + smooth``, all in electrons.
    """

    #: The flat, and any factor on the whole chip.
    response: Floats | float
    #: The superdark, with its warm pixels and their trails; None if only its mean is known.
    dark: Floats | None
    #: The post-flash, and whatever else was subtracted that has no trails.
    smooth: Floats | float


class Reduction(ABC):
    """A source of knowledge on what a pipeline did to one chip, pixel by pixel."""

    #: FROM_ERRORS or FROM_FILES.
    way: str

    @abstractmethod
    def removed(
        self, readout: Readout, columns: slice, electrons: Floats, gaps: Mask | None
    ) -> Removed:
        """Describe some of an amplifier's columns.

        ``electrons`` are their calibrated pixels, with stand-ins at the ``gaps``.
        """
