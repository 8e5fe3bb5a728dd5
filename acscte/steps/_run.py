"""The course that every correction and the forward model take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from .. import engine
from .._cards import has_card
from .._errors import AcscteError, warn
from .._threads import apply_by_blocks
from ..detector import Readout, wfc
from . import _provenance as provenance
from ._frame import Frame, describe, require_image
from ._leg import Leg, warn_of_doubts
from ._options import Options
from ._result import Result


def run_step(
    ccd: CCDData, given: Mapping[str, Any], *, only: str | None = None, forward: bool = False
) -> CCDData:
    """Correct, or trail if ``forward``, in both directions or ``only`` one."""
    require_image(ccd)
    options = Options.checked(given, forward=forward, both=not only).for_header(ccd.meta)
    frame = _described(ccd, options, forward)
    directions = [only] if only else options.model.directions(frame.date, options.serial)
    if not forward:
        directions.reverse()  # Serial trailing happens last, so it is undone first.
    new_state = provenance.ADDED if forward else provenance.CORRECTED
    if not options.force:
        provenance.refuse_repeat(ccd.meta, directions, new_state)
    result = Result(frame, options, grow_uncertainty=not forward)
    legs = []
    for readout in frame.readouts:
        legs += _run_amplifier(frame, readout, directions, options, result, forward)
    warn_of_doubts(legs, options)
    output = result.finished()
    provenance.add_keywords(output.meta, options.add_keyword)
    provenance.record(output.meta, frame, options, legs, new_state)
    return output


def _described(ccd: CCDData, options: Options, forward: bool) -> Frame:
    model = options.model
    propagates = options.uncertainty_method == "propagated" and ccd.uncertainty is not None
    frame = describe(
        ccd,
        readout=options.readout,
        date=options.date,
        gain=options.gain,
        read_noise=options.read_noise,
        background=options.background,
        needs_date=model.needs_date,
        needs_read_noise=not forward
        and (options.noise_mitigation != "none" or options.damping or propagates),
    )
    name = wfc.detector_name(ccd.meta)
    if model.detector not in (None, name):
        mismatch = f"The model {model.name!r} is for {model.detector}, and the image is from {name}"
        if options.readout is None:
            raise AcscteError(f"{mismatch}. Use a model of that detector.")
        if has_card(ccd.meta, "INSTRUME", "DETECTOR"):
            warn(f"{mismatch}, whose traps differ. Calibrate a model for it (acscte calibrate).")
    return frame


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
        if result.has_errors and options.uncertainty_method == "propagated":
            variances.append(turn(leg.added_variance(turn(charge), change, options)))
    result.add(readout, changes, variances, has_gaps=gaps is not None)
    return legs
