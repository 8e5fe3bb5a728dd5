"""Fitting a trap model to the trails in darks or in science exposures."""

from ._calibrate import Calibration, calibrate
from ._columns import measure_column_scatter
from ._fit import TrapFit, fit_traps
from ._shadowing import measure_shadowing
from ._stack import stack_darks
from ._strength import fit_strength, fit_time_law
from ._trails import measure_trails
from ._warm_pixels import find_warm_pixels

__all__ = [
    "Calibration",
    "TrapFit",
    "calibrate",
    "find_warm_pixels",
    "fit_strength",
    "fit_time_law",
    "fit_traps",
    "measure_column_scatter",
    "measure_shadowing",
    "measure_trails",
    "stack_darks",
]
