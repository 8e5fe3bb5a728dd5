"""Measuring the strength on images. Every command that does so by symmetry comes here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from astropy.nddata import CCDData

from .. import engine
from .._core.threads import thread_limit
from .._core.types import Mask
from ..detector import CORRECTED, Frame, Readout, oriented
from ..engine import pixel_noise
from ..steps._charge import charge_of
from ..steps._measured_strength import MeasuredStrength
from ..steps._settings import Settings
from ..steps._stage import TransferStage
from ..symmetry import Region, StrengthFit, find_strength

# A quarter of an ACS/WFC frame. With more, the method's own error would still dominate.
_MOST_PIXELS = 2**22
# Several exposures share this many, to limit the memory.
_MOST_PIXELS_OF_ALL = 2**25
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


@dataclass(frozen=True)
class StrengthSample:
    """Some columns of one amplifier, with all that is needed to correct them."""

    region: Region
    frame: Frame
    readout: Readout
    settings: Settings

    def corrected(self, strength: float) -> engine.Image:
        """Return the columns, corrected in parallel at a trial strength."""
        charge = self.region.charge
        trial = self.settings.changed(strength=strength)
        filtered = replace(self.readout, read_noise=self.region.filtered_noise)
        stage = TransferStage.plan(charge, self.frame, filtered, "parallel", trial)
        return charge + stage.correct(charge, trial, None)

    def narrowed(self, columns: slice) -> "StrengthSample":
        """Return fewer columns, which do not keep the whole exposure in memory."""
        region = self.region
        ccd = self.frame.ccd
        gaps = None if region.gaps is None else region.gaps[:, columns].copy()
        return replace(
            self,
            region=replace(region, charge=region.charge[:, columns].copy(), gaps=gaps),
            frame=replace(self.frame, ccd=CCDData([[0]], unit=ccd.unit), reduction=None),
        )


def sampled_columns(frames: Sequence[Frame], exposures: int = 1) -> slice:
    """Return the columns of each amplifier, counted from it, that are enough to measure.

    The frames are the chips of one of so many ``exposures``.
    """
    rows = sum(len(oriented(each, frame.ccd.data)) for frame in frames for each in frame.readouts)
    pixels = min(_MOST_PIXELS, _MOST_PIXELS_OF_ALL // exposures)
    return slice(max(pixels // rows, _FEWEST_COLUMNS))


def samples_of(frames: Sequence[Frame], settings: Settings) -> list[StrengthSample]:
    """Return the columns nearest each amplifier, without their serial trails."""
    # Levelling the trails of readout cosmic rays would hide a strength that is too high.
    settings = settings.changed(
        strength=1.0,
        readout_cosmic_rays="none",
        noise_mitigation="adaptive",
        damping=False,
    )
    samples = []
    columns = sampled_columns(frames)
    for frame in frames:
        if frame.cte_state["parallel"] == CORRECTED:  # DARKFILE would bring its trails back.
            frame = replace(frame, reduction=None)
        directions = settings.model.directions(frame.date, settings.options["serial"])
        for readout in frame.readouts:
            charge, gaps = charge_of(frame, readout, settings.threads, columns)
            if "serial" in directions and frame.cte_state["serial"] != CORRECTED:
                stage = TransferStage.plan(charge.T, frame, readout, "serial", settings)
                charge += stage.correct(charge.T, settings, None).T
            region = region_of(frame, readout, charge, gaps)
            samples.append(StrengthSample(region, frame, readout, settings))
    return samples


def fit_samples(samples: Sequence[StrengthSample]) -> StrengthFit:
    """Fit one strength to the parallel trails of all the samples."""
    with thread_limit(samples[0].settings.threads):
        return find_strength(
            [each.region for each in samples],
            lambda strength: [each.corrected(strength) for each in samples],
        )


def fit_frames(frames: Sequence[Frame], settings: Settings) -> StrengthFit:
    """Fit one strength to the chips of an exposure."""
    return fit_samples(samples_of(frames, settings))


def measured(fit: StrengthFit, settings: Settings) -> MeasuredStrength:
    """Return the public summary of a fit."""
    return MeasuredStrength(
        value=round(fit.value, 4),
        error=round(fit.error, 4),
        sources=len(fit.asymmetry.sources),
        reduced_chi_squared=round(fit.goodness.reduced_chi_squared, 3),
        unexplained=round(fit.goodness.unexplained, 3),
        model_fits=not fit.goodness.is_poor,
        model=settings.model.name,
    )
