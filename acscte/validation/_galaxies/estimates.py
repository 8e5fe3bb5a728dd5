"""Flux, size and ellipticity of many galaxies together, with their errors.

Each is a ratio of sums over the galaxies. A mean of each galaxy's own ratio would be biased.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.types import Array, Floats
from .._trends import SPAN
from .sample import AFTER, TRUTH, Sample

QUANTITIES = ("flux", "size", "e1")
# A weight that matches a galaxy halves any change of its size or its ellipticity.
_UNWEIGHTING = 2


class Ratio(NamedTuple):
    """Each galaxy's part in the two sums whose ratio is a quantity."""

    above: Floats
    below: Floats


@dataclass(frozen=True)
class Estimate:
    """A value, and how far each galaxy has moved it. In a difference, what is shared cancels."""

    value: float
    pulls: Floats

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.pulls - other.pulls)

    def error(self, patch: Array) -> float:
        """Return the standard error, if only galaxies in different patches are independent."""
        totals = np.bincount(np.unique(patch, return_inverse=True)[1], self.pulls)
        if len(totals) < 2:
            return np.inf
        return float(np.sqrt(totals @ totals * len(totals) / (len(totals) - 1)))


def ratios(sample: Sample, version: str) -> dict[str, Ratio]:
    """Return a version's quantities. Flux and size are in units of the best version's."""
    sums = sample.centred(version)
    best = sample.centred(TRUTH if TRUTH in sample.sums else AFTER)
    radius_squared = sums.xx + sums.yy
    usual_radius_squared = (best.xx + best.yy).sum() / best.flux.sum()
    return {
        "flux": Ratio(sums.flux, best.flux),
        # A radius changes by half as much as its square.
        "size": Ratio(_UNWEIGHTING / 2 * radius_squared / usual_radius_squared, sums.flux),
        "e1": Ratio(_UNWEIGHTING * (sums.xx - sums.yy), radius_squared),
    }


def mean(ratio: Ratio) -> Estimate:
    """Return a quantity for all the galaxies together."""
    total = ratio.below.sum()
    value = ratio.above.sum() / total
    return Estimate(float(value), (ratio.above - value * ratio.below) / total)


def levelled(ratio: Ratio, sample: Sample) -> tuple[Floats, Floats]:
    """Return the transfers in spans, and the upper sums; each less the mean of its group."""
    group = np.unique(sample.group, return_inverse=True)[1]
    totals = np.bincount(group, ratio.below)
    spans = sample.transfers / SPAN
    middles = np.bincount(group, ratio.below * spans) / totals
    levels = np.bincount(group, ratio.above) / totals
    return spans - middles[group], ratio.above - levels[group] * ratio.below


def trend(ratio: Ratio, sample: Sample) -> Estimate:
    """Return a quantity's change over `SPAN` transfers. Each group has a level of its own."""
    spans, above = levelled(ratio, sample)
    lever = ratio.below @ spans**2
    slope = spans @ above / lever
    # The fitted levels and the slope have taken up some of the scatter.
    freedom = 1 - (len(np.unique(sample.group)) + 1) / len(sample)
    pulls = spans * (above - slope * spans * ratio.below) / lever / np.sqrt(freedom)
    return Estimate(float(slope), pulls)
