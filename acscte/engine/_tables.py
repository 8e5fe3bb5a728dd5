"""A model's traps in the form that the kernels read."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.types import Floats
from ..models import Traps, held_fraction, traps_by_profile
from ._look_up import polynomials, steps, straight_pieces

Image = NDArray[np.float32]
#: A number that the kernels keep in 32 bits.
Single = float | np.float32

DENSITY_STEPS = 4
#: In the tail of a profile, so many lags share one weight of the release.
TAIL_STEP = 5
# In calacs' scheme, the release may then be wrong by this fraction of the charge held.
_TAIL_ERROR = 4e-3
# The lags at which the groups start.
_GROUPS = np.array([0, 1, 3, 7, 15, 31])
# Less than a thousandth of an electron behind a saturated pixel.
_NEGLIGIBLE_FRACTION = 2e-7


class TrapTables(NamedTuple):
    """For each release profile k, its T_k(q) and the weights of its history."""

    #: T_k(q), for `look_up`; in the calacs scheme, for `store_steps`.
    traps: Image
    #: [k, lag - 1]: the weight of the running maximum in the charge held.
    hold: Image
    #: [k, lag - 1]: the same for the charge released into the next packet.
    release: Image
    #: [k]: the fraction that outlasts the trail, and is lost.
    lost: Image
    #: [k]: the number of lags that count.
    lags: NDArray[np.int64]
    #: [k]: the number of those that come before the tail.
    head: NDArray[np.int64]
    #: The midpoint scheme foresees a packet's loss from groups of lags. [k]: their number;
    groups: NDArray[np.int64]
    #: [k, group]: where each starts, and the last ends;
    group_edges: NDArray[np.uintp]
    #: its weight now, one transfer later, and the second as a fraction of the first;
    group_hold: Image
    group_weight: Image
    group_kept: Image
    #: and [k]: the weight that is left for the new packet alone.
    refilled: Image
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
    edges = np.minimum(np.append(_GROUPS, 2**30), np.array(lags)[:, None])
    if traps.scheme == "midpoint":  # A part of the sum must not vanish.
        hold = np.maximum(hold, 1e-12)
    now, later = (
        np.diff(np.take_along_axis(np.pad(each, ((0, 0), (1, 0))).cumsum(axis=1), edges, 1))
        for each in (hold, hold - release)
    )
    find_tail = _sampled_tail if traps.scheme == "calacs" else _straight_tail
    heads = [find_tail(row[:count]) for row, count in zip(release, lags, strict=True)]
    return TrapTables(
        traps=_counts(traps),
        hold=hold.astype(np.float32),
        release=release.astype(np.float32),
        lost=lost.astype(np.float32),
        lags=np.array(lags, dtype=np.int64),
        head=np.array(heads, dtype=np.int64),
        groups=(np.diff(edges) > 0).sum(axis=1),
        group_edges=edges.astype(np.uintp),
        group_hold=now.astype(np.float32),
        group_weight=later.astype(np.float32),
        group_kept=(later / np.where(now, now, 1)).astype(np.float32),
        refilled=(1 - later.sum(axis=1)).astype(np.float32),
        density=_density(traps),
        ring_size=longest + 1,
    )


def _straight_tail(release: Floats) -> int:
    """Return from where on the release's weight is one number in each step, as in the paper."""
    head = len(release)
    while head > TAIL_STEP and np.ptp(release[head - TAIL_STEP : head]) < 1e-10:
        head -= TAIL_STEP
    return head


def _sampled_tail(release: Floats) -> int:
    """Move the weight of each step of the tail to its middle; return where the tail starts."""
    head = len(release)
    while head > TAIL_STEP and np.abs(release[head - TAIL_STEP : head]).sum() < 2 * _TAIL_ERROR:
        head -= TAIL_STEP
        release[head + TAIL_STEP // 2] = release[head : head + TAIL_STEP].sum()
    return head


def _density(traps: Traps) -> Image:
    charge = ((np.arange(512 * DENSITY_STEPS) + 0.5) / DENSITY_STEPS) ** 2
    # Wide enough to average over a PCTETAB's single traps.
    low, high = np.maximum(0.9 * charge - 2, 0), 1.1 * charge + 2
    totals = traps_by_profile(traps, np.r_[low, high]).sum(axis=0).reshape(2, -1)
    return ((totals[1] - totals[0]) / (high - low)).astype(np.float32)


def _counts(traps: Traps) -> Image:
    counts = partial(traps_by_profile, traps)
    if traps.scheme == "calacs":
        return steps(counts)
    smooth = polynomials(counts)
    return straight_pieces(counts) if smooth is None else smooth
