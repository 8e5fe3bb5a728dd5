"""T(q), the number of traps below a level, in the three forms that the kernels can look up.

A smooth T(q) is a polynomial in each of 16 octaves, whose coefficients stay in registers. Any other
needs a long table in memory, which is slower to read: straight pieces, or the steps of a PCTETAB.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._core.types import Floats

#: In electrons. A higher level counts as this one.
HIGHEST_LEVEL = 16_000_000.0
#: The octaves are those of (1 + level / FIRST_OCTAVE). The last is a straight line without end.
OCTAVES = 16
FIRST_OCTAVE = 7.0
#: Of each polynomial.
TERMS = 5
#: A table has 2**bits entries in each octave of (level + 2**bits): at first, one for each electron.
PIECE_BITS = 8
STEP_BITS = 12
#: The number of profiles whose steps are read at once.
TOGETHER = 4

# The polynomials may be wrong by so many traps, plus this fraction.
_ABSOLUTE_TOLERANCE = 0.2
_RELATIVE_TOLERANCE = 1e-3

#: T(q) for each profile, as [profile, ...], at some levels.
Counts = Callable[[Floats], Floats]


def polynomials(counts: Counts) -> NDArray[np.float32] | None:
    """Return [profile, term * 16 + octave] for ``counts(level)``, or None if they would misfit."""
    place = np.linspace(0, 1, 65)
    octave_starts = 2.0 ** np.arange(OCTAVES)[:, None]
    totals = counts(FIRST_OCTAVE * (octave_starts * (1 + place) - 1))
    powers = place ** np.arange(TERMS)[:, None]

    # Start with a straight line through the ends of each octave.
    terms = np.zeros((*totals.shape[:2], TERMS))
    terms[..., 0] = totals[..., 0]
    terms[..., 1] = totals[..., -1] - totals[..., 0]
    # Bend it by curves x**n - x. They are zero at both ends, so the pieces still join.
    bends = (totals - terms @ powers)[:, :-1] @ np.linalg.pinv(powers[2:] - place)
    terms[:, :-1, 2:] = bends
    terms[:, :-1, 1] -= bends.sum(axis=-1)

    errors = np.abs(terms @ powers - totals).sum(axis=0)
    if (errors > _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * totals.sum(axis=0)).any():
        return None
    place_of_highest = HIGHEST_LEVEL / FIRST_OCTAVE / octave_starts[-1, 0] - 1
    at_highest = terms[:, -1, 0] + place_of_highest * terms[:, -1, 1]
    if not np.allclose(at_highest, counts(np.array(HIGHEST_LEVEL)), rtol=0.01, atol=1):
        return None
    return np.ascontiguousarray(terms.swapaxes(1, 2), np.float32).reshape(len(terms), -1)


def straight_pieces(counts: Counts) -> NDArray[np.float32]:
    """Return [profile, piece]: the intercept and the slope of ``counts(level)``."""
    edges = _edges(PIECE_BITS)
    totals = counts(edges)
    slope = np.diff(totals) / np.diff(edges)
    intercept = totals[:, :-1] - slope * edges[:-1]
    return np.ascontiguousarray(np.stack([intercept, slope], axis=-1), np.float32)


def steps(counts: Counts) -> NDArray[np.float32]:
    """Return [profile // 4, step, profile % 4]: ``counts(level)`` at whole electrons."""
    edges = _edges(STEP_BITS)
    totals = counts((edges[:-1] + edges[1:]) // 2)
    totals = np.pad(totals, ((0, -len(totals) % TOGETHER), (0, 0)))
    by_step = totals.reshape(-1, TOGETHER, totals.shape[1]).swapaxes(1, 2)
    return np.ascontiguousarray(by_step, np.float32)


def _edges(bits: int) -> Floats:
    """Return the levels between a table's entries, up to 2**24 electrons."""
    per_octave = 2**bits
    octave, step = np.divmod(np.arange((24 - bits) * per_octave + 1), per_octave)
    return (per_octave + step) * 2.0**octave - per_octave
