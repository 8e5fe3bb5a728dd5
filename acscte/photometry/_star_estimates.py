"""The fluxes and positions of the stars on one chip, as a fit has them so far."""

from dataclasses import dataclass

import numpy as np

from .._core.types import Floats, Indices


@dataclass(frozen=True)
class StarEstimates:
    """Fluxes in calibrated electrons, and positions counted from 0."""

    flux: Floats
    x: Floats
    y: Floats

    def __len__(self) -> int:
        return len(self.flux)

    @property
    def row(self) -> Indices:
        """The row of each star's central pixel."""
        return np.rint(self.y).astype(int)

    @property
    def column(self) -> Indices:
        """The column of each star's central pixel."""
        return np.rint(self.x).astype(int)

    def as_parameters(self) -> Floats:
        """Return a row for each star: its flux, x and y."""
        return np.column_stack([self.flux, self.x, self.y])
