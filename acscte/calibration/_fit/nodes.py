"""The parameters of a fit: their start, their smoothness and their traps."""

import numpy as np

from ..._core.types import Floats
from ...models import Traps

_CHARGES = {
    "parallel": 10 ** np.arange(2 / 3, 5.1, 1 / 3),
    "serial": 10 ** np.arange(1.5, 5.1, 0.7),
}
_LAGS = {
    "parallel": np.array([1, 2, 3, 5, 8, 12, 18, 26, 38, 54, 75, 105, 150, 200, 250]),
    "serial": np.array([1, 2, 4, 9, 20]),
}
_FEWEST_NODES = 5
# How far the logarithmic slope may turn from node to node.
_DENSITY_BEND = 0.1
_PROFILE_BEND = 1.0
# The nodes below this many electrons
_HIDDEN_BELOW = 30
# take this fraction of the slope above them,
_FLATTENING = 0.8
# to within this.
_HIDDEN_SLOPE_ERROR = 0.01
# Beyond the longest trail that is seen, the profile must fall at least as this power of the lag.
_UNSEEN_DECAY = 2.0
# The weight against a profile that rises, or falls too slowly there.
_DECAY_WEIGHT = 10
# The bounds of every parameter.
_LOWEST_LOG = -40.0
_HIGHEST_LOG = 3.0


class Nodes:
    """The parameters: log density at each charge, and log release at each lag but the first.

    All traps share one release profile, as in the paper's section 6.2. A second one for the lowest
    traps could not be told from their density, and would leave faint stars under-corrected.
    """

    def __init__(self, direction: str, longest_lag: float = np.inf, sky: float = 0.0) -> None:
        charges = _CHARGES[direction]
        lags = _LAGS[direction]
        # Far below the sky nothing is measured, and a slope would run on to absurd densities.
        lowest = min(sky / 3, charges[-_FEWEST_NODES])
        self.charges = charges[charges >= lowest]
        self.lags = lags[lags <= longest_lag]
        #: The last lag at which trails are seen. Beyond it the profile must fall steeply.
        self.longest_trail = np.inf
        self.is_parallel = direction == "parallel"

    def split(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the values at the charges and at the lags; the first lag's is 0."""
        density, release = np.split(parameters, [len(self.charges)])
        return density, np.r_[0, release]

    def start(self) -> Floats:
        """Return the parameters of power laws that are roughly right for any CCD."""
        if self.is_parallel:
            density = 1.5 / np.sqrt(self.charges)
            decay = -1.3
        else:
            density = np.full(len(self.charges), 0.005)
            decay = -3
        return np.r_[np.log(density), decay * np.log(self.lags[1:])]

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the lowest and the highest value of each parameter."""
        count = len(self.start())
        return np.full(count, _LOWEST_LOG), np.full(count, _HIGHEST_LOG)

    def roughness(self, parameters: Floats) -> Floats:
        """Return the residuals of the prior, which keeps both curves smooth."""
        density, release = self.split(parameters)
        slopes = np.diff(density) / np.diff(np.log(self.charges))
        decays = np.diff(release) / np.diff(np.log(self.lags))
        # Warm pixels keep the lowest traps filled, and the slightest bias in a trail
        # would sway them. So they continue the slope above, a little flattened.
        hidden = np.sum(self.charges < _HIDDEN_BELOW) if self.is_parallel else 0
        slope_above = slopes[hidden : hidden + 3].mean()
        least_decay = np.where(self.lags[:-1] >= self.longest_trail, _UNSEEN_DECAY, 0)
        return np.r_[
            np.diff(slopes) / _DENSITY_BEND,
            (slopes[:hidden] - _FLATTENING * slope_above) / _HIDDEN_SLOPE_ERROR,
            np.diff(decays) / _PROFILE_BEND,
            np.maximum(decays + least_decay, 0) * _DECAY_WEIGHT,
        ]

    def traps(self, parameters: Floats) -> Traps:
        """Return the traps that these parameters stand for."""
        density, release = self.split(parameters)
        profile = np.interp(np.arange(1, self.lags[-1] + 1), self.lags, release)
        return Traps(
            charge=self.charges,
            trap_density=np.exp(density),
            release_profile=np.exp(profile),
            iterations=2,
        )
