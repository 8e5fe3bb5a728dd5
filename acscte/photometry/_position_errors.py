"""What a visit's fitted positions add to the errors of the fluxes that are forced at them."""

from collections.abc import Sequence

import numpy as np

from .._core.types import Floats
from ._exposure_fit import ExposureFit
from ._magnitudes import add_rates


def add_position_errors(forced: Sequence[ExposureFit], free_errors: Floats) -> None:
    """Enlarge the errors of blended stars, whose light shifts between them with their positions.

    ``free_errors`` are the fluxes' (exposure, star), from the fits that gave the positions.
    """
    forced_errors = np.array([fit.table["flux_err"] for fit in forced])
    ratios = np.ma.masked_invalid(free_errors / forced_errors)
    usual_ratio = np.ma.median(ratios, axis=0).filled(1).clip(1)
    # Each position is the mean of all the exposures', and so its error is the same in them all.
    share = np.sqrt((usual_ratio**2 - 1) / ratios.count(axis=0).clip(1))
    for fit, errors in zip(forced, forced_errors, strict=True):
        fit.table["_flux_position_err"] = share * errors
        fit.table["flux_err"] = np.hypot(errors, share * errors)
        add_rates(fit.table)
