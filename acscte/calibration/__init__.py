"""Fitting a trap model to the trails in darks or in science exposures."""

from ._calibrate import Calibration, calibrate
from ._darks.columns import measure_column_scatter
from ._darks.sample import Sample
from ._darks.scaling import fit_strength
from ._darks.shadowing import measure_shadowing
from ._darks.stack import stack_darks
from ._darks.trails import measure_trails
from ._darks.traps import fit_traps
from ._darks.warm_pixels import find_warm_pixels, warm_pixels_in
from ._fit.results import TrapFit
from ._quadrants import Quadrant, quadrants_in, quadrants_of
from ._report.sections import findings
from ._time_law import fit_time_law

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
