"""The table of strengths, which has a row for each image or each epoch."""

import numpy as np
from astropy.table import QTable

from ...models import TrapModel
from ...symmetry import DETECTION, METHOD_ERROR, Goodness
from .goodness import GOODNESS, stated


def strength_row(
    model: TrapModel,
    amplifier: str,
    date: float | None,
    *,
    strength: float,
    error: float,
    sources: int,
    goodness: Goodness | None,
) -> QTable:
    """Return the row of one image. ``goodness`` is None if it has no trails to fit."""
    law = model.traps("parallel", amplifier).time_law
    scale = law.scale(date) if law else 1.0
    row = {
        "mjd": np.nan if date is None else date,
        "strength": strength,
        "strength_error": error,
        "scale": strength * scale,
        "scale_error": error * scale,
        "warm_pixels": sources,
    }
    if goodness is None:
        return QTable([row | dict(zip(GOODNESS, (np.nan, np.nan, np.nan, True), strict=True))])
    return QTable([row | stated(goodness, "parallel", model.name)])


def mean_strength(rows: QTable) -> QTable:
    """Return one row for the images of an epoch; a strength of 0 if they show no trails."""
    measured = rows[np.isfinite(rows["strength_error"])]
    averaged = measured if len(measured) else rows
    mean = {name: np.mean(averaged[name]) for name in rows.colnames}
    if len(measured):
        weights = np.asarray(measured["strength_error"]) ** -2
        for name in ("strength", "scale"):
            mean[name] = np.average(measured[name], weights=weights)
            error = np.sum(np.asarray(measured[f"{name}_error"]) ** -2) ** -0.5
            # The method's own error does not average out.
            mean[f"{name}_error"] = max(error, METHOD_ERROR * mean[name])
    if not mean["strength"] > DETECTION * mean["strength_error"]:
        mean |= {"strength": 0.0, "strength_error": np.nan, "scale": 0.0, "scale_error": np.nan}
    mean["degrees_of_freedom"] = measured["degrees_of_freedom"].sum()
    mean["warm_pixels"] = rows["warm_pixels"].sum()
    mean["model_fits"] = rows["model_fits"].all()
    return QTable([mean])
