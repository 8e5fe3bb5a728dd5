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
    strength: tuple[float, float],
    sources: int,
    goodness: Goodness | None,
) -> QTable:
    """Return the row of one image; ``strength`` is the value and its error."""
    law = model.traps("parallel", amplifier).time_law
    scale = law.scale(date) if law else 1.0
    row = {
        "mjd": np.nan if date is None else date,
        "strength": strength[0],
        "strength_error": strength[1],
        "scale": strength[0] * scale,
        "scale_error": strength[1] * scale,
        "warm_pixels": sources,
    }
    if goodness is None:
        return QTable([row | dict(zip(GOODNESS, (np.nan, np.nan, np.nan, True), strict=True))])
    return QTable([row | stated(goodness, "parallel", model.name)])


def mean_strength(rows: QTable) -> QTable:
    """Return one row for the images of an epoch; a strength of 0 if they show no trails."""
    measured = rows[np.isfinite(rows["strength_error"])]
    mean = {name: np.mean((measured if len(measured) else rows)[name]) for name in rows.colnames}
    if len(measured):
        weights = np.asarray(measured["strength_error"]) ** -2
        for name in ("strength", "scale"):
            mean[name] = np.average(measured[name], weights=weights)
            error = np.sum(np.asarray(measured[f"{name}_error"]) ** -2) ** -0.5
            mean[f"{name}_error"] = max(error, METHOD_ERROR * mean[name])
    if not mean["strength"] > DETECTION * mean["strength_error"]:
        mean |= {"strength": 0.0, "strength_error": np.nan, "scale": 0.0, "scale_error": np.nan}
    mean["degrees_of_freedom"] = measured["degrees_of_freedom"].sum()
    mean |= {"warm_pixels": rows["warm_pixels"].sum(), "model_fits": rows["model_fits"].all()}
    return QTable([mean])
