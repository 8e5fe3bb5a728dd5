"""The course that every correction and the forward model take."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from astropy.nddata import CCDData

from .. import engine
from .._core.scratch import reused_memory
from .._core.threads import apply_by_blocks
from .._core.types import Array
from .._options import ForwardOptions
from ..detector import ADDED, CORRECTED, Frame, Readout, require_image
from ..models import warn_of_unmeasured_date
from . import _provenance as provenance
from ._charge import charge_of
from ._description import describe_for
from ._pixel_checks import warn_of_altered_pixels
from ._result import Result
from ._settings import Settings
from ._stage import TransferStage, warn_of_inversion
from ._strength import with_strength


def run_step(
    ccd: CCDData,
    given: Mapping[str, object],
    group: type,
    only: str | None = None,
    *,
    uses_up: bool = False,
) -> CCDData:
    """Correct, or trail if those are the options, in both directions or ``only`` one.

    With ``uses_up``, the result may take over the arrays of ``ccd``.
    """
    require_image(ccd)
    settings, forward = Settings.of(ccd.meta, given, group), group is ForwardOptions
    frame = describe_for(ccd, settings, forward=forward)
    directions = (
        [only] if only else settings.model.directions(frame.date, settings.options["serial"])
    )
    if not forward:
        directions.reverse()  # Serial trailing happens last, so it is undone first.
    new_state = ADDED if forward else CORRECTED
    if not settings.options["force"]:
        provenance.refuse_repeat(ccd.meta, directions, new_state)
        provenance.warn_of_order(ccd.meta, directions, new_state)
    if not forward:
        warn_of_altered_pixels(frame, settings, is_parallel="parallel" in directions)
    if settings.options["strength"] == 1:
        warn_of_unmeasured_date(settings.model, frame.date)
    settings = with_strength(frame, settings)
    result = Result(frame, settings, grow_uncertainty=not forward, uses_up=uses_up)
    stages = []
    with reused_memory():
        for readout in frame.readouts:
            stages += _run_amplifier(frame, readout, directions, settings, result, forward)
    warn_of_inversion(stages, settings)
    output = result.finished()
    provenance.add_keywords(output.meta, settings.options["add_keyword"])
    provenance.record(output.meta, frame, settings, stages, new_state)
    return output


def _run_amplifier(
    frame: Frame,
    readout: Readout,
    directions: list[str],
    settings: Settings,
    result: Result,
    forward: bool,
) -> list[TransferStage]:
    charge, gaps = charge_of(frame, readout, settings.threads)
    stages: list[TransferStage] = []
    changes: list[engine.Image] = []
    variances: list[Callable[[slice], engine.Image]] = []
    for direction in directions:
        if changes:
            apply_by_blocks(np.add, charge, changes[-1], settings.threads)

        turn: Callable[[Array], Array] = np.transpose if direction == "serial" else np.asarray
        stage = TransferStage.plan(turn(charge), frame, readout, direction, settings)
        if forward:
            change = stage.trail(turn(charge), settings)
        else:
            change = stage.correct(turn(charge), settings, None if gaps is None else turn(gaps))
        stages.append(stage)
        changes.append(turn(change))
        if result.has_errors and settings.propagates:
            # Parallel CTE is corrected last, so its charge stays as it is now.
            variances.append(partial(stage.added_variance, charge, changes[-1], settings))
    result.add(readout, changes, variances, gaps=gaps)
    return stages
