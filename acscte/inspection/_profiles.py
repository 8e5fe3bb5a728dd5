"""The trails that an inspection shows."""

from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.table import QTable, vstack

from ..symmetry import DISTANCES, KINDS
from ._outcome import Outcome

_PANELS = 3
_FEWEST = 8
# Bins of at least this many sources are shown first.
_PLENTY = 40


def far_trails(outcomes: Sequence[Outcome]) -> QTable:
    """Return the mean trails, in the far half of the rows, of the families that show them best."""
    fit = outcomes[0].fit
    asymmetry = fit.asymmetry
    sources = fit.asymmetry.sources
    versions = {"before": fit.before}
    for name, outcome in zip(("after", "other"), outcomes, strict=False):
        versions[name] = asymmetry.pixels(outcome.images)
    # Cosmic rays that struck during readout get too much of any right correction.
    change = versions["after"] - fit.before
    versions["expected"] = change - asymmetry.expected(change)
    values = {name: np.ma.masked_invalid(asymmetry.of(each)) for name, each in versions.items()}
    tables = []
    for family in range(asymmetry.families):
        own = (sources.family == family) & (sources.distance >= DISTANCES / 2)
        count = values["before"][own].count(axis=0)
        if not (known := count >= _FEWEST).any():
            continue
        table = QTable({"lag": asymmetry.lags[known], "sources": count[known]})
        table.add_column(KINDS[sources.kind[own][0]], 0, "kind")
        table.add_column(float(sources.peak[own].mean()) * u.electron, 1, "intensity")
        for name, each in values.items():
            kept = each[own][:, known]
            table[name] = kept.mean(axis=0).filled(np.nan) * u.electron
            table[f"{name}_error"] = (
                kept.std(axis=0).filled(np.nan) / count[known] ** 0.5 * u.electron
            )
        tables.append(table)
    tables.sort(key=_clarity)
    shown = sorted(tables[-_PANELS:], key=lambda each: each["intensity"][0])
    return vstack(shown) if shown else QTable(names=("kind", "intensity", "lag", "sources"))


def _clarity(trail: QTable) -> tuple[bool, float]:
    """Rank a family by its precision; stars last, since their PSF may be lopsided."""
    precision = trail["intensity"].value[0] ** 0.5 * np.sum(trail["sources"] / trail["lag"])
    return trail["kind"][0] != "star" and trail["sources"].max() >= _PLENTY, precision
