"""The report of a calibration, with the paper's figures."""

from typing import Any

import numpy as np
from astropy.table import QTable, Table
from matplotlib.figure import Figure

from ..models import DEFAULT_MODEL, TrapModel, load_model
from ..report import AFTER, BEFORE, Report, Section, new_figure, plot_trails
from ._columns import SIGNIFICANT

_MOST_PANELS = 8
_PAPER_FIGURES = {"parallel": "Figs. 5 and 10", "serial": "Fig. 25"}


def build_report(model: TrapModel, tables: dict[str, QTable], notes: list[str]) -> Report:
    """Return a section for each stage that ran."""
    frames, date = model.meta["frames"], model.meta["date"]
    summary = [
        f"Made by {model.meta['source']}, from {len(frames)} frame(s)"
        f"{f' around {date}' if date else ''}: {', '.join(frames)}.",
        "Vanishing trails show that the model fits these warm pixels. Whether it restores "
        "stars is tested by 'acscte validate'.",
        *notes,
    ]
    report = Report(f"Calibration of the model {model.name}", summary)

    def add(
        name: str, title: str, text: str, figure: Figure | None, table: str | None = None
    ) -> None:
        report.sections.append(Section(name, title, text, tables.get(table or name), figure))

    if "strength" in tables:
        text = "The factor on the model that removes the trails, and that times its time law."
        add("strength", "Strength", text, _plot_strength(tables["strength"], model))
    for direction, figures in _PAPER_FIGURES.items():
        if (trails := tables.get(f"{direction}-trails")) is None:
            continue
        text = "The mean trails of the farthest warm pixels, before and after the correction."
        add(
            f"{direction}-trails",
            f"{direction.title()} trails ({figures})",
            text,
            plot_trails(_panels(trails)),
        )
        if f"{direction}-density" not in tables:
            continue
        text = "The charge in the trails, against the pixel's intensity and its distance."
        add(
            f"{direction}-losses",
            f"{direction.title()} losses (Figs. 6 and 24)",
            text,
            _plot_losses(trails, 49 if direction == "parallel" else 2),
        )
        text = "Open symbols are nodes that the data do not constrain: they continue the others."
        nodes = tables[f"{direction}-density"], tables[f"{direction}-profile"]
        add(
            f"{direction}-density",
            f"{direction.title()} trap density (Fig. 9)",
            text,
            _plot_nodes(*nodes, direction, model),
        )
        add(
            f"{direction}-profile",
            f"{direction.title()} release profile",
            "At its nodes, as drawn above.",
            None,
        )
    if (table := tables.get("shadowing")) is not None:
        outcome = {
            "brightest": "their brightest pixel, as the model assumes",
            "sum": "the sum of their pixels, which the model cannot describe",
        }[table.meta["follows"]]
        text = f"The trails of {table.meta['cosmic_rays']} two-pixel cosmic rays follow {outcome}."
        add("shadowing", "Shadowing (Fig. 7)", text, _plot_shadowing(table))
    if (table := tables.get("columns")) is not None:
        scatter, significance = table.meta["scatter"], table.meta["significance"]
        text = (
            f"Columns differ by {scatter:.1%} rms, at {significance:.1f} sigma. The model "
            f"scales them from {SIGNIFICANT:g} sigma on."
        )
        add("columns", "Scatter between columns", text, _plot_columns(table))
    return report


def _bins(trails: QTable) -> list[Table]:
    """Split a table of trails where the lags start again."""
    table = Table(trails)
    starts = np.flatnonzero(np.diff(table["lag"], prepend=np.inf) <= 0)
    return [table[a:b] for a, b in zip(starts, [*starts[1:], len(table)], strict=True)]


def _farthest(bins: list[Table]) -> list[Table]:
    limit = 0.8 * max(each["transfers"][0] for each in bins)
    return [each for each in bins if each["transfers"][0] >= limit]


def _panels(trails: QTable) -> dict[str, Any]:
    bins = _farthest(_bins(trails))
    chosen = np.unique(np.linspace(0, len(bins) - 1, _MOST_PANELS).round().astype(int))
    return {
        f"{bins[n]['intensity'][0]:,.0f} e-, {bins[n]['transfers'][0]:.0f} transfers": bins[n]
        for n in chosen
    }


def _plot_losses(trails: QTable, last: int) -> Figure:
    figure, ((left, right),) = new_figure(1, 2, panel=(4.2, 3))
    bins = _bins(trails)
    far = _farthest(bins)
    # Far down a faint trail there is only noise.
    totals = [np.sum((b["before"] * b["width"])[b["lag"] <= last]) for b in far]
    left.loglog([b["intensity"][0] for b in far], totals, "o", color=BEFORE)
    left.set(xlabel="warm pixel (electrons)", ylabel=f"first {last} pixels of trail (electrons)")
    intensity = [b["intensity"][0] for b in bins]
    points = right.scatter(
        [b["transfers"][0] for b in bins], [b["before"][0] for b in bins], c=intensity, norm="log"
    )
    right.set(xlabel="transfers", ylabel="first pixel of trail (electrons)")
    figure.colorbar(points, label="warm pixel (electrons)")
    return figure


def _plot_nodes(density: QTable, profile: QTable, direction: str, model: TrapModel) -> Figure:
    figure, (axes,) = new_figure(1, 2, panel=(4.2, 3))
    labels = [("packet (electrons)", "traps per electron"), ("transfers later", "share released")]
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
    built_in, date = load_model(DEFAULT_MODEL), model.meta["date"]
    if model.detector == built_in.detector and date:
        traps = built_in.traps(direction)
        charge = np.asarray(density["charge"])
        expected = np.interp(np.log(charge), np.log(traps.charge), traps.trap_density)
        scale = traps.time_law.scale(date) if traps.time_law else 1
        axes[0].plot(charge, expected * scale, "k:", label=f"{built_in.name} on {date}")
        axes[0].legend(fontsize=8)
    return figure


def _plot_shadowing(shadowing: QTable) -> Figure:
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
    panel.set(xlabel="pixels behind", ylabel="trail (electrons)")
    panel.legend(fontsize=8)
    return figure


def _plot_columns(table: QTable) -> Figure:
    figure, ((panel,),) = new_figure(1, 1, panel=(5, 3))
    edges = np.linspace(-0.4, 0.4, 41)
    panel.hist(np.asarray(table["excess"]), edges, color=BEFORE, label="measured, with noise")
    panel.hist(
        np.asarray(table["scale"]) - 1, edges, histtype="step", color=AFTER, label="best estimate"
    )
    panel.set(xlabel="excess of traps in a column", ylabel="columns")
    panel.legend(fontsize=8)
    return figure


def _plot_strength(table: QTable, model: TrapModel) -> Figure | None:
    law = next(traps for _, traps in model._labelled_traps()).time_law
    if len(table) < 2 or law is None:
        return None
    figure, ((panel,),) = new_figure(1, 1, panel=(5, 3))
    panel.errorbar(table["mjd"], table["scale"], np.nan_to_num(table["scale_error"]), fmt="ko")
    panel.plot(law.dates, law.scales, color=AFTER)
    panel.set(xlabel="MJD", ylabel="scale of the trap density")
    return figure
