"""The mean readout of a whole scene, and of small stamps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import engine
from .._core.errors import warn
from .._core.types import Floats
from ..detector import Frame, oriented
from ..models import Traps
from ..steps import Settings, TransferStage


def read_out_scene(frame: Frame, settings: Settings, scene: engine.Image) -> engine.Image:
    """Return the electrons that a frame's amplifiers would read of those in ``scene``."""
    seen = scene.copy()
    for readout in frame.readouts:
        for direction in settings.model.directions(frame.date, settings.options["serial"]):
            charge = oriented(readout, seen, direction)
            stage = TransferStage.plan(charge, frame, readout, direction, settings)
            engine.trail_by_bands(charge, stage.transfer, settings.threads)
    return seen


@dataclass(frozen=True)
class StampReadout:
    """Reads out stamps (row, star, ...), each star's after its own number of transfers."""

    traps: Traps
    date: float | None
    strength: float
    threads: int | None
    #: Whether half the passes will do, which puts a faint star's light off by a few per cent.
    is_rough: bool = False

    def _planned(self, stamps: Floats, transfers: Floats) -> tuple[engine.Image, engine.Transfer]:
        """Put the stamps side by side in one image, whose columns carry their transfers."""
        image = np.ascontiguousarray(stamps, np.float32).reshape(len(stamps), -1)
        traps = self.traps.replace(column_scale=None)
        # The farthest star decides the number of passes.
        transfer = engine.plan_transfer(
            image[:, :1],
            traps,
            date=self.date,
            strength=self.strength,
            rows_skipped=max(int(transfers.max()) - len(image), 0),
        )
        if transfer.peak_loss > 1:
            warn(
                "At this date and distance, one pass of the model takes more than a small packet "
                "holds, so the result is wrong. Check both, or use a model such as 'wfc'."
            )
        passes = transfer.passes
        if self.is_rough and traps.scheme == "midpoint":
            passes = math.ceil(passes / 2)
        per_transfer = transfer.scale / traps.transfers / passes
        columns_per_star = image.shape[1] // len(transfers)
        return image, replace(
            transfer,
            passes=passes,
            row_scale=np.full((len(image), 1), per_transfer, np.float32),
            column_scale=np.repeat(transfers, columns_per_star)[None].astype(np.float32),
            sky=image[0].copy(),
        )

    def trailed(self, stamps: Floats, transfers: Floats) -> Floats:
        """Return the stamps as they are read, behind many rows like their first."""
        image, transfer = self._planned(stamps, transfers)
        return engine.trailed_stamps(image, transfer, self.threads).reshape(stamps.shape)

    def corrected(self, stamps: Floats, transfers: Floats, method: engine.Method) -> Floats:
        """Return the stamps after the pixel correction."""
        image, transfer = self._planned(stamps, transfers)
        change = np.empty_like(image)
        engine.correct(image, transfer, method, change)
        return (image + change).reshape(stamps.shape)
