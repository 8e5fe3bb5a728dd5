"""Trap models and their files. The public names are those in `acscte`."""

from ._loading import DEFAULT_MODEL, find_pctetab, load_model
from ._model import DIRECTIONS, METHODS, TrapModel
from ._time_law import TimeLaw
from ._traps import Traps

__all__ = [
    "DEFAULT_MODEL",
    "DIRECTIONS",
    "METHODS",
    "TimeLaw",
    "TrapModel",
    "Traps",
    "find_pctetab",
    "load_model",
]
