"""The course that every correction and the forward model take."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from astropy.nddata import CCDData

from .._core.threads import apply_by_blocks, thread_limit
from ..detector import ADDED, CORRECTED, Frame, Readout, is_superdark, require_image
from ..models import warn_of_unmeasured_date, warn_of_untested_model
from ..pipeline import FromErrors
from . import _provenance as provenance
from ._charge import read_charge
from ._dark_exchange import exchange_dark, prepare_dark, record_way
from ._description import describe_for
from ._options import ForwardOptions
from ._pixel_checks import warn_of_altered_pixels
from ._remaining_bias import warn_of_remaining_bias
from ._result import Result
from ._settings import Settings
from ._stage import TransferStage, warn_of_inversion
from ._strength_option import with_strength
from ._superdark import correct_superdark
from ._transfers import transfer


def run_step(
    ccd: CCDData,
    given: Mapping[str, object],
    group: type,
    only: str | None = None,
    *,
    in_place: bool = False,
) -> CCDData:
    """Correct, or trail if those are the options, in both directions or ``only`` one.

    With ``in_place``, the result may take over the arrays of ``ccd``.
    """
    require_image(ccd)
    forward = group is ForwardOptions
    if is_superdark(ccd.meta) and not forward:
        return correct_superdark(ccd, given, group, only)
    settings = Settings.of(ccd.meta, given, group)
    with thread_limit(settings.threads):
        return _run_frame(describe_for(ccd, settings, forward=forward), settings, only, in_place)


def _run_frame(frame: Frame, settings: Settings, only: str | None, in_place: bool) -> CCDData:
    header = frame.ccd.meta
    forward = not frame.was_read_out
    directions = (
        [only] if only else settings.model.directions(frame.date, settings.options["serial"])
    )
    if not forward:
        directions.reverse()  # Serial trailing happens last, so it is undone first.
    new_state = ADDED if forward else CORRECTED
    if not settings.options["force"]:
        provenance.refuse_repeat(header, directions, new_state)
        provenance.warn_of_order(header, directions, new_state)
    if not forward:
        warn_of_altered_pixels(frame, settings, is_parallel="parallel" in directions)
    if settings.options["strength"] == 1:
        warn_of_unmeasured_date(
            settings.model, frame.date, has_exposure=not forward, last_date=frame.detector.last_date
        )
    settings = with_strength(frame, settings)
    if settings.is_as_modelled and not forward:
        warn_of_untested_model(settings.model)
    result = Result(frame, settings, forward=forward, in_place=in_place)
    stages = []
    prepare_dark(frame, directions, settings)
    for readout in frame.readouts:
        stages += _run_amplifier(frame, readout, directions, settings, result, forward)
    warn_of_inversion(stages, settings)
    warn_of_remaining_bias([stage.remainder for stage in stages if stage.remainder])
    output = result.finished()
    provenance.add_keywords(output.meta, settings.options["add_keyword"])
    provenance.record(output.meta, frame, settings, stages, new_state)
    record_way(output.meta, frame, forward=forward)
    return output


def _run_amplifier(
    frame: Frame,
    readout: Readout,
    directions: list[str],
    settings: Settings,
    result: Result,
    forward: bool,
) -> list[TransferStage]:
    charge, gaps, (response, put_back, flash) = read_charge(frame, readout, settings.threads)
    del flash  # The transfers need its memory.
    dark = exchange_dark(frame, readout, charge, put_back, directions, settings, forward=forward)
    if dark.flags is not None:
        result.flag(readout, dark.flags)
        dark = dark._replace(flags=None)
    # With the files, the result is to be that of the pipeline's order, which knows no dark yet.
    known_dark = put_back if isinstance(frame.reduction, FromErrors) else None
    del put_back
    if dark.also_subtracted is not None:
        apply_by_blocks(np.add, charge, dark.also_subtracted, settings.threads)
    stages, changes = transfer(
        charge, frame, readout, directions, settings, forward=forward, gaps=gaps, dark=known_dark
    )
    variances = []
    if result.has_errors and settings.propagates and not forward:
        # Parallel CTE is corrected last, so its charge is still as it was before that.
        variances = [
            partial(stage.added_variance, charge, change, settings)
            for stage, change in zip(stages, changes, strict=True)
        ]
    result.add(readout, changes, variances, gaps=gaps, response=response, dark_change=dark.change)
    return stages
