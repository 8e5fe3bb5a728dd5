"""Pixel-based CTE correction for Hubble's CCDs, after Anderson & Bedin (2010)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._citation import BIBTEX as __citation__
from ._version import __version__

if TYPE_CHECKING:
    from ._core.errors import AcscteError, AcscteWarning, ConvergenceWarning
    from .batch import correct_files, measure_strength
    from .detector import Readout
    from .inspection import Inspection, inspect_exposure
    from .io import Exposure, read_exposure, read_star_list
    from .models import TimeLaw, TrapModel, Traps
    from .steps import (
        MeasuredStrength,
        add_cte,
        correct_cte,
        correct_parallel_cte,
        correct_serial_cte,
        describe_readout,
        split_read_noise,
        subtract_bias_level,
    )

__all__ = [
    "AcscteError",
    "AcscteWarning",
    "ConvergenceWarning",
    "Exposure",
    "Inspection",
    "MeasuredStrength",
    "Readout",
    "TimeLaw",
    "TrapModel",
    "Traps",
    "__citation__",
    "__version__",
    "add_cte",
    "correct_cte",
    "correct_files",
    "correct_parallel_cte",
    "correct_serial_cte",
    "describe_readout",
    "inspect_exposure",
    "measure_strength",
    "read_exposure",
    "read_star_list",
    "split_read_noise",
    "subtract_bias_level",
]

_PARTS = ("_core.errors", "models", "detector", "steps", "io", "batch", "inspection")


def __getattr__(name: str) -> Any:
    # Importing on first use keeps numba and astropy out of `acscte --help`.
    if name in __all__:
        for part in _PARTS:
            if hasattr(module := import_module(f".{part}", __name__), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
