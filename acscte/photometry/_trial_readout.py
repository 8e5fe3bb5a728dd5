"""Reading out trial stars, correcting them, and seeing what is left of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import engine
from .._core.types import Array, Floats
from ..models import LEAST_FILTERED, TrapModel, in_era
from ._forward import StampReadout
from ._outcome import Outcome
from ._trial_stars import TrialStars

# The column of the stars' table that counts each direction's transfers.
_TRANSFERS = {"parallel": "transfers", "serial": "serial_transfers"}
# The noise mitigations that need no more of the sky around a star than a stamp holds.
_LOCAL_MITIGATIONS = ("adaptive", "paper", "calacs", "none")


def suits_stamps(model: TrapModel, mitigation: str | None) -> bool:
    """Say whether `TrialReadout` can make a correction. None stands for no correction."""
    if mitigation is None:
        return True
    return mitigation == model.noise_mitigation and mitigation in _LOCAL_MITIGATIONS


@dataclass(frozen=True)
class TrialReadout:
    """The way in which stars are read out and measured."""

    stars: TrialStars
    model: TrapModel
    amplifier: str
    strength: float
    is_corrected: bool

    def outcome(self, rows: Array, read_noise: float) -> Outcome:
        """Return what becomes of the stars in these rows of the table, all of one date."""
        readers = self._readers(float(rows["mjd"][0]))
        flux = rows["flux"]
        true = self.stars.drawn(flux, rows["sky"])
        seen = true
        for direction, reader in readers.items():
            read_out = partial(reader.trailed, transfers=rows[_TRANSFERS[direction]])
            seen = _along(direction, read_out, seen)
        as_read = self.stars.measured(seen - true, flux)
        kept_as_read = as_read[0]
        signal = flux * kept_as_read
        signal_to_noise = signal / np.sqrt(self.stars.variance(signal, rows["sky"] + read_noise**2))
        if not self.is_corrected:
            return Outcome(signal_to_noise, kept_as_read, *as_read)

        # The truth gets the same read noise, so that only what the correction makes of it counts.
        noise = read_noise * self.stars.read_noise
        seen = seen + noise
        true = true + noise
        for direction, reader in reversed(readers.items()):
            method = self._method(reader, read_noise)
            transfers = rows[_TRANSFERS[direction]]
            correct = partial(reader.corrected, transfers=transfers, method=method)
            seen = _along(direction, correct, seen)
        return Outcome(signal_to_noise, kept_as_read, *self.stars.measured(seen - true, flux))

    def _readers(self, day: float) -> dict[str, StampReadout]:
        """Return one for each direction, in the order of the readout."""
        model = in_era(self.model, day)
        return {
            direction: StampReadout(
                model.traps(direction, self.amplifier), day, self.strength, None
            )
            for direction in model.directions(day)
        }

    def _method(self, reader: StampReadout, read_noise: float) -> engine.Method:
        """Return the correction that `acscte.correct_cte` makes by default with this model."""
        mitigation = self.model.noise_mitigation
        iterations = reader.traps.iterations
        if mitigation == "adaptive" and read_noise > 0:
            read_noise = max(read_noise, self.model.meta.get(LEAST_FILTERED, 0.0))
            if reader.traps.scheme in ("midpoint", "calacs"):
                iterations = 1
        return engine.Method(iterations, mitigation, read_noise, damping=mitigation == "calacs")


def _along(direction: str, read: Callable[[Floats], Floats], stamps: Floats) -> Floats:
    """Apply a readout to stamps (star, draw, row, column)."""
    order = (2, 0, 1, 3) if direction == "parallel" else (3, 0, 1, 2)
    return read(stamps.transpose(order)).transpose(np.argsort(order))
