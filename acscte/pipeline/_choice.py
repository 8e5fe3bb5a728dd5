"""Which way to the charge an image allows."""

from dataclasses import replace

from .._core.cards import card_text
from .._core.errors import AcscteError, warn
from ..detector import (
    ADDED,
    CORRECTED,
    FROM_ERRORS,
    WAY_CARD,
    AppliedSteps,
    Frame,
    had_only_the_mean_subtracted,
    instrument_named,
)
from ._from_errors import FromErrors, UntrustedError
from ._from_files import FromFiles
from ._references import MEAN, ReferenceFiles

# Under a lower flat, as behind a ramp filter's edge, blocks are too coarse to follow it.
_LOWEST_FLAT = 0.6


def with_reduction(frame: Frame, references: object, *, takes_corrected_dark: bool) -> Frame:
    """Return a frame that knows what was done to each pixel, as far as that can be known.

    ``references`` is as `checked_references` returns it, or None.
    """
    header = frame.ccd.meta
    pipeline = frame.detector.pipeline
    if references == MEAN:
        return frame
    if isinstance(references, ReferenceFiles):
        return _with_files(frame, references, takes_corrected_dark)
    if pipeline is None or not AppliedSteps.of(header) or had_only_the_mean_subtracted(header):
        return frame
    if not _still_has_its_errors(frame):
        return frame
    try:
        reduction = FromErrors(frame, pipeline)
    except UntrustedError as sign:
        warn(
            f"The subtracted dark cannot be recovered from ERR, since {sign}. Only the mean dark "
            "and post-flash are put back, which leaves errors of several electrons, and of tens "
            "at hot pixels. Start from the archive's FLT, or use its reference files with "
            "references='header' (--references header). With references='mean' there is no warning."
        )
        return replace(frame, has_altered_errors=True)
    if reduction.lowest_flat < _LOWEST_FLAT:
        warn(
            f"The flat falls to about {reduction.lowest_flat:.1f} in a part of the image, which "
            "ERR shows only roughly. Fluxes there may be off by several percent, and so may a "
            "measured strength. Use the reference files, with references='header' "
            "(--references header)."
        )
    return replace(frame, reduction=reduction)


def _still_has_its_errors(frame: Frame) -> bool:
    """Say whether no earlier step has changed the pixels and ERR in different ways."""
    states = set(frame.cte_state.values())
    if frame.cte_state["parallel"] == CORRECTED:
        return False
    # A serial correction is too small to matter, and add_cte keeps ERR in step if it uses it.
    has_been_changed = bool(states & {ADDED, CORRECTED})
    return not has_been_changed or card_text(frame.ccd.meta, WAY_CARD) == FROM_ERRORS


def _with_files(frame: Frame, files: ReferenceFiles, takes_corrected_dark: bool) -> Frame:
    instrument = instrument_named(frame.detector.name)
    if instrument is None or instrument.pipeline is None:
        raise AcscteError(
            "Reference files are read for Hubble's pipelines of ACS, WFC3 and STIS, and the "
            f"image is from {frame.detector.name}. Leave out references= (--references). If you "
            "can, correct it before you subtract the dark."
        )
    if not AppliedSteps.of(frame.ccd.meta):  # Nothing has been taken out yet.
        return frame
    if frame.binning != (1, 1):
        raise AcscteError(
            "Reference files cannot be used for a binned image. Leave out references= "
            "(--references), or correct the raw file."
        )
    reduction = FromFiles(
        frame, instrument, instrument.pipeline, files, takes_corrected_dark=takes_corrected_dark
    )
    return replace(frame, reduction=reduction)
