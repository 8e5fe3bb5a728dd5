"""From the option ``strength``, which may be "auto" or a measurement, to a number."""

from dataclasses import replace

import numpy as np

from .._core.errors import warn
from ..detector import Frame
from ..symmetry import DETECTION
from ._measured_strength import LARGEST_ERROR, MeasuredStrength
from ._settings import AUTO, Settings
from ._strength_measurement import fit_frames, measured

# There are said to be no trails if the strength is surely under this.
_NO_TRAILS = 0.5


def with_strength(frame: Frame, settings: Settings) -> Settings:
    """Return the options with a number for the strength, measured if that was asked for."""
    if (strength := settings.options["strength"]) == AUTO:
        strength = measured(fit_frames([frame], settings), settings)
    if not isinstance(strength, MeasuredStrength):
        return settings
    if not strength.is_precise:
        warn(
            f"{why_imprecise(strength)} The strength is therefore left at 1, as the model's "
            "time law gives it. Measure it on several exposures of about the same date together, "
            "or on a longer one ('acscte inspect FOLDER', or measure_strength with a list), and "
            "pass that number."
        )
        return settings.changed(strength=1.0)
    if strength.model not in (None, settings.model.name):
        warn(
            f"The strength was measured with the model {strength.model!r}, and does not hold for "
            f"{settings.model.name!r}. Give the same model to the measurement and the correction."
        )
    if not strength.model_fits:
        warn(
            f"The model {settings.model.name!r} cannot describe these trails: at the best "
            f"strength, {strength.unexplained:.0%} of them is unexplained (reduced chi-squared "
            f"{strength.reduced_chi_squared:.1f}). Fit a model to them with 'acscte calibrate'."
        )
    return replace(settings.changed(strength=strength.value), strength_error=strength.error)


def why_imprecise(strength: MeasuredStrength) -> str:
    """Say why a measurement is not good enough to correct with."""
    if not np.isfinite(strength.error):
        are_several = strength.exposures is not None and len(strength.exposures) > 1
        subject = "The exposures have" if are_several else "The exposure has"
        return (
            f"{subject} {strength.sources} usable bright pixels, which are too few to "
            "measure the strength."
        )
    found = f"{strength.value:.2f} +- {strength.error:.2f}"
    if strength.value < -DETECTION * strength.error:
        return (
            f"The strength is {found}, so the trails point toward the register. Check on which "
            "side that is."
        )
    if strength.value + DETECTION * strength.error < _NO_TRAILS:
        return f"The strength is {found}, so there are no measurable trails."
    return (
        f"The strength, {found}, is too uncertain to use: it must be known to {LARGEST_ERROR:.0%}."
    )
