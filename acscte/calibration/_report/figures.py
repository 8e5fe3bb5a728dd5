"""The paper's figures, drawn from the tables of a calibration."""

from collections import Counter

import numpy as np
from astropy.table import QTable, Table
from matplotlib.figure import Figure

from ...detector import instrument_named
from ...models import TrapModel, labelled_traps, load_model
from ...report import AFTER, BEFORE, new_figure

_MOST_PANELS = 8


def _bins(trails: QTable) -> list[Table]:
    """Split a table of trails where the lags start again."""
    table = Table(trails)
    starts = np.flatnonzero(np.diff(table["lag"], prepend=np.inf) <= 0)
    return [table[a:b] for a, b in zip(starts, [*starts[1:], len(table)], strict=True)]


def _farthest(bins: list[Table]) -> list[Table]:
    limit = 0.8 * max(each["transfers"][0] for each in bins)
    return [each for each in bins if each["transfers"][0] >= limit]


def trail_panels(trails: QTable) -> dict[str, Table]:
    # The most precise bins, by brightness.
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
    # Other sources hide the first pixels of their own trails.
    bins = [each for each in bins if _kind(each) == "warm pixel"] or bins
    far = _farthest(bins)
    # Far down a faint trail there is only noise.
    totals = [np.sum((b["before"] * b["width"])[b["lag"] <= last]) for b in far]
    left.plot([b["intensity"][0] for b in far], totals, "o", color=BEFORE)
    left.set(xscale="log", yscale="log" if max(totals) > 0 else "linear")
    left.set(xlabel="peak (electrons)", ylabel=f"first {last} pixels of trail (electrons)")
    lag = Counter(b["lag"][0] for b in bins).most_common(1)[0][0]
    bins = [b for b in bins if b["lag"][0] == lag]
    intensity = [b["intensity"][0] for b in bins]
    points = right.scatter(
        [b["transfers"][0] for b in bins],
        [b["before"][0] for b in bins],
        c=intensity,
        norm="log",
        cmap="viridis",
    )
    right.set(xlabel="transfers", ylabel=f"pixel {lag:g} of trail (electrons)")
    figure.colorbar(points, label="peak (electrons)")
    return figure


def plot_nodes(density: QTable, profile: QTable, direction: str, model: TrapModel) -> Figure:
    figure, (axes,) = new_figure(1, 2, panel=(4.2, 3))
    labels = [
        ("packet (electrons)", "traps per electron"),
        ("lag (transfers)", "fraction released"),
    ]
    for panel, table, (x, y), label in zip(
        axes,
        map(Table, (density, profile)),
        [("charge", "trap_density"), ("lag", "release")],
        labels,
        strict=True,
    ):
        known = table[table["constrained"]]
        panel.loglog(table[x], table[y], "o-", color=AFTER, markerfacecolor="white")
        panel.errorbar(
            known[x], known[y], np.asarray(known[f"{y}_error"]), fmt="o", color=AFTER, zorder=3
        )
        panel.set(xlabel=label[0], ylabel=label[1])
    instrument, date = instrument_named(model.detector), model.meta["date"]
    if instrument and date and getattr(built_in := load_model(instrument.default_model), direction):
        traps = built_in.traps(direction, instrument.amplifiers[0])
        charge = np.asarray(density["charge"])
        expected = np.interp(np.log(charge), np.log(traps.charge), traps.trap_density)
        scale = traps.time_law.scale(date) if traps.time_law else 1
        axes[0].plot(charge, expected * scale, "k:", label=f"{built_in.name} on {date}")
        axes[0].legend(fontsize=8)
    return figure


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
