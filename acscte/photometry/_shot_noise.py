"""Poisson noise that follows given random numbers, so that each draw can have an opposite."""

import math

import numpy as np

from .._core.compile import inlined, kernel
from .._core.types import Floats

# From this mean on, a skewed Gaussian is as good as the sum of the probabilities.
_MANY = 30.0
# No pixel with a lower mean gets this many, but rounding could keep the sum going for ever.
_MOST_SUMMED = 100


@inlined
def _count(mean: float, deviate: float) -> float:
    if mean >= _MANY:
        skewed = mean + math.sqrt(mean) * deviate + (deviate**2 - 1) / 6
        return max(np.rint(skewed), 0.0)
    quantile = math.erfc(-deviate / math.sqrt(2)) / 2
    probability = math.exp(-mean)
    below = probability
    count = 0.0
    while below < quantile and count < _MOST_SUMMED:
        count += 1
        probability *= mean / count
        below += probability
    return count


@kernel
def _counts(means: Floats, deviates: Floats) -> Floats:
    counts = np.empty(len(means), np.float32)
    for n in range(len(means)):
        counts[n] = _count(means[n], deviates[n])
    return counts


def electrons(mean: Floats, deviates: Floats) -> Floats:
    """Return Poisson counts, each as far into its distribution as a unit Gaussian deviate is."""
    means = np.broadcast_to(mean, deviates.shape).astype(float, order="C")
    return _counts(means.ravel(), deviates.astype(float).ravel()).reshape(deviates.shape)
