"""calacs' scheme: a packet's level counts only the release from traps above the packet.

A trap keeps the scale of the row that filled it, so here the rings hold scale * T.
"""

from .._core.compile import kernel
from ._formula import capture
from ._lanes import any_less, larger, load, smaller, store, zeros
from ._look_up import store_steps
from ._look_up_tables import TOGETHER
from ._ring import fill_ring, first_spare_row
from ._tables import Image, TrapTables


@kernel
def calacs_pass(charge: Image, scale: Image, sky: Image, tables: TrapTables, rings: Image) -> None:
    """Read out a strip in place."""
    profiles = range(len(tables.lags))
    ring_rows = first_spare_row(tables)
    # The spare rows have each profile's T for this packet, and then for the next one.
    own_rows = ring_rows
    # The tables have the profiles in groups of TOGETHER.
    next_rows = own_rows + TOGETHER * len(tables.traps)

    was_held = release = zeros()
    store_steps(rings, own_rows, tables.traps, load(sky, 0))
    for profile in profiles:
        filled = load(scale, 0) * load(rings, own_rows + profile)
        fill_ring(rings, tables, profile, filled)
        was_held = was_held + filled

    for j in range(len(charge)):
        packet = load(charge, j)
        row_scale = load(scale, j)
        last_scale = load(scale, max(j - 1, 0))
        # Where the scale drops, as at a readout cosmic ray, the trapped charge drops with it.
        if any_less(row_scale, last_scale):
            shrink = smaller(row_scale / larger(last_scale, 1e-30), 1)
            was_held = was_held * shrink
            release = release * shrink
            for row in range(ring_rows):
                store(rings, row, load(rings, row) * shrink)
        next_packet = load(charge, min(j + 1, len(charge) - 1))
        store_steps(rings, next_rows, tables.traps, next_packet)
        store_steps(rings, own_rows, tables.traps, packet + release)
        held = release = zeros()
        for profile in profiles:
            filled = row_scale * load(rings, own_rows + profile)
            floor = row_scale * load(rings, next_rows + profile)
            held, release, lost = capture(rings, tables, profile, j, filled, floor, held, release)
            # The traps that the next packet covers do not raise its level.
            release = release - floor * tables.hold[profile, 0]
            was_held = was_held - lost
        store(charge, j, packet - (held - was_held))
        was_held = held
