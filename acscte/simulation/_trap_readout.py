"""A readout of single traps and whole electrons, which shares no code with the engine.

Each trap sits in one pixel, has a threshold, and holds one electron. Every packet that
starts at or beyond that pixel passes through it. Traps are taken from the farthest to
the nearest, which is the order in which each packet meets them.
"""

import numpy as np
from numpy.typing import NDArray

from .._core.compile import kernel
from .._core.threads import thread_map
from .._core.types import Array
from ..models import Traps, held_fraction, traps_by_profile

Electrons = NDArray[np.int32]

TOP_LEVEL = 2**18
_BLOCK = 32
_COLUMNS_AT_ONCE = 16
_LEAD_IN = 150
#: Charge that arrives in a packet when it still has so many transfers to go.
STRIKE = np.dtype([("column", "i4"), ("row", "i4"), ("transfers", "i4"), ("charge", "i4")])


def read_out(
    charge: Electrons,
    traps: Traps,
    *,
    date: float | None,
    strength: float,
    offsets: tuple[int, int],
    trap_seed: list[int],
    release_seed: list[int],
    last_row: int | None = None,
    strikes: Array | None = None,
    threads: int | None = None,
) -> Electrons:
    """Shift ``charge`` toward row 0, after ``offsets`` rows and columns not kept.

    There are no traps beyond ``last_row``: packets there are virtual overscan.
    """
    rows_skipped, columns_skipped = offsets
    width = charge.shape[1]
    lead = min(rows_skipped, _LEAD_IN)
    # The rows that were not kept are taken to be like the first ones that were.
    sky = np.median(charge[:_BLOCK]) if lead else 0
    lead_in = np.random.default_rng(release_seed).poisson(sky, (lead, width))
    columns = np.ascontiguousarray(np.vstack([lead_in, charge]).T, np.int32)
    rows_with_traps = min(rows_skipped + len(charge), last_row or np.inf)

    scale = strength * (traps.time_law.scale(date) if traps.time_law else 1.0)
    scales = np.full(width, scale * rows_with_traps / traps.transfers)
    if traps.column_scale is not None:
        own = np.minimum(columns_skipped + np.arange(width), traps.column_scale.shape[1] - 1)
        scales *= traps.column_scale.mean(axis=0)[own]
    held = np.ascontiguousarray(held_fraction(traps, date))

    def seeds(seed: list[int]) -> Array:
        return np.random.SeedSequence(seed).generate_state(columns_skipped + width)[
            columns_skipped:
        ]

    trap_seeds = seeds(trap_seed)
    release_seeds = seeds(release_seed)
    strikes = np.zeros(0, STRIKE) if strikes is None else strikes
    strikes = strikes[np.lexsort((-strikes["transfers"], strikes["column"]))]
    bounds = np.searchsorted(strikes["column"], np.arange(width + 1))
    events = np.column_stack([strikes["row"] + lead, strikes["transfers"], strikes["charge"]])
    struck = np.diff(np.r_[0, strikes["charge"].cumsum()][bounds])
    # Release can lift a packet a little above the brightest.
    tops = np.minimum((1.1 * (columns.max(axis=1) + struck)).astype(int) + 50, TOP_LEVEL)
    by_profile = traps_by_profile(traps, np.arange(tops.max(initial=0) + 1))
    total = by_profile.sum(axis=0)

    def work(start: int) -> None:
        for i in range(start, min(start + _COLUMNS_AT_ONCE, width)):
            own_events = np.ascontiguousarray(events[bounds[i] : bounds[i + 1]], np.int32)
            placed = _place_traps(total, scales[i], tops[i], int(rows_with_traps), trap_seeds[i])
            _shift_column(
                columns[i],
                placed,
                rows_skipped - lead,
                own_events,
                by_profile,
                held,
                release_seeds[i],
            )

    thread_map(work, range(0, width, _COLUMNS_AT_ONCE), threads)
    return columns.T[lead:]


@kernel
def _place_traps(total: Array, scale: float, top: int, rows: int, seed: int) -> Array:
    """Return (row, threshold) of a column's traps up to ``top``, farthest first.

    They are drawn in order of threshold, so that a seed gives a column the same traps
    whatever its brightest packet.
    """
    np.random.seed(seed)  # noqa: NPY002 - numba's state is the thread's own.
    expected = total[top] * scale
    traps = np.empty((int(expected + 10 * expected**0.5) + 20, 2), np.int32)
    rank = np.empty(len(traps))
    count, reached = 0, np.random.exponential()  # noqa: NPY002
    while reached < expected and count < len(traps):
        place = rows * np.random.random()  # noqa: NPY002
        traps[count, 0] = int(place)
        rank[count] = -place
        traps[count, 1] = np.searchsorted(total, reached / scale)
        count, reached = count + 1, reached + np.random.exponential()  # noqa: NPY002
    return traps[np.argsort(rank[:count])]


@kernel
def _shift_column(
    packets: Array,
    traps: Array,
    first_row: int,
    strikes: Array,
    by_profile: Array,
    held: Array,
    seed: int,
) -> None:
    np.random.seed(seed)  # noqa: NPY002
    # No packet in a block is larger than this, so empty traps can skip most blocks.
    ceiling = np.zeros(len(packets) // _BLOCK + 1, np.int32)
    for j in range(len(packets)):
        ceiling[j // _BLOCK] = max(ceiling[j // _BLOCK], packets[j])
    struck = 0
    for t in range(len(traps) + 1):
        row = traps[t, 0] if t < len(traps) else -1
        while struck < len(strikes) and strikes[struck, 1] > row:
            j = strikes[struck, 0]
            packets[j] += strikes[struck, 2]
            ceiling[j // _BLOCK] = max(ceiling[j // _BLOCK], packets[j])
            struck += 1
        if t == len(traps):
            break
        threshold = traps[t, 1]
        is_full = False
        age = 0
        luck = 0.0
        j = max(row - first_row, 0)
        while j < len(packets):
            if packets[j] >= threshold:
                if not is_full:
                    packets[j] -= 1
                is_full, age = True, 0  # Topping a trap off resets its clock.
            elif is_full:
                if age == 0:
                    luck = np.random.random()  # noqa: NPY002
                age += 1
                # The trap has its threshold's mixture of profiles.
                margin = 0.0
                for k in range(len(held)):
                    weight = by_profile[k, threshold] - by_profile[k, threshold - 1]
                    margin += weight * (held[k, min(age, held.shape[1] - 1)] - luck)
                if margin <= 0:
                    age = 0
                    if packets[j] + 1 < threshold:  # Otherwise it is caught again.
                        packets[j] += 1
                        ceiling[j // _BLOCK] = max(ceiling[j // _BLOCK], packets[j])
                        is_full = False
            elif ceiling[j // _BLOCK] < threshold:
                j = (j // _BLOCK + 1) * _BLOCK - 1
            j += 1
