"""The weights for one depth, sky and read noise, by linear least squares.

What is made small is the error of the mean over the noise. Making each source's own error small
would shrink faint sources again. Scatter has a price, which rises until the noise is low enough.
"""

from typing import NamedTuple

import numpy as np

from ..._core.types import Floats
from .equations import Scatter, scatter_on_sky, source_equations
from .features import GATES, SIGNALS, SPREADS
from .trial_readout import Conditions

# The sky's noise may grow to this many times that of a CCD without traps.
_MOST_NOISE = 1.23
_SEED = 1
_PRICES = np.geomspace(0.03, 1000, 70)
# Some features are nearly alike. This keeps their weights from growing without need.
_RIDGE = 1e-5


class Weights(NamedTuple):
    """The result of one fit."""

    #: [spread, signal, gate]
    factors: Floats
    #: [spread]: what makes the held charge zero, on average, on empty sky.
    offsets: Floats
    #: The part of a faint star's flux that a PSF fit still lacks.
    faint_loss: Floats

    @classmethod
    def zero(cls) -> "Weights":
        """Return those that add nothing."""
        return cls(np.zeros((len(SPREADS), SIGNALS, GATES)), np.zeros(len(SPREADS)), np.zeros(()))


def fit_weights(conditions: Conditions, copies: int) -> Weights:
    """Fit the weights on so many noisy copies of each trial source, and their mirror images."""
    random = np.random.default_rng(_SEED)
    sources = source_equations(conditions, copies, random)
    clean = scatter_on_sky(conditions, 0, random)
    with_defects = scatter_on_sky(conditions, 1, random)

    design = sources.design
    bias = design.T @ design / len(design)
    scatter = (clean.error + with_defects.error) / 2
    factors = _cheapest(bias, scatter, clean)
    by_spread = factors[:-1].reshape(len(SPREADS), -1)
    return Weights(
        factors=by_spread.reshape(-1, SIGNALS, GATES),
        offsets=-by_spread @ with_defects.mean_features,
        faint_loss=-sources.faint_flux @ factors,
    )


def _cheapest(bias: Floats, scatter: Floats, clean: Scatter) -> Floats:
    """Return the solution for the lowest price of scatter that keeps the noise in bounds."""
    low = 0
    high = len(_PRICES) - 1
    while low < high:
        middle = (low + high) // 2
        factors = _minimum(bias + _PRICES[middle] * scatter)
        if factors @ clean.noise @ factors > _MOST_NOISE**2:
            low = middle + 1
        else:
            high = middle
    return _minimum(bias + _PRICES[low] * scatter)


def _minimum(form: Floats) -> Floats:
    """Return the vector that ends in a one, and minimises a quadratic form."""
    matrix = form[:-1, :-1]
    ridge = np.diag(_RIDGE * np.diag(matrix) + 1e-9)
    return np.append(np.linalg.solve(matrix + ridge, -form[:-1, -1]), 1)
