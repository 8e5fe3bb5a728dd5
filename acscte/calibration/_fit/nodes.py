"""The parameters of a fit: their start, their smoothness, their traps and their errors."""

import numpy as np
from astropy import units as u
from astropy.table import QTable

from ..._core.types import Floats
from ...models import Traps
from .least_squares import Solution

_CHARGES = {
    "parallel": 10 ** np.arange(2 / 3, 5.1, 1 / 3),
    "serial": 10 ** np.arange(1.5, 5.1, 0.7),
}
_LAGS = {
    "parallel": np.array([1, 2, 3, 5, 8, 12, 18, 26, 38, 54, 75, 105, 150, 200, 250]),
    "serial": np.array([1, 2, 4, 9, 20]),
}
# How far the logarithmic slopes of density and profile may turn from node to node.
_DENSITY_BEND, _PROFILE_BEND = 0.1, 1.0
# The nodes below this many electrons take this fraction of the slope above them.
_HIDDEN_BELOW, _FLATTENING = 30, 0.8
_FEWEST_NODES = 5
_UNSEEN_DECAY = 2.0
# A node counts as measured if the data decide this fraction of it, to this relative error.
_RESOLVED, _LARGEST_ERROR = 0.3, 0.5
# What the independent simulation shows the method itself to be uncertain by: a fraction of
# the traps, and so many electrons of level among the traps that the sky hides.
_METHOD_FRACTION, _METHOD_LEVEL = 0.015, 3.0


class Nodes:
    """The parameters: log density at each charge, and log release at each lag but the first.

    All traps share one profile, as section 6.2 finds in several passes. A second for the
    lowest would trade against their density, and leave faint stars under-corrected.
    """

    def __init__(self, direction: str, longest_lag: float = np.inf, sky: float = 0.0) -> None:
        charges, lags = _CHARGES[direction], _LAGS[direction]
        # Far below the sky nothing is measured, and a slope would run on to absurd densities.
        self.charges = charges[charges >= min(sky / 3, charges[-_FEWEST_NODES])]
        self.lags = lags[lags <= longest_lag]
        #: The last lag at which trails are seen. Beyond it the profile must fall steeply.
        self.longest_trail = np.inf
        self.is_parallel = direction == "parallel"

    def _split(self, parameters: Floats) -> tuple[Floats, Floats]:
        density, release = np.split(parameters, [len(self.charges)])
        return density, np.r_[0, release]

    def start(self) -> Floats:
        if self.is_parallel:
            return np.r_[np.log(1.5 / np.sqrt(self.charges)), -1.3 * np.log(self.lags[1:])]
        return np.r_[np.full(len(self.charges), np.log(0.005)), -3 * np.log(self.lags[1:])]

    def bounds(self) -> tuple[Floats, Floats]:
        highest = np.full(len(self.start()), 3.0)
        return np.full(len(highest), -40.0), highest

    def roughness(self, parameters: Floats) -> Floats:
        density, release = self._split(parameters)
        slopes = np.diff(density) / np.diff(np.log(self.charges))
        decays = np.diff(release) / np.diff(np.log(self.lags))
        # Warm pixels keep the lowest traps filled, and the slightest bias in a trail
        # would sway them. So they continue the slope above, a little flattened.
        count = np.sum(self.charges < _HIDDEN_BELOW)
        hidden = slopes[:count] - _FLATTENING * slopes[count : count + 3].mean()
        return np.r_[
            np.diff(slopes) / _DENSITY_BEND,
            hidden / 0.01 if self.is_parallel else [],
            np.diff(decays) / _PROFILE_BEND,
            np.maximum(decays + _UNSEEN_DECAY * (self.lags[:-1] >= self.longest_trail), 0) * 10,
        ]

    def traps(self, parameters: Floats) -> Traps:
        density, release = self._split(parameters)
        profile = np.interp(np.arange(1, self.lags[-1] + 1), self.lags, release)
        return Traps(
            charge=self.charges,
            trap_density=np.exp(density),
            release_profile=np.exp(profile),
            iterations=2,
        )

    def _values(self, parameters: Floats) -> Floats:
        traps = self.traps(parameters)
        return np.r_[
            traps.trap_density,
            traps.cumulative_traps(self.charges),
            traps.release_profile[-1, self.lags - 1],
        ]

    def tables(
        self,
        solution: Solution,
        seen: tuple[float, float],
        sky: float,
        level_error: float = _METHOD_LEVEL,
    ) -> tuple[QTable, QTable]:
        best, step = solution.parameters, 1e-3
        values = self._values(best)
        slopes = np.array(
            [(self._values(best + move) - values) / step for move in step * np.eye(len(best))]
        )
        variance = (
            np.einsum("pv,pq,qv->v", slopes, solution.covariance, slopes)
            + (_METHOD_FRACTION * values) ** 2
        )
        count = len(self.charges)
        variance[count : 2 * count] += (
            level_error * np.interp(sky, self.charges, values[:count])
        ) ** 2
        density, total, release = np.split(values, [count, 2 * count])
        density_error, total_error, release_error = np.split(np.sqrt(variance), [count, 2 * count])
        resolved_density, resolved_release = self._split(solution.resolution)
        resolved_release[0] = 1
        in_range = (self.charges > max(sky, seen[0])) & (self.charges < 1.5 * seen[1])
        has_density = (
            in_range & (resolved_density > _RESOLVED) & (density_error < _LARGEST_ERROR * density)
        )
        has_release = (resolved_release > _RESOLVED) & (release_error < _LARGEST_ERROR * release)
        has_release &= self.lags <= self.longest_trail
        # An extrapolated node's formal error is that of its neighbours, and far too small.
        return QTable(
            {
                "charge": self.charges * u.electron,
                "trap_density": density,
                "trap_density_error": np.where(has_density, density_error, np.nan),
                "cumulative_traps": total,
                "cumulative_traps_error": np.where(has_density, total_error, np.nan),
                "constrained": has_density,
            }
        ), QTable(
            {
                "lag": self.lags,
                "release": release,
                "release_error": np.where(has_release, release_error, np.nan),
                "constrained": has_release,
            }
        )
