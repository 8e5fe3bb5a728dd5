"""Telling the user where "unbiased" cannot keep its promise."""

from collections.abc import Sequence

from .._core.errors import warn
from ..engine import Remainder

# A smaller loss of the faintest stars is described in the manual.
_LARGE_LOSS = 0.11
# Fewer pixels show the sky to no better than a thirtieth of its noise.
_FEWEST_PIXELS = 1000
# The stated read noise may be somewhat off.
_LEAST_NOISE = 0.7


def warn_of_remaining_bias(remainders: Sequence[Remainder]) -> None:
    """Give the gravest warning that any amplifier calls for."""
    if not remainders:
        return
    quietest = min(remainders, key=lambda each: each.noise / each.read_noise)
    worst = max(remainders, key=lambda each: each.faint_loss)
    if max(each.pixels for each in remainders) < _FEWEST_PIXELS:
        warn(
            f"The mitigation 'unbiased' needs over {_FEWEST_PIXELS:,} pixels to find the sky, so "
            "faint sources may be wrong. Correct the whole exposure, and cut it afterwards."
        )
    elif quietest.noise < _LEAST_NOISE * quietest.read_noise:
        warn(
            f"The mitigation 'unbiased' counts on a read noise of {quietest.read_noise:.1f} e-, "
            f"but the pixels scatter by only {quietest.noise:.1f} e-, so faint sources will be "
            "wrong. Correct each single exposure, with its true read noise."
        )
    elif worst.faint_loss > _LARGE_LOSS:
        warn(
            f"On this background of {max(worst.sky, 0):.0f} e-, even the mitigation 'unbiased' "
            f"leaves the faintest stars about {worst.faint_loss:.0%} too faint far from the "
            "register, and up to three times that in a short exposure. Faint galaxies may be too "
            "bright. Measure stars with 'acscte photometry'."
        )
