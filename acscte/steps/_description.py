"""Describing an image for a step, and checking that the model suits it."""

from dataclasses import replace

from astropy.nddata import CCDData

from .._core.errors import AcscteError, warn
from .._core.options import options_in
from .._core.threads import thread_limit
from ..detector import (
    Frame,
    ImageOptions,
    Readout,
    describe,
    hst_binning_card,
    instrument_named,
    names_its_detector,
)
from ..models import TrapModel, refuse_early_date
from ..pipeline import with_reduction
from ._settings import Settings


def describe_for(ccd: CCDData, settings: Settings, *, forward: bool = False) -> Frame:
    """Describe an image with all that a step of these settings needs."""
    model = settings.model
    propagates = settings.propagates and ccd.uncertainty is not None
    needs_noise = settings.noise_mitigation != "none" or settings.damping or propagates
    frame = describe(
        ccd,
        needs_date=model.needs_date,
        needs_read_noise=needs_noise and not forward,
        **options_in(ImageOptions, settings.options),
    )
    require_suitable_model(frame, model)
    with thread_limit(settings.threads):
        return with_reduction(
            replace(frame, was_read_out=not forward),
            settings.options["references"],
            takes_corrected_dark=settings.takes_corrected_dark,
        )


def require_suitable_model(frame: Frame, model: TrapModel) -> None:
    """Raise or warn if the model is for another detector or binning."""
    require_binning(frame, model)
    _warn_of_transfers(frame, model)
    if model.detector not in (None, name := frame.detector.name):
        mismatch = f"The model {model.name!r} is for {model.detector}, and the image is from {name}"
        if frame.detector.layout:
            raise AcscteError(f"{mismatch}. Use a model of that detector.")
        if names_its_detector(frame.ccd.meta):
            warn(f"{mismatch}, whose traps differ. Calibrate a model for it (acscte calibrate).")
    refuse_early_date(model, frame.date)


def _warn_of_transfers(frame: Frame, model: TrapModel) -> None:
    """Warn if a user's readout starts beyond the last row or column of the model's chip."""
    if frame.origin or not (instrument := instrument_named(model.detector)):
        return
    layout = instrument.layout
    for readout in frame.readouts:
        for offset, size, kind in (
            (readout.parallel_offset, layout.rows, "parallel"),
            (readout.serial_offset, layout.columns, "serial"),
        ):
            if offset > size:
                warn(
                    f"The readout's {kind}_offset is {offset:,}, and the chip of the model "
                    f"{model.name!r} has only {size:,} {kind} transfers. Check the offset, or "
                    "calibrate a model for this CCD."
                )


def require_binning(frame: Frame, model: TrapModel) -> None:
    """Raise unless the model is for frames that are binned like this one."""
    # A model that does not state its binning may have been made for a camera's usual one.
    is_unstated = model.binning is None and not hst_binning_card(frame.ccd.meta)
    if not is_unstated and frame.binning != (model.binning or (1, 1)):
        raise AcscteError(
            f"The image is {_binned(frame.binning)}, and the model {model.name!r} is for frames "
            f"that are {_binned(model.binning or (1, 1))}. Fit a model to frames like this "
            "one, with 'acscte calibrate'."
        )


def _binned(binning: tuple[int, int]) -> str:
    return "not binned" if binning == (1, 1) else "binned {} x {}".format(*binning)


def describe_readout(ccd: CCDData) -> list[Readout]:
    """Return the amplifiers of an HST image, as the steps understand its header.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        A bias-subtracted image, whole or cut.

    Returns
    -------
    list of `Readout`
        From left to right. The gain is 1 for an image in electrons.

    Examples
    --------
    >>> from acscte import describe_readout
    >>> from acscte.simulation import simulate_exposure
    >>> chip = simulate_exposure(columns=16).exposure.chips[1]
    >>> (amplifier,) = describe_readout(chip[1000:1100])
    >>> amplifier.name, amplifier.register, amplifier.parallel_offset
    ('A', 'top', 948)
    """
    return describe(ccd).readouts
