"""One amplifier's charge through both directions of transfer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import engine
from .._core.threads import apply_by_blocks
from .._core.types import Array, Floats, Mask
from ..detector import Frame, Readout
from ._settings import Settings
from ._stage import TransferStage


class Transferred(NamedTuple):
    """For each direction in turn: how it went, and what it adds to the oriented charge."""

    stages: list[TransferStage]
    changes: list[engine.Image]


def transfer(
    charge: engine.Image,
    frame: Frame,
    readout: Readout,
    directions: Sequence[str],
    settings: Settings,
    *,
    forward: bool,
    gaps: Mask | None = None,
    dark: Floats | None = None,
) -> Transferred:
    """Correct or trail ``charge``, which takes on the change of each direction but the last."""
    done = Transferred([], [])
    for direction in directions:
        if done.changes:
            apply_by_blocks(np.add, charge, done.changes[-1], settings.threads)
        along = _turned(charge, direction)
        stage = TransferStage.plan(along, frame, readout, direction, settings)
        if forward:
            change = stage.trail(along, settings)
        else:
            own_gaps = None if gaps is None else _turned(gaps, direction)
            change = stage.correct(
                along, settings, own_gaps, dark if direction == "parallel" else None
            )
        done.stages.append(stage)
        done.changes.append(_turned(change, direction))
    return done


def _turned(image: Array, direction: str) -> Array:
    """Swap the axes for the serial direction, there or back."""
    return image.T if direction == "serial" else image
