"""The paper's equations 1 and 2 (section 3.4), without their loop over traps.

A packet of level P, from row j, loses charge to empty traps and gains some from full ones:

    N_trapped  = (j / 2048) * sum over q <= P of phi_q * (the empty fraction of trap q)      (1)
    N_released = (j / 2048) * sum over all q of phi_q * psi(transfers since q was filled)    (2)

A packet fills every trap up to its own level: t_j = T(P) of them, where T is the sum of phi.
A trap releases the fraction psi(n) of its charge n transfers after it was filled. So that fraction
is still held only in the traps that the last n packets filled: the first max(t_j, ..., t_(j-n+1)).
After packet j all traps together hold

    H_j = sum over n >= 1 of psi(n) * max(t_j, ..., t_(j-n+1)),

and N_trapped - N_released is (j / 2048) * (H_j - H_(j-1)). Equation 2 for the next packet is the
same sum with psi(n) - psi(n+1). Each release profile has its own T, psi and sums.

In the code, t_j is ``filled``, the maximum is ``highest``, n is ``lag + 1``, psi is
``tables.hold``, and psi(n) - psi(n+1) is ``tables.release``.

The three schemes differ in what they take as a packet's level, and where they apply j / 2048.
"""

import numpy as np

from .._core.compile import inlined_uncounted
from ._lanes import Lanes, larger, load, zeros
from ._ring import add_to_ring
from ._tables import TAIL_STEP, Image, TrapTables


@inlined_uncounted
def capture(
    rings: Image,
    tables: TrapTables,
    profile: int,
    j: int,
    filled: Lanes,
    floor: Lanes,
    held: Lanes,
    released: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """Let packet j fill traps of one profile.

    Return ``held`` plus H_j, ``released`` plus equation 2 for the next packet, and the charge
    that is `outlasting` the trail. In the release, traps below ``floor`` count as just filled.
    It may be None.
    """
    newest = add_to_ring(rings, tables, profile, j, filled)
    # With unsigned indices, numba does not check for negative ones.
    tail_start = np.uintp(tables.tail_start[profile])
    tail_end = np.uintp(tables.lags[profile])

    highest = filled
    held = held + highest * tables.hold[profile, 0]
    released = released + _at_least(highest, floor) * tables.release[profile, 0]
    for lag in range(np.uintp(1), tail_start):
        highest = larger(highest, load(rings, np.uintp(newest) + lag))
        held = held + highest * tables.hold[profile, lag]
        released = released + _at_least(highest, floor) * tables.release[profile, lag]

    # The tail goes in steps of several lags. Without a floor (the paper), their weights in the
    # release are equal, so their maxima are summed. With one (calacs), the middle lag has the
    # weight of the whole step.
    for first in range(tail_start, tail_end, np.uintp(TAIL_STEP)):
        weight = tables.release[profile, first + np.uintp(TAIL_STEP // 2)]
        summed = zeros()
        for step in range(TAIL_STEP):
            tail_lag = first + np.uintp(step)
            highest = larger(highest, load(rings, np.uintp(newest) + tail_lag))
            held = held + highest * tables.hold[profile, tail_lag]
            if floor is None:
                summed = highest if step == 0 else summed + highest
            elif step == TAIL_STEP // 2:
                # This release only sets the next level, so one lag's maximum is good enough.
                summed = larger(highest, floor)
        released = released + summed * weight
    return held, released, outlasting(rings, tables, profile, newest, highest)


@inlined_uncounted
def outlasting(
    rings: Image, tables: TrapTables, profile: int, newest: int, highest: Lanes
) -> Lanes:
    """Return the charge that is still held where the trail ends. No packet gets it back."""
    if not tables.lost[profile]:
        return zeros()
    oldest = load(rings, newest + tables.ring_size - 1)
    return (larger(highest, oldest) - highest) * tables.lost[profile]


@inlined_uncounted
def _at_least(filled: Lanes, floor: Lanes) -> Lanes:
    return filled if floor is None else larger(filled, floor)
