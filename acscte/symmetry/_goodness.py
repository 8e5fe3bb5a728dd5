"""Whether a model can describe the trails."""

from dataclasses import dataclass

import numpy as np

from .._core.types import Floats

# A model fails if it leaves more than this fraction of the trails,
_LARGEST_UNEXPLAINED = 0.15
# at this many sigma.
_SIGNIFICANT = 5.0
# Under this many sigma, what is left is called noise.
_NOTICEABLE = 3


@dataclass(frozen=True)
class Goodness:
    """The goodness of a fit."""

    chi_squared: float
    degrees_of_freedom: float
    #: The rms of what is left beyond the noise, as a fraction of the trails'.
    unexplained: float

    @classmethod
    def of(cls, before: Floats, after: Floats, degrees_of_freedom: float) -> "Goodness":
        """Judge the trails before and after their correction, in units of their errors."""
        freedom = max(degrees_of_freedom, 1.0)
        chi_squared = float(np.sum(after**2))
        # Noise alone adds about the degrees of freedom to each sum.
        left = max(chi_squared - freedom, 0)
        trails = max(float(np.sum(before**2)) - freedom, 1)
        return cls(chi_squared, freedom, (left / trails) ** 0.5)

    @property
    def reduced_chi_squared(self) -> float:
        """The chi-squared for each degree of freedom."""
        return self.chi_squared / self.degrees_of_freedom

    @property
    def _sigma(self) -> float:
        """How significantly the chi-squared exceeds what noise would give."""
        return (self.reduced_chi_squared - 1) * (self.degrees_of_freedom / 2) ** 0.5

    @property
    def is_poor(self) -> bool:
        """Whether a large part of the trails is significantly left."""
        return self._sigma > _SIGNIFICANT and self.unexplained > _LARGEST_UNEXPLAINED

    def __str__(self) -> str:
        meaning = "what is left is consistent with noise"
        if self._sigma > _NOTICEABLE:
            meaning = f"{self.unexplained:.0%} of the trails is unexplained"
        return (
            f"the reduced chi-squared is {self.reduced_chi_squared:.2f} for "
            f"{self.degrees_of_freedom:.0f} degrees of freedom, so {meaning}"
        )
