"""The paper's scheme: a packet's level is its charge plus what the traps release into it."""

from .._core.compile import inlined_uncounted, kernel
from ._formula import capture
from ._lanes import Lanes, load, store, zeros
from ._look_up import look_up
from ._ring import fill_ring
from ._tables import Image, TrapTables

_SKY_ROUNDS = 12


@kernel
def paper_pass(charge: Image, scale: Image, sky: Image, tables: TrapTables, rings: Image) -> None:
    """Read out a strip in place, by equations 1 and 2. ``scale`` is each pixel's j / 2048."""
    was_held, release = _fill_to_sky(rings, tables, load(sky, 0), load(scale, 0))
    for j in range(len(charge)):
        packet = load(charge, j)
        row_scale = load(scale, j)
        level = packet + row_scale * release
        held = release = zeros()
        for profile in range(len(tables.lags)):
            filled = look_up(tables.traps, profile, level)
            held, release, lost = capture(rings, tables, profile, j, filled, None, held, release)
            was_held = was_held - lost
        store(charge, j, packet - row_scale * (held - was_held))
        was_held = held


@inlined_uncounted
def _fill_to_sky(rings: Image, tables: TrapTables, sky: Lanes, scale: Lanes) -> tuple[Lanes, Lanes]:
    """Return the charge that traps hold and release after many packets of sky.

    The release raises the sky's level, which raises the release, so this takes some rounds.
    """
    held = release = zeros()
    for _ in range(_SKY_ROUNDS):
        level = sky + scale * release
        held = release = zeros()
        for profile in range(len(tables.lags)):
            filled = look_up(tables.traps, profile, level)
            fill_ring(rings, tables, profile, filled)
            held = held + filled
            release = release + filled * tables.hold[profile, 0]
    return held, release
