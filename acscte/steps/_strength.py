"""Measuring the strength on the image that is to be corrected."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import engine
from .._core.errors import warn
from .._core.threads import thread_limit
from .._core.types import Mask
from ..detector import CORRECTED, Frame, Readout, oriented
from ..engine import pixel_noise
from ..symmetry import DETECTION, Region, StrengthFit, find_strength
from ._charge import charge_of
from ._measured_strength import LARGEST_ERROR, MeasuredStrength
from ._settings import AUTO, Settings
from ._stage import TransferStage

# A quarter of an ACS/WFC frame. With more, the method's own error would still dominate.
_MOST_PIXELS = 2**22
_FEWEST_COLUMNS = 64


def region_of(frame: Frame, readout: Readout, charge: engine.Image, gaps: Mask | None) -> Region:
    """Return an amplifier's oriented charge, with what its header tells of its sources."""
    noise = pixel_noise(charge)
    return Region(
        charge,
        readout.parallel_offset,
        noise,
        noise if readout.read_noise is None else readout.read_noise,
        gaps,
        frame.detector.missing_trail(frame.ccd.meta, readout, len(charge)),
        has_warm_pixels=frame.has_exact_dark or not frame.is_dark_subtracted,
        full_well=frame.detector.full_well,
    )


def sampled_columns(frames: Sequence[Frame]) -> slice:
    """Return the columns of each amplifier, counted from it, that are enough to measure."""
    rows = sum(len(oriented(each, frame.ccd.data)) for frame in frames for each in frame.readouts)
    return slice(max(_MOST_PIXELS // rows, _FEWEST_COLUMNS))


def fit_frames(frames: Sequence[Frame], settings: Settings) -> StrengthFit:
    """Fit one strength to the parallel trails in the columns nearest each amplifier."""
    # Levelling the trails of readout cosmic rays would hide a strength that is too high.
    settings = settings.changed(
        strength=1.0,
        readout_cosmic_rays="none",
        noise_mitigation="adaptive",
        damping=False,
    )
    amplifiers = [(frame, readout) for frame in frames for readout in frame.readouts]
    regions, columns = [], sampled_columns(frames)
    for frame, readout in amplifiers:
        charge, gaps = charge_of(frame, readout, settings.threads, columns)
        directions = settings.model.directions(frame.date, settings.options["serial"])
        if "serial" in directions and frame.cte_state["serial"] != CORRECTED:
            stage = TransferStage.plan(charge.T, frame, readout, "serial", settings)
            charge += stage.correct(charge.T, settings, None).T
        regions.append(region_of(frame, readout, charge, gaps))

    def corrected(strength: float) -> list[engine.Image]:
        trial, images = settings.changed(strength=strength), []
        for region, (frame, readout) in zip(regions, amplifiers, strict=True):
            filtered = replace(readout, read_noise=region.filtered_noise)
            stage = TransferStage.plan(region.charge, frame, filtered, "parallel", trial)
            images.append(region.charge + stage.correct(region.charge, trial, None))
        return images

    with thread_limit(settings.threads):
        return find_strength(regions, corrected)


def measured(fit: StrengthFit) -> MeasuredStrength:
    """Return the public summary of a fit."""
    return MeasuredStrength(
        value=round(fit.value, 4),
        error=round(fit.error, 4),
        sources=len(fit.asymmetry.sources),
        reduced_chi_squared=round(fit.goodness.reduced_chi_squared, 3),
        unexplained=round(fit.goodness.unexplained, 3),
        model_fits=not fit.goodness.is_poor,
    )


def with_strength(frame: Frame, settings: Settings) -> Settings:
    """Return the options with a number for the strength, measured if that was asked for."""
    if (strength := settings.options["strength"]) == AUTO:
        strength = measured(fit_frames([frame], settings))
    if not isinstance(strength, MeasuredStrength):
        return settings
    if not strength.is_precise:
        warn(
            f"{why_imprecise(strength)} The strength is therefore left at 1, as the model's "
            "time law gives it. Measure it on a longer exposure of about the same date, and "
            "pass that number."
        )
        return settings.changed(strength=1.0)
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
        return (
            f"The exposure has {strength.sources} usable bright pixels, which are too few to "
            "measure the strength."
        )
    found = f"the strength comes out as {strength.value:.2f} +- {strength.error:.2f}"
    if strength.value < -DETECTION * strength.error:
        return f"The trails point toward the register ({found}), so check on which side it is."
    if strength.value < DETECTION * strength.error:
        return f"The exposure has no measurable trails: {found}."
    return f"The exposure cannot give the strength to {LARGEST_ERROR:.0%}: {found}."
