"""The midpoint scheme: a packet's level is its charge halfway through the pass.

The error then falls with the square of the number of passes, not with the number.

That level needs an estimate of the packet's loss first. To spare a second sum over all lags, the
last packet's H is kept in a few groups of lags, from which the next H is estimated.
"""

import numpy as np

from .._core.compile import inlined_uncounted, kernel
from ._formula import outlasting
from ._lanes import Lanes, larger, load, store, zeros
from ._look_up import look_up
from ._ring import add_to_ring, fill_ring, first_spare_row
from ._tables import Image, TrapTables


@kernel
def midpoint_pass(
    charge: Image, scale: Image, sky: Image, tables: TrapTables, rings: Image
) -> None:
    """Read out a strip in place."""
    held = midpoint_start(rings, tables, load(sky, 0))
    for j in range(len(charge)):
        taken, held = midpoint_step(rings, tables, j, load(charge, j), load(scale, j), held)
        store(charge, j, load(charge, j) - taken)


@inlined_uncounted
def midpoint_start(rings: Image, tables: TrapTables, sky: Lanes) -> Lanes:
    """Fill the traps to the level of the sky; return the charge that they hold."""
    held = zeros()
    for profile in range(len(tables.lags)):
        filled = look_up(tables.traps, profile, sky)
        fill_ring(rings, tables, profile, filled)
        for group in range(tables.groups[profile]):
            held_in_group = filled * tables.group_hold[profile, group]
            store(rings, _group_row(tables, profile, group), held_in_group)
        held = held + filled
    return held


@inlined_uncounted
def midpoint_skip(rings: Image, tables: TrapTables, j: int, packet: Lanes) -> None:
    """Let packet j fill traps and lose nothing.

    This leaves the groups out of date, so the step after it must have a scale of zero.
    """
    for profile in range(len(tables.lags)):
        add_to_ring(rings, tables, profile, j, look_up(tables.traps, profile, packet))


@inlined_uncounted
def midpoint_step(
    rings: Image, tables: TrapTables, j: int, packet: Lanes, scale: Lanes, was_held: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the charge that packet j gives up, and what the traps hold after it."""
    will_hold = _estimate_held(rings, tables, packet)
    level = packet - scale * 0.5 * (will_hold - was_held)
    now_held = now_lost = zeros()
    for profile in range(len(tables.lags)):
        filled = look_up(tables.traps, profile, level)
        held, lost = _capture_in_groups(rings, tables, profile, j, filled)
        now_held = now_held + held
        now_lost = now_lost + lost
    return scale * (now_held - was_held + now_lost), now_held


@inlined_uncounted
def _estimate_held(rings: Image, tables: TrapTables, packet: Lanes) -> Lanes:
    """Estimate H after a packet: a group holds its old charge, or the packet's if that is more."""
    held = zeros()
    for profile in range(len(tables.lags)):
        filled = look_up(tables.traps, profile, packet)
        held = held + filled * tables.refilled[profile]
        for group in range(tables.groups[profile]):
            was_held = load(rings, _group_row(tables, profile, group))
            kept = was_held * tables.group_kept[profile, group]
            held = held + larger(filled * tables.group_hold_next[profile, group], kept)
    return held


@inlined_uncounted
def _capture_in_groups(
    rings: Image, tables: TrapTables, profile: int, j: int, filled: Lanes
) -> tuple[Lanes, Lanes]:
    """Let packet j fill traps; return H_j and the charge lost, and store each group's share."""
    newest = add_to_ring(rings, tables, profile, j, filled)
    highest = filled
    held = zeros()
    for group in range(tables.groups[profile]):
        held_in_group = zeros()
        for lag in range(
            tables.group_edges[profile, group], tables.group_edges[profile, group + 1]
        ):
            highest = larger(highest, load(rings, np.uintp(newest) + lag))
            held_in_group = held_in_group + highest * tables.hold[profile, lag]
        store(rings, _group_row(tables, profile, group), held_in_group)
        held = held + held_in_group
    return held, outlasting(rings, tables, profile, newest, highest)


@inlined_uncounted
def _group_row(tables: TrapTables, profile: int, group: int) -> int:
    """Return the spare row with the charge that the last packet left in a group of lags."""
    return first_spare_row(tables) + profile * tables.group_kept.shape[1] + group
