"""Judging a bias of galaxies against a fixed limit."""

import math

from .._result import FAIL, INCONCLUSIVE, PASS, REPORTED

#: How far a correction may be off: as a fraction of the flux or the size, and in e1.
LIMIT = 0.02
# A pass must exclude a bias as large as this.
_EXCLUDED = 0.05
#: With fewer galaxies, the errors themselves are too uncertain.
FEWEST = 40
NOT_JUDGED = {"verdict": REPORTED, "rule": "for information"}
RULE = (
    f"A value fails if it is 2 sigma beyond the limit of {LIMIT:g}, and 3 sigma from zero. It "
    f"passes if it is within the limit, and excludes {_EXCLUDED:g} at 2 sigma. Otherwise it is "
    "inconclusive."
)
# The noise mitigation that is made for faint sources.
UNBIASED = "unbiased"


def judged(value: float, error: float) -> dict[str, str]:
    """Return the ``verdict`` on a bias, and its ``rule``."""
    if abs(value) > max(LIMIT + 2 * error, 3 * error):
        return {"verdict": FAIL, "rule": f"over {LIMIT:g}"}
    largest = abs(value) + 2 * error
    if abs(value) <= LIMIT and largest <= _EXCLUDED:
        return {"verdict": PASS, "rule": f"under {largest:.3f}"}
    return {"verdict": INCONCLUSIVE, "rule": f"up to {largest:.3f}"}


def galaxies_needed(count: int, error: float) -> int:
    """Return about how many galaxies would let a right correction pass, 9 times in 10."""
    wanted_error = LIMIT / 1.645
    # If the error is that small already, the value is near the limit, and only more can tell.
    needed = count * max((error / wanted_error) ** 2, 2)
    return int(round(needed, 1 - math.floor(math.log10(needed))))


def advice(mitigation: str) -> list[str]:
    """Return what may cure the failure of a correction with this noise mitigation."""
    if mitigation == UNBIASED:
        return []
    return [f'The noise mitigation "{UNBIASED}" is made for faint galaxies.']
