"""Small images read out by a trial model."""

from functools import lru_cache

import numpy as np

from acscte.photometry._forward import StampReadout


def read_out(model, date, stamps, transfers):
    """Return stamps (row, source, ...) as they are read, each source after its own transfers."""
    traps = model.traps("parallel")
    transfers = np.broadcast_to(transfers, stamps.shape[1]).astype(float)
    if traps.time_law.release_time(date) != 1:
        return StampReadout(traps, date, 1.0, 1).trailed(stamps, transfers)
    # The engine's tables take most of the time, and all these dates can share them.
    reader = StampReadout(_undated(traps), None, traps.time_law.scale(date), 1)
    return reader.trailed(stamps, transfers)


@lru_cache(maxsize=2)
def _undated(traps):
    return traps.replace(time_law=None)


def with_shot_noise(charge, seed=0):
    """Return the charge with a further axis for noise of either sign.

    Their mean has no noise, but keeps its effect: it fills traps above the sky.
    """
    noise = np.random.default_rng(seed).standard_normal(charge.shape) * np.sqrt(charge.clip(0))
    noise[0] = 0  # The first row stands for all that went before.
    return np.stack([charge + noise, charge - noise], axis=-1).astype(np.float32)
