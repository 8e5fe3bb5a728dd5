"""What is predicted of sources, however they are read out."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats


class Measured(NamedTuple):
    """How one source differs from the truth. Only a galaxy has the last three."""

    #: The fraction of the flux that is found.
    kept: float
    serial_shift: float
    shift: float
    size_change: float = np.nan
    e1_change: float = np.nan
    e2_change: float = np.nan


class Outcome(NamedTuple):
    """For each source. All but the two as read are after the correction, if there is one."""

    signal_to_noise: Floats | float
    kept_as_read: Floats | float
    kept: Floats | float
    serial_shift: Floats | float
    shift: Floats | float
    size_change: Floats | float = np.nan
    e1_change: Floats | float = np.nan
    e2_change: Floats | float = np.nan
