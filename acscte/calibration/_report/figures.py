"""The paper's figures, drawn from the tables of a calibration."""

from collections import Counter
from itertools import pairwise

import numpy as np
from astropy.table import QTable, Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._core import checks
from ..._core.types import Floats
from ...detector import instrument_named
from ...models import TrapModel, is_too_early, labelled_traps, load_model
from ...report import AFTER, BEFORE, new_figure

_MOST_PANELS = 8


def _bins(trails: QTable) -> list[Table]:
    """Split a table of trails where the lags start again."""
    table = Table(trails)
    starts = np.flatnonzero(np.diff(table["lag"], prepend=np.inf) <= 0)
    return [table[start:stop] for start, stop in pairwise([*starts, len(table)])]


def _farthest(bins: list[Table]) -> list[Table]:
    limit = 0.8 * max(each["transfers"][0] for each in bins)
    return [each for each in bins if each["transfers"][0] >= limit]


def trail_panels(trails: QTable) -> dict[str, Table]:
    """Return the most significant of the farthest bins by their titles, faintest first."""
    bins = sorted(_farthest(_bins(trails)), key=_significance)[-_MOST_PANELS:]
    bins.sort(key=lambda each: each["intensity"][0])
    title = "{}s of {:,.0f} e-\n{:.0f} transfers"
    return {
        title.format(_kind(each), each["intensity"][0], each["transfers"][0]): each for each in bins
    }


def _kind(trail: Table) -> str:
    return trail["kind"][0] if "kind" in trail.colnames else "warm pixel"


def _significance(trail: Table) -> float:
    return float(np.sum((trail["before"] / np.maximum(trail["before_error"], 1e-3))[:6]))


def plot_losses(trails: QTable, last: int) -> Figure:
    figure, ((left, right),) = new_figure(1, 2, panel=(4.2, 3))
    bins = _bins(trails)
    # Stars and cosmic rays cover the first pixels of their own trails, so warm pixels are better.
    bins = [each for each in bins if _kind(each) == "warm pixel"] or bins
    far = _farthest(bins)
    # Far down a faint trail there is only noise.
    totals = [np.sum((each["before"] * each["width"])[each["lag"] <= last]) for each in far]
    left.plot([each["intensity"][0] for each in far], totals, "o", color=BEFORE)
    left.set(xscale="log", yscale="log" if max(totals) > 0 else "linear")
    left.set(xlabel="peak (electrons)", ylabel=f"first {last} pixels of trail (electrons)")
    lag = Counter(each["lag"][0] for each in bins).most_common(1)[0][0]
    bins = [each for each in bins if each["lag"][0] == lag]
    intensity = [each["intensity"][0] for each in bins]
    points = right.scatter(
        [each["transfers"][0] for each in bins],
        [each["before"][0] for each in bins],
        c=intensity,
        norm="log",
        cmap="viridis",
    )
    right.set(xlabel="transfers", ylabel=f"pixel {lag:g} of trail (electrons)")
    figure.colorbar(points, label="peak (electrons)")
    return figure


def plot_nodes(density: QTable, profile: QTable, direction: str, model: TrapModel) -> Figure:
    figure, ((left, right),) = new_figure(1, 2, panel=(4.2, 3))
    _draw_nodes(left, Table(density), "charge", "trap_density")
    left.set(xlabel="packet (electrons)", ylabel="traps per electron")
    _draw_nodes(right, Table(profile), "lag", "release")
    right.set(xlabel="lag (transfers)", ylabel="fraction released")
    _draw_built_in(left, np.asarray(density["charge"]), direction, model)
    return figure


def _draw_nodes(panel: Axes, table: Table, x: str, y: str) -> None:
    known = table[table["constrained"]]
    panel.loglog(table[x], table[y], "o-", color=AFTER, markerfacecolor="white")
    errors = np.asarray(known[f"{y}_error"])
    panel.errorbar(known[x], known[y], errors, fmt="o", color=AFTER, zorder=3)


def _draw_built_in(panel: Axes, charge: Floats, direction: str, model: TrapModel) -> None:
    """Add the density of the instrument's own model at that date, if there is one."""
    instrument = instrument_named(model.detector)
    date = model.meta["date"]
    if not (instrument and date):
        return
    built_in = load_model(instrument.default_model)
    if not getattr(built_in, direction) or is_too_early(built_in, checks.mjd("date", date)):
        return
    traps = built_in.traps(direction, instrument.amplifiers[0])
    expected = np.interp(np.log(charge), np.log(traps.charge), traps.trap_density)
    scale = traps.time_law.scale(date) if traps.time_law else 1
    panel.plot(charge, expected * scale, "k:", label=f"{built_in.name} on {date}")
    panel.legend(fontsize=8)


def plot_shadowing(shadowing: QTable) -> Figure:
    figure, ((panel,),) = new_figure(1, 1, panel=(5, 3))
    table = Table(shadowing)
    panel.errorbar(
        table["lag"],
        table["trail"],
        np.asarray(table["trail_error"]),
        fmt="ko",
        label="cosmic rays",
    )
    panel.plot(
        table["lag"], table["brightest"], color=AFTER, label="warm pixels like the brightest pixel"
    )
    panel.plot(table["lag"], table["sum"], "--", color=BEFORE, label="warm pixels like the sum")
    panel.set(xlabel="pixels behind the peak", ylabel="trail (electrons)")
    panel.legend(fontsize=8)
    return figure


def plot_columns(table: QTable) -> Figure:
    figure, ((panel,),) = new_figure(1, 1, panel=(5, 3))
    edges = np.linspace(-0.4, 0.4, 41)
    panel.hist(np.asarray(table["excess"]), edges, color=BEFORE, label="measured, with noise")
    panel.hist(
        np.asarray(table["scale"]) - 1, edges, histtype="step", color=AFTER, label="best estimate"
    )
    panel.set(xlabel="excess of traps in a column (fraction)", ylabel="columns")
    panel.legend(fontsize=8)
    return figure


def plot_strength(table: QTable, model: TrapModel) -> Figure | None:
    law = next(traps for _, traps in labelled_traps(model)).time_law
    if len(table) < 2 or law is None:
        return None
    figure, ((panel,),) = new_figure(1, 1, panel=(5, 3))
    panel.errorbar(table["mjd"], table["scale"], np.nan_to_num(table["scale_error"]), fmt="ko")
    panel.plot(law.dates, law.scales, color=AFTER)
    panel.set(xlabel="MJD (days)", ylabel="scale of the trap density")
    return figure
