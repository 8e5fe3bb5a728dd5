"""Refusing frames whose sources show no trails to fit."""

import numpy as np

from ..._core.errors import AcscteError
from ...symmetry import StrengthFit
from .._fit.results import NoTrailsError, ReversedTrailsError


def require_trails(fit: StrengthFit, direction: str) -> None:
    """Raise unless the sources have significant trails that point away from the amplifier."""
    count = len(fit.asymmetry.sources)
    if fit.sees_reversed_trails:
        side = "register" if direction == "parallel" else "amplifier"
        raise ReversedTrailsError(
            f"The {direction} trails point toward the {side}, so it is on the other side. Say "
            f"so in the readout ({side}=), or undo a flip of the image."
        )
    if not np.isfinite(fit.error):
        raise AcscteError(too_few_sources(count))
    if not fit.sees_trails:
        raise NoTrailsError(
            f"The {count} bright pixels have no measurable {direction} trails, so there is "
            "nothing to fit. Faint trails show only in long exposures or in many frames."
        )


def too_few_sources(count: int) -> str:
    return (
        f"There is too little data: {count} usable warm pixels, cosmic rays and stars. Use "
        "longer or larger frames, or more of them."
    )
