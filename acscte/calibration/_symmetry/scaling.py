"""The factor on an existing model that leaves the sources of one exposure symmetric."""

import numpy as np
from astropy.table import QTable

from ..._core.types import Chips, References
from ...detector import ImageOptions
from ...models import TrapModel
from ...steps import Settings, describe_for, fit_frames
from .._fit.strength_table import strength_row
from .detection import require_trails


def strength_by_symmetry(
    chips: Chips, model: TrapModel, description: ImageOptions, references: References | None
) -> tuple[QTable, QTable | None]:
    """Fit the strength to all the sources of one exposure; also return their trails."""
    # With no noise mitigation and a fractional uncertainty, the read noise need not be known.
    given = {"model": model, "noise_mitigation": "none", "uncertainty_method": "fraction"}
    options = {**given, **description, "references": references}
    settings = Settings.of(next(iter(chips.values())).meta, options)
    frames = [describe_for(ccd, settings) for ccd in chips.values()]
    fit = fit_frames(frames, settings)
    if fit.sees_reversed_trails or not np.isfinite(fit.error):
        require_trails(fit, "parallel")
    row = strength_row(
        model,
        frames[0].readouts[0].name,
        frames[0].date,
        strength=fit.value,
        error=fit.error,
        sources=len(fit.asymmetry.sources),
        goodness=fit.goodness,
    )
    return row, fit.asymmetry.table(before=fit.before, after=fit.after)
