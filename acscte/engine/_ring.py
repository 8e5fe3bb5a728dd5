"""The ring: how many traps each of the last packets filled.

Each release profile has a ring of ``ring_size`` packets, newest first. Every packet is stored
twice, one turn apart, so that reading never wraps: the packet of n transfers ago is in row
``newest + n``. All rings are in one array, which ends in spare rows for a scheme's own use.
"""

from .._core.compile import inlined_uncounted
from ._lanes import Lanes, store
from ._look_up_tables import TOGETHER
from ._strips import aligned
from ._tables import Image, TrapTables


def new_rings(tables: TrapTables) -> Image:
    """Allocate the rings and the spare rows. A pass fills them itself."""
    ring_rows = 2 * tables.ring_size * len(tables.lags)
    spare_rows = tables.group_kept.size + 2 * TOGETHER
    return aligned(ring_rows + spare_rows)


@inlined_uncounted
def first_spare_row(tables: TrapTables) -> int:
    """Return the row that follows the last ring."""
    return 2 * tables.ring_size * len(tables.lags)


@inlined_uncounted
def fill_ring(rings: Image, tables: TrapTables, profile: int, filled: Lanes) -> None:
    """Let every earlier packet have filled the same number of traps."""
    rows = 2 * tables.ring_size
    for row in range(rows * profile, rows * (profile + 1)):
        store(rings, row, filled)


@inlined_uncounted
def add_to_ring(rings: Image, tables: TrapTables, profile: int, j: int, filled: Lanes) -> int:
    """Put packet j in the place of the oldest, and return its row."""
    size = tables.ring_size
    newest = 2 * size * profile + (size - 1 - j % size)
    store(rings, newest, filled)
    store(rings, newest + size, filled)
    return newest
