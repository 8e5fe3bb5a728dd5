"""Stating how well a fit describes the trails."""

from ..._core.errors import warn
from ..._core.types import Record
from ...symmetry import Goodness

#: The columns, or entries of ``meta``, that hold it.
GOODNESS = ("reduced_chi_squared", "degrees_of_freedom", "unexplained", "model_fits")


def stated(goodness: Goodness, direction: str, model: str | None = None) -> Record:
    """Return the figures of a fit, and warn if it is poor. ``model`` names one that was scaled."""
    if goodness.is_poor and model:
        warn(
            f"The model {model!r} cannot describe these trails at any strength: {goodness}. Fit "
            "a model of their own, by 'acscte calibrate' without --strength-only."
        )
    elif goodness.is_poor:
        warn(
            f"The fitted traps cannot describe the {direction} trails: {goodness}. Check the "
            "readout, above all the number of transfers before the first row and column "
            "(parallel_offset and serial_offset), and look at the report before you use the model."
        )
    values = (
        goodness.reduced_chi_squared,
        goodness.degrees_of_freedom,
        goodness.unexplained,
        not goodness.is_poor,
    )
    return dict(zip(GOODNESS, values, strict=True))
