"""One pass of the readout (section 3.4) over a strip of columns, in place.

A packet fills every trap up to its own level. With t_j = T_k(level of packet j), the
charge that traps of profile k hold after packet j is therefore

    H_j = sum over n >= 1 of psi_k(n) * max(t_j, t_(j-1), ..., t_(j-n+1))

and their release into the next packet is the same sum with psi(n) - psi(n+1). This is
the paper's trap-by-trap algorithm without the loop over traps. The three schemes
differ in what they take as a packet's level, and where they apply the scale.

The history of t is a ring for each profile, newest first. Each value is stored twice,
one turn apart, so that reading never wraps.
"""

import numpy as np

from .._core.compile import inlined_uncounted, kernel
from ._lanes import Lanes, any_less, larger, load, smaller, store, zeros
from ._look_up import TOGETHER, look_up, store_steps
from ._strips import aligned
from ._tables import TAIL_STEP, Image, TrapTables


def new_history(tables: TrapTables) -> Image:
    """Allocate the rings, and rows for a scheme's own use after them. A pass fills them itself."""
    return aligned(2 * tables.ring_size * len(tables.lags) + tables.group_kept.size + 2 * TOGETHER)


@inlined_uncounted
def _fill_history(history: Image, tables: TrapTables, k: int, filled: Lanes) -> None:
    for row in range(2 * tables.ring_size * k, 2 * tables.ring_size * (k + 1)):
        store(history, row, filled)


@inlined_uncounted
def _remember(history: Image, tables: TrapTables, k: int, j: int, filled: Lanes) -> int:
    """Put packet j's t into the ring; return the row from which the history now reads."""
    size = tables.ring_size
    newest = 2 * size * k + (size - 1 - j % size)
    store(history, newest, filled)
    store(history, newest + size, filled)
    return newest


@inlined_uncounted
def _lost(history: Image, tables: TrapTables, k: int, newest: int, highest: Lanes) -> Lanes:
    """Return the charge that has outlasted the trail."""
    if not tables.lost[k]:
        return zeros()
    oldest = load(history, newest + tables.ring_size - 1)
    return (larger(highest, oldest) - highest) * tables.lost[k]


@inlined_uncounted
def _at_least(filled: Lanes, floor: Lanes) -> Lanes:
    return filled if floor is None else larger(filled, floor)


