"""One step of a linearised fit, and the errors of its solution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, least_squares

from ..._core.types import Floats
from ...symmetry import Goodness

# In one round, no parameter changes by more than this. They are logarithms.
_LARGEST_MOVE = 1.0
# The solver can creep along a bound for thousands of steps. It is stopped after this many, and the
# next round goes on from there.
_MOST_STEPS = 60


@dataclass(frozen=True)
class Solution:
    """The best parameters, with what is needed to judge them."""

    parameters: Floats
    covariance: Floats
    #: The fraction of each parameter that the data, and not the prior, decide.
    resolution: Floats
    #: Each source's trail after the correction.
    residuals: Floats
    goodness: Goodness

    @classmethod
    def of(
        cls,
        parameters: Floats,
        jacobian: Floats,
        data_rows: int,
        scatter: Floats,
        residuals: Floats,
        goodness: Callable[[float], Goodness],
    ) -> "Solution":
        """Judge a fit, given the ``scatter`` of its gradient.

        ``jacobian`` has the rows of the data and then those of the prior. ``goodness`` takes
        the number of parameters that the data decide.
        """
        data, prior = np.split(jacobian, [data_rows])
        inverse = np.linalg.pinv(jacobian.T @ jacobian, hermitian=True)
        resolution = np.diag(inverse @ data.T @ data)
        covariance = inverse @ (scatter + prior.T @ prior) @ inverse
        return cls(parameters, covariance, resolution, residuals, goodness(resolution.sum()))


def best_step(
    left: Floats,
    slopes: Floats,
    parameters: Floats,
    prior: Callable[[Floats], ArrayLike],
    bounds: tuple[Floats, Floats],
) -> tuple[OptimizeResult, float]:
    """Return the best move of the parameters, and by how much it lowers the cost.

    ``left`` is the residuals at ``parameters``, and the cost is half the chi-squared.
    """

    def misfit(move: Floats) -> Floats:
        return np.r_[left + slopes @ move, prior(parameters + move)]

    low, high = (np.clip(bound - parameters, -_LARGEST_MOVE, _LARGEST_MOVE) for bound in bounds)
    no_move = np.zeros(len(parameters))
    start = np.clip(no_move, low, high)
    fit = least_squares(misfit, start, bounds=(low, high), method="dogbox", max_nfev=_MOST_STEPS)
    cost_before = np.sum(misfit(no_move) ** 2) / 2
    return fit, cost_before - fit.cost


def single_steps(count: int, size: float) -> list[Floats]:
    """Return the moves for derivatives: first none, and then one of each parameter alone."""
    return [np.zeros(count), *(size * np.eye(count))]
