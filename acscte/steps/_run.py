"""The course that every correction and the forward model take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from .. import engine
from .._threads import apply_by_blocks
from ..detector import Readout
from . import _provenance as provenance
from ._doubts import warn_of_flip, warn_of_subtracted_sky
from ._frame import Frame, describe_for, require_image
from ._leg import Leg, warn_of_doubts
from ._options import Options
from ._result import Result
from ._strength import with_strength


def run_step(
    ccd: CCDData, given: Mapping[str, Any], *, only: str | None = None, forward: bool = False
) -> CCDData:
    """Correct, or trail if ``forward``, in both directions or ``only`` one."""
    require_image(ccd)
    options = Options.checked(given, forward=forward, both=not only).for_header(ccd.meta)
    frame = describe_for(ccd, options, forward=forward)
    directions = [only] if only else options.model.directions(frame.date, options.serial)
    if not forward:
        directions.reverse()  # Serial trailing happens last, so it is undone first.
    new_state = provenance.ADDED if forward else provenance.CORRECTED
    if not options.force:
        provenance.refuse_repeat(ccd.meta, directions, new_state)
        provenance.warn_of_order(ccd.meta, directions, new_state)
    if not forward:
        if options.background is None:
            warn_of_subtracted_sky(frame)
        if "parallel" in directions and not options.force:
            warn_of_flip(frame)
    options = with_strength(frame, options)
    result = Result(frame, options, grow_uncertainty=not forward)
    legs = []
    for readout in frame.readouts:
        legs += _run_amplifier(frame, readout, directions, options, result, forward)
    warn_of_doubts(legs, options)
    output = result.finished()
    provenance.add_keywords(output.meta, options.add_keyword)
    provenance.record(output.meta, frame, options, legs, new_state)
    return output


def _run_amplifier(
    frame: Frame,
    readout: Readout,
    directions: list[str],
    options: Options,
    result: Result,
    forward: bool,
) -> list[Leg]:
    charge, gaps = frame.electrons(readout, options.threads)
    legs: list[Leg] = []
    changes: list[engine.Image] = []
    variances: list[engine.Image] = []
    for direction in directions:
        if changes:
            apply_by_blocks(np.add, charge, changes[-1], options.threads)

        def turn(image: Any, direction: str = direction) -> Any:
            return image.T if direction == "serial" and image is not None else image

        leg = Leg.plan(turn(charge), frame, readout, direction, options)
        if forward:
            change = leg.trail(turn(charge), options)
        else:
            change = leg.correct(turn(charge), options, turn(gaps))
        legs.append(leg)
        changes.append(turn(change))
        if result.has_errors and options.propagates:
            variances.append(turn(leg.added_variance(turn(charge), change, options)))
    result.add(readout, changes, variances, gaps=gaps)
    return legs
