"""A set of measurements, with its errors and the way to predict it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from astropy.table import Table


@dataclass(frozen=True)
class Source:
    """Measurements that one group made in one way."""

    name: str
    measured: np.ndarray
    #: Each value's own error, with any that its method adds.
    error: np.ndarray
    #: The fraction by which all values may be wrong together.
    systematic: float
    #: From a model to what this source would have measured of it.
    predict: Callable
    #: Sources with one origin are left out together. By default it is the name.
    origin: str = ""
    #: If these are losses of stars, their typical date.
    date_of_losses: float | None = None

    def __post_init__(self):
        object.__setattr__(self, "measured", np.asarray(self.measured, float))
        object.__setattr__(self, "error", np.asarray(self.error, float))
        object.__setattr__(self, "origin", self.origin or self.name)

    def residuals(self, predicted):
        """Return the misfits in errors, after the likeliest common factor; then that factor's."""
        model, data = predicted / self.error, self.measured / self.error
        excess = model @ (data - model) / (model @ model + self.systematic**-2)
        return np.r_[model * (1 + excess) - data, excess / self.systematic]

    def ratios(self, predicted):
        """Return model / measured, for the values that are three errors from zero."""
        is_clear = np.abs(self.measured) > 3 * self.error
        return predicted[is_clear] / self.measured[is_clear]

    def median_error(self, predicted):
        """Return the typical fraction by which a prediction is off."""
        return float(np.median(np.abs(self.ratios(predicted) - 1)))


def read_table(data, name):
    """Return one of the tables of measurements."""
    return Table.read(data / f"{name}.csv", format="ascii.csv", comment="#")
