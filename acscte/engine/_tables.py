"""A model's traps in the form that the kernels read."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.types import Floats, Indices
from ..models import Traps, held_fraction, traps_by_profile
from ._look_up_tables import polynomials, steps, straight_pieces

Image = NDArray[np.float32]
#: A number that the kernels keep in 32 bits.
Single = float | np.float32

#: The entries of `TrapTables.density` for each unit of the square root of the charge.
DENSITY_STEPS = 4
#: In the tail of a profile, so many lags share one weight of the release.
TAIL_STEP = 5
# In calacs' scheme, the release may then be wrong by this fraction of the charge held.
_TAIL_ERROR = 4e-3
# The lags at which the midpoint scheme's groups start.
_GROUP_STARTS = np.array([0, 1, 3, 7, 15, 31])
# Less than a thousandth of an electron behind a saturated pixel.
_NEGLIGIBLE_FRACTION = 2e-7


class TrapTables(NamedTuple):
    """For each release profile, its T(q) and the weights of the sums in `_formula`.

    A lag is the number of transfers since a packet passed, from 0 for the newest.
    """

    #: T(q), for `look_up`; in the calacs scheme, for `store_steps`.
    traps: Image
    #: [profile, lag]: the weight of the running maximum in the charge held.
    hold: Image
    #: [profile, lag]: its weight in the charge released into the next packet.
    release: Image
    #: [profile]: the fraction that outlasts the trail, and is lost.
    lost: Image
    #: [profile]: the number of lags that count.
    lags: NDArray[np.int64]
    #: [profile]: the lag from which on ``TAIL_STEP`` lags share one weight of the release.
    tail_start: NDArray[np.int64]
    #: [profile]: the number of groups of lags, from which the midpoint scheme estimates a loss.
    groups: NDArray[np.int64]
    #: [profile, group]: the lag at which each group starts, and the last one ends.
    group_edges: NDArray[np.uintp]
    #: [profile, group]: the sum of ``hold`` over the group.
    group_hold: Image
    #: [profile, group]: what is left of that one transfer later.
    group_hold_next: Image
    #: [profile, group]: ``group_hold_next`` as a fraction of ``group_hold``.
    group_kept: Image
    #: [profile]: the weight that the groups have then given up, which goes to the new packet.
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
    psi = -np.diff(held[:, : longest + 1], axis=1)
    lost = np.where(np.abs(held[:, longest]) > _NEGLIGIBLE_FRACTION, held[:, longest], 0)
    hold = psi.copy()
    hold[:, -1] += lost
    release = -np.diff(psi, axis=1, append=0)
    lags = [np.flatnonzero(np.abs(row) > _NEGLIGIBLE_FRACTION)[-1] + 1 for row in hold]

    if traps.scheme == "midpoint":
        # A group's charge is scaled from one packet to the next, so it must not be zero.
        hold = np.maximum(hold, 1e-12)
    group_edges = np.minimum(np.append(_GROUP_STARTS, longest), np.array(lags)[:, None])
    group_hold = _sums_between(hold, group_edges)
    group_hold_next = _sums_between(hold - release, group_edges)
    group_kept = group_hold_next / np.where(group_hold != 0, group_hold, 1)

    prepare_tail = _merge_tail_in_place if traps.scheme == "calacs" else _straight_tail
    tail_start = [prepare_tail(row[:count]) for row, count in zip(release, lags, strict=True)]
    return TrapTables(
        traps=_counts(traps),
        hold=hold.astype(np.float32),
        release=release.astype(np.float32),
        lost=lost.astype(np.float32),
        lags=np.array(lags, dtype=np.int64),
        tail_start=np.array(tail_start, dtype=np.int64),
        groups=(np.diff(group_edges) > 0).sum(axis=1),
        group_edges=group_edges.astype(np.uintp),
        group_hold=group_hold.astype(np.float32),
        group_hold_next=group_hold_next.astype(np.float32),
        group_kept=group_kept.astype(np.float32),
        refilled=(1 - group_hold_next.sum(axis=1)).astype(np.float32),
        density=_density(traps),
        ring_size=longest + 1,
    )


def for_few_rows(tables: TrapTables, rows: int) -> TrapTables:
    """Return the midpoint scheme's tables for an image of so many rows.

    All lags from that number on reach back to the sky before the image, so one stands for them.
    """
    kept = max(rows, _GROUP_STARTS[-1]) + 1
    if kept >= tables.ring_size:
        return tables
    hold = tables.hold[:, :kept].copy()
    for profile, lags in enumerate(tables.lags):
        hold[profile, -1] += tables.hold[profile, kept:lags].sum()
    return tables._replace(
        hold=hold,
        lags=np.minimum(tables.lags, kept),
        group_edges=np.minimum(tables.group_edges, np.uintp(kept)),
        ring_size=int(kept) + 1,
    )


def _sums_between(weights: Floats, edges: Indices) -> Floats:
    """Sum each profile's weights from each of its edges to the next."""
    running_sums = np.pad(weights, ((0, 0), (1, 0))).cumsum(axis=1)
    return np.diff(np.take_along_axis(running_sums, edges, 1))


def _straight_tail(release: Floats) -> int:
    """Return from where on the release's weight is one number in each step, as in the paper."""
    start = len(release)
    while start > TAIL_STEP and np.ptp(release[start - TAIL_STEP : start]) < 1e-10:
        start -= TAIL_STEP
    return start


def _merge_tail_in_place(release: Floats) -> int:
    """Move the weight of each step of the tail to its middle; return where the tail starts."""
    start = len(release)
    while start > TAIL_STEP and np.abs(release[start - TAIL_STEP : start]).sum() < 2 * _TAIL_ERROR:
        start -= TAIL_STEP
        release[start + TAIL_STEP // 2] = release[start : start + TAIL_STEP].sum()
    return start


def _density(traps: Traps) -> Image:
    """Return the slope of T(q), summed over the profiles."""
    charge = ((np.arange(512 * DENSITY_STEPS) + 0.5) / DENSITY_STEPS) ** 2
    # Wide enough to average over a PCTETAB's single traps.
    low = np.maximum(0.9 * charge - 2, 0)
    high = 1.1 * charge + 2
    totals = traps_by_profile(traps, np.r_[low, high]).sum(axis=0).reshape(2, -1)
    return ((totals[1] - totals[0]) / (high - low)).astype(np.float32)


def _counts(traps: Traps) -> Image:
    """Return T(q) in the quickest form that is exact enough."""
    counts = partial(traps_by_profile, traps)
    if traps.scheme == "calacs":
        return steps(counts)
    smooth = polynomials(counts)
    return straight_pieces(counts) if smooth is None else smooth
