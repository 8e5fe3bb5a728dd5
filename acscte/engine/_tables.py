"""A model's traps in the form that the kernels read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..models import Traps, held_fraction, traps_by_profile
from ._lanes import TABLE_OFFSET, TABLE_SIZE

Image = NDArray[np.float32]
#: A number that the kernels keep in 32 bits.
Single = float | np.float32

DENSITY_STEPS = 4
# Less than a thousandth of an electron behind a saturated pixel.
_NEGLIGIBLE_FRACTION = 2e-7


class TrapTables(NamedTuple):
    """For each release profile k, its T_k(q) and the weights of its history."""

    #: [k, piece]: intercept and slope of T_k(q).
    traps: Image
    #: [k, lag - 1]: the weight of the running maximum in the charge held.
    hold: Image
    #: [k, lag - 1]: the same for the charge released into the next packet.
    release: Image
    #: [k]: the fraction that outlasts the trail, and is lost.
    lost: Image
    #: [k]: the number of lags that count.
    lags: NDArray[np.int64]
    #: Traps per electron at a charge of (index / DENSITY_STEPS) squared.
    density: Image
    #: The number of past packets to remember.
    ring_size: int


@lru_cache(maxsize=8)
def trap_tables(traps: Traps, date: float | None) -> TrapTables:
    """Tabulate ``traps`` with the release times of ``date``."""
    held = held_fraction(traps, date)
    longest = min(traps.trail_length or held.shape[1], held.shape[1] - 1)
    profiles = -np.diff(held[:, : longest + 1], axis=1)
    lost = np.where(np.abs(held[:, longest]) > _NEGLIGIBLE_FRACTION, held[:, longest], 0)
    hold = profiles.copy()
    hold[:, -1] += lost
    release = -np.diff(profiles, axis=1, append=0)
    lags = [np.flatnonzero(np.abs(row) > _NEGLIGIBLE_FRACTION)[-1] + 1 for row in hold]
    return TrapTables(
        traps=_linear_pieces(traps),
        hold=hold.astype(np.float32),
        release=release.astype(np.float32),
        lost=lost.astype(np.float32),
        lags=np.array(lags, dtype=np.int64),
        density=_density(traps),
        ring_size=longest + 1,
    )


def _density(traps: Traps) -> Image:
    charge = ((np.arange(512 * DENSITY_STEPS) + 0.5) / DENSITY_STEPS) ** 2
    # Wide enough to average over a PCTETAB's single traps.
    low, high = np.maximum(0.9 * charge - 2, 0), 1.1 * charge + 2
    totals = traps_by_profile(traps, np.r_[low, high]).sum(axis=0).reshape(2, -1)
    return ((totals[1] - totals[0]) / (high - low)).astype(np.float32)


def _linear_pieces(traps: Traps) -> Image:
    octave, step = np.divmod(np.arange(TABLE_SIZE + 1), TABLE_OFFSET)
    edges = (TABLE_OFFSET + step) * 2.0**octave - TABLE_OFFSET
    totals = traps_by_profile(traps, edges)
    slope = np.diff(totals) / np.diff(edges)
    if traps.scheme == "calacs":  # Its levels are whole electrons.
        slope[:, :TABLE_OFFSET] = 0
    intercept = totals[:, :-1] - slope * edges[:-1]
    return np.ascontiguousarray(np.stack([intercept, slope], axis=-1), np.float32)
