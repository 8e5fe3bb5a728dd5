"""Residuals against transfers, by brightness: their slopes, verdicts and figure."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from astropy import units as u
from astropy.stats import mad_std
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core.errors import CannotJudgeError
from .._core.types import Array, Floats, Record
from ..report import AFTER, BEFORE, new_figure
from ._result import REPORTED, fraction_remaining, judge

#: Around the fluxes of the paper's Fig. 17: 250, 630, 1500, 4000, 10000 and 25000 e-.
FLUX_EDGES = (160, 400, 1000, 2500, 6300, 16000, 40000, np.inf)
#: Slopes are given over this many transfers.
SPAN = 2000
#: What the numbers in a table of trends mean.
UNITS = (
    f"The columns before and after are changes per {SPAN:,} transfers: in magnitudes for a "
    "brightness, and in pixels for a position."
)
#: Of the stars in a bin of brightness.
FEWEST = 12
# In sigma.
_CLIP = 4.0
SHORTEST_LEVER = 20
_FOR_INFORMATION = {"verdict": REPORTED, "rule": "for information"}


@dataclass(frozen=True)
class Residuals:
    """One quantity for each source, before and after the correction."""

    quantity: str
    flux: Floats
    transfers: Floats
    before: Floats
    after: Floats
    #: Sources with the same label share a zero point.
    group: Array
    edges: tuple[float, ...] = FLUX_EDGES
    #: A published slope for a given flux, to show beside ours.
    expected: Callable[[float], float] | None = None
    is_judged: bool = True


@dataclass(frozen=True)
class Trend:
    """The fit to one bin: ``points`` are transfers, before and after, without zero points."""

    row: Record
    points: Floats


def fit_trends(*quantities: Residuals) -> list[Trend]:
    """Fit every bin that has enough sources."""
    trends = [
        trend
        for each in quantities
        for low, high in pairwise(each.edges)
        if (trend := _fit(each, low, high))
    ]
    if not trends:
        count = max(np.isfinite(each.before + each.after).sum() for each in quantities)
        raise CannotJudgeError(
            f"There are too few stars: {count} could be measured in both frames, and each bin "
            f"of brightness needs {FEWEST}, over a range of rows. Use a richer or larger field, "
            "or a longer star list."
        )
    return trends


def lever(transfers: Floats, group: Array) -> float:
    """Return the spread of the transfers within groups, from which alone a slope can come."""
    transfers = np.asarray(transfers)
    group = np.asarray(group)
    known = np.isfinite(transfers)
    parts = [transfers[known & (group == each)] for each in np.unique(group[known])]
    return float(np.sqrt(sum(part.var() * len(part) for part in parts) / max(known.sum(), 1)))


def _fit(data: Residuals, low: float, high: float) -> Trend | None:
    values = np.array([data.transfers, data.before, data.after], float)
    kept = (data.flux >= low) & (data.flux < high) & np.isfinite(values).all(axis=0)
    flux = np.asarray(data.flux)[kept]
    values = values[:, kept]
    group = np.asarray(data.group)[kept]
    design = np.column_stack([values[0] / SPAN, group[:, None] == np.unique(group)])
    used = np.ones(len(design), bool)
    for _ in range(5):  # Cosmic rays and blends are outliers before and after alike.
        if used.sum() < FEWEST or lever(values[0, used], group[used]) < SHORTEST_LEVER:
            return None
        inverse = np.linalg.pinv(design[used])
        solution = inverse @ values[1:, used].T
        scatter = values[1:].T - design @ solution
        fitted = used
        used = (np.abs(scatter) <= _CLIP * mad_std(scatter[used], axis=0) + 1e-9).all(axis=1)
    # The scatter grows with the transfers, so each source brings its own.
    errors = np.sqrt(inverse[0] ** 2 @ scatter[fitted] ** 2 / (1 - design.shape[1] / fitted.sum()))
    (before, after), typical = solution[0], float(np.median(flux))
    row = {
        "quantity": data.quantity,
        "flux": typical * u.electron,
        "sources": int(fitted.sum()),
        "before": before,
        "before_error": errors[0],
        "after": after,
        "after_error": errors[1],
        "remaining": fraction_remaining(before, errors[0], after),
        **(judge(before, errors[0], after, errors[1], low) if data.is_judged else _FOR_INFORMATION),
        "chiaberge": data.expected(typical) if data.expected else np.nan,
    }
    levelled = values[1:].T - design[:, 1:] @ solution[1:]
    return Trend(row, np.column_stack([values[0], levelled])[fitted].T)


def rows_of(trends: list[Trend]) -> list[Record]:
    """Return the rows of the table, without a column that none of them fills."""
    has_formula = any(np.isfinite(trend.row["chiaberge"]) for trend in trends)
    return [
        {k: v for k, v in trend.row.items() if has_formula or k != "chiaberge"} for trend in trends
    ]


def plot_trends(
    trends: list[Trend],
    x_label: str = "transfers",
    y_label: str = "short minus deep",
    extra_rows: int = 0,
) -> tuple[Figure, Array]:
    """Draw a column for each quantity, brightest first; also return any spare axes."""
    quantities = list(dict.fromkeys(trend.row["quantity"] for trend in trends))
    columns = [
        [trend for trend in trends if trend.row["quantity"] == each][::-1] for each in quantities
    ]
    height = max(map(len, columns))
    width = 4.4 if len(columns) < 3 else 2.9
    figure, axes = new_figure(height + extra_rows, len(columns), panel=(width, 1.55))
    for quantity, column, panels in zip(quantities, columns, axes[:height].T, strict=True):
        for panel, trend in zip(panels, column, strict=False):
            _draw(panel, trend)
        for panel in panels[len(column) :]:
            panel.set_axis_off()
        panels[0].set_title(quantity, fontsize=10)
        panels[len(column) - 1].set_xlabel(
            "serial transfers" if quantity.startswith("x") else x_label, fontsize=9
        )
    figure.supylabel(y_label, fontsize=10)
    labelled = {
        label: handle
        for panel in axes.flat
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(labelled.values(), labelled, loc="outside upper center", ncols=3, fontsize=9)
    return figure, axes[height:]


def _draw(panel: Axes, trend: Trend) -> None:
    row, (transfers, *values) = trend.row, trend.points
    ends = np.array([transfers.min(), transfers.max()])
    panel.axhline(0, color="0.6", linewidth=0.8)
    for name, colour, points in zip(("before", "after"), (BEFORE, AFTER), values, strict=True):
        panel.plot(transfers, points, ".", color=colour, markersize=2.5, alpha=0.4, rasterized=True)
        panel.plot(ends, row[name] * ends / SPAN, color=colour, label=name, zorder=3)
    if np.isfinite(row["chiaberge"]):
        panel.plot(
            ends,
            row["chiaberge"] * ends / SPAN,
            "k--",
            linewidth=1,
            label="Chiaberge et al. (2009)",
            zorder=4,
        )
    label = f"{row['flux'].value:,.0f} e-"
    panel.text(
        0.02,
        0.95,
        label,
        transform=panel.transAxes,
        va="top",
        fontsize=8,
        bbox={"fc": "white", "alpha": 0.7, "lw": 0, "pad": 1},
    )
    panel.tick_params(labelsize=8)