@inlined_uncounted
def _capture(
    history: Image,
    tables: TrapTables,
    k: int,
    j: int,
    filled: Lanes,
    floor: Lanes,
    held: Lanes,
    released: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """Let packet j fill traps; add to the charge held and released next, and return that lost.

    Traps below ``floor``, if there is one, count as just filled in the release.
    """
    newest = _remember(history, tables, k, j, filled)
    held = held + filled * tables.hold[k, 0]
    released = released + _at_least(filled, floor) * tables.release[k, 0]
    for n in range(np.uintp(1), np.uintp(tables.head[k])):
        filled = larger(filled, load(history, np.uintp(newest) + n))
        held = held + filled * tables.hold[k, n]
        released = released + _at_least(filled, floor) * tables.release[k, n]
    # The same sums, where the release's weight changes little within a step.
    for first in range(np.uintp(tables.head[k]), np.uintp(tables.lags[k]), np.uintp(TAIL_STEP)):
        summed, weight = zeros(), tables.release[k, first + np.uintp(TAIL_STEP // 2)]
        for step in range(TAIL_STEP):
            lag = first + np.uintp(step)
            filled = larger(filled, load(history, np.uintp(newest) + lag))
            held = held + filled * tables.hold[k, lag]
            if floor is None:
                summed = summed + filled if step else filled
            elif step == TAIL_STEP // 2:  # It only sets the next level, so a sample will do.
                summed = larger(filled, floor)
        released = released + summed * weight
    return held, released, _lost(history, tables, k, newest, filled)


@inlined_uncounted
def _part(tables: TrapTables, k: int, g: int) -> int:
    """Return the row with what the last packet left in a profile's group of lags."""
    return 2 * tables.ring_size * len(tables.lags) + k * tables.group_kept.shape[1] + g


@inlined_uncounted
def _capture_in_parts(
    history: Image, tables: TrapTables, k: int, j: int, filled: Lanes
) -> tuple[Lanes, Lanes]:
    """Let packet j fill traps; return the charge held and lost, and keep the sum's parts."""
    newest, held = _remember(history, tables, k, j, filled), zeros()
    for g in range(tables.groups[k]):
        part = zeros()
        for n in range(tables.group_edges[k, g], tables.group_edges[k, g + 1]):
            filled = larger(filled, load(history, np.uintp(newest) + n))
            part = part + filled * tables.hold[k, n]
        store(history, _part(tables, k, g), part)
        held = held + part
    return held, _lost(history, tables, k, newest, filled)


@kernel
def paper_pass(charge: Image, scale: Image, sky: Image, tables: TrapTables, history: Image) -> None:
    """Equations 1 and 2: a packet's level is its charge plus the release."""
    profiles = range(len(tables.lags))
    was_held = release = zeros()
    for _ in range(12):  # The release raises the sky's level, and that the release.
        level = load(sky, 0) + load(scale, 0) * release
        was_held = release = zeros()
        for k in profiles:
            filled = look_up(tables.traps, k, level)
            _fill_history(history, tables, k, filled)
            was_held, release = was_held + filled, release + filled * tables.hold[k, 0]

    for j in range(len(charge)):
        packet, row_scale = load(charge, j), load(scale, j)
        level = packet + row_scale * release
        held = release = zeros()
        for k in profiles:
            filled = look_up(tables.traps, k, level)
            held, release, lost = _capture(history, tables, k, j, filled, None, held, release)
            was_held = was_held - lost
        store(charge, j, packet - row_scale * (held - was_held))
        was_held = held


@inlined_uncounted
def midpoint_start(history: Image, tables: TrapTables, sky: Lanes) -> Lanes:
    """Fill the traps to the level of the sky; return the charge that they hold."""
    held = zeros()
    for k in range(len(tables.lags)):
        filled = look_up(tables.traps, k, sky)
        _fill_history(history, tables, k, filled)
        for g in range(tables.groups[k]):
            store(history, _part(tables, k, g), filled * tables.group_hold[k, g])
        held = held + filled
    return held


@inlined_uncounted
def midpoint_skip(history: Image, tables: TrapTables, j: int, packet: Lanes) -> None:
    """Let packet j fill traps and lose nothing. The next step must have a scale of zero too."""
    for k in range(len(tables.lags)):
        _remember(history, tables, k, j, look_up(tables.traps, k, packet))


@inlined_uncounted
def midpoint_step(
    history: Image, tables: TrapTables, j: int, packet: Lanes, scale: Lanes, was_held: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the charge that packet j gives up, and what the traps hold after it.

    Its level is its charge halfway through the pass. The error then falls with the square of the
    number of passes, not with the number.
    """
    profiles, will_hold = range(len(tables.lags)), zeros()
    for k in profiles:
        filled = look_up(tables.traps, k, packet)
        will_hold = will_hold + filled * tables.refilled[k]
        for g in range(tables.groups[k]):
            kept = load(history, _part(tables, k, g)) * tables.group_kept[k, g]
            will_hold = will_hold + larger(filled * tables.group_weight[k, g], kept)
    level = packet - scale * 0.5 * (will_hold - was_held)
    now_held = loss = zeros()
    for k in profiles:
        held, lost = _capture_in_parts(history, tables, k, j, look_up(tables.traps, k, level))
        now_held, loss = now_held + held, loss + lost
    return scale * (now_held - was_held + loss), now_held


@kernel
def midpoint_pass(
    charge: Image, scale: Image, sky: Image, tables: TrapTables, history: Image
) -> None:
    """`midpoint_step` for each packet."""
    held = midpoint_start(history, tables, load(sky, 0))
    for j in range(len(charge)):
        taken, held = midpoint_step(history, tables, j, load(charge, j), load(scale, j), held)
        store(charge, j, load(charge, j) - taken)


@kernel
def calacs_pass(
    charge: Image, scale: Image, sky: Image, tables: TrapTables, history: Image
) -> None:
    """A packet's level counts only the release from traps above the packet.

    A trap keeps the scale of the row that filled it, so the history holds scale * T.
    """
    profiles = range(len(tables.lags))
    counts = 2 * tables.ring_size * len(profiles)
    floors = counts + TOGETHER * len(tables.traps)
    was_held = release = zeros()
    store_steps(history, counts, tables.traps, load(sky, 0))
    for k in profiles:
        filled = load(scale, 0) * load(history, counts + k)
        _fill_history(history, tables, k, filled)
        was_held = was_held + filled

    for j in range(len(charge)):
        packet, row_scale = load(charge, j), load(scale, j)
        last_scale = load(scale, max(j - 1, 0))
        if any_less(row_scale, last_scale):
            shrink = smaller(row_scale / larger(last_scale, 1e-30), 1)
            was_held, release = was_held * shrink, release * shrink
            for row in range(counts):
                store(history, row, load(history, row) * shrink)
        store_steps(history, floors, tables.traps, load(charge, min(j + 1, len(charge) - 1)))
        store_steps(history, counts, tables.traps, packet + release)
        held = release = zeros()
        for k in profiles:
            filled = row_scale * load(history, counts + k)
            floor = row_scale * load(history, floors + k)
            held, release, lost = _capture(history, tables, k, j, filled, floor, held, release)
            release, was_held = release - floor * tables.hold[k, 0], was_held - lost
        store(charge, j, packet - (held - was_held))
        was_held = held


PASSES = {"paper": paper_pass, "midpoint": midpoint_pass, "calacs": calacs_pass}
