"""Simulated exposures, read out independently of the engine."""

from ._exposure import Simulation, simulate_exposure, simulated_instrument
from ._field import make_field
from ._readout import simulate_readout

__all__ = ["Simulation", "make_field", "simulate_exposure", "simulate_readout"]
