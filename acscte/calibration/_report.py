"""The report of a calibration, with the paper's figures."""

from collections import Counter

import numpy as np
from astropy.table import QTable, Row, Table
from matplotlib.figure import Figure

from ..detector import instrument_named
from ..models import TrapModel, labelled_traps, load_model
from ..report import AFTER, BEFORE, Report, Section, new_figure, plot_trails
from ..symmetry import Goodness
from ._columns import SIGNIFICANT

_MOST_PANELS = 8
_PAPER_FIGURES = {"parallel": "Figs. 5 and 10", "serial": "Fig. 25"}


def findings(tables: dict[str, QTable]) -> list[str]:
    """State each fit's goodness, and each strength."""

    def goodness(row: Row) -> str:
        freedom = row["degrees_of_freedom"]
        text = Goodness(row["reduced_chi_squared"] * freedom, freedom, row["unexplained"])
        return f"{text}.{'' if row['model_fits'] else ' The model cannot describe these trails.'}"

    lines = [
        f"{row['direction'].title()} fit: {goodness(row)}" for row in tables.get("goodness", ())
    ]
    for row in tables.get("strength", ()):
        found = f"strength {row['strength']:.3f} +- {row['strength_error']:.3f}; {goodness(row)}"
        date = f"MJD {row['mjd']:.1f}" if np.isfinite(row["mjd"]) else "No date"
        lines.append(f"{date}: {found if row['strength'] else 'no measurable trails.'}")
    return lines


def build_report(model: TrapModel, tables: dict[str, QTable], notes: list[str]) -> Report:
    """Return a section for each stage that ran."""
    frames, date, method = (model.meta[name] for name in ("frames", "date", "method"))
    summary = [
        f"Made by {model.meta['source']}, by the method {method}, from {len(frames)} file(s)"
        f"{f' around {date}' if date else ''}: {', '.join(frames)}.",
        *findings(tables),
        "Vanishing trails show that the model fits these frames. Whether it restores "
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
        if not len(trails := tables.get(f"{direction}-trails", ())):
            continue
        text = "The mean trails of the farthest sources, before and after the correction."
        if "kind" in trails.colnames:
            text += " Each is the pixels behind a source minus those ahead of it."
        add(
            f"{direction}-trails",
            f"{direction.title()} trails (Anderson & Bedin's {figures})",
            text,
            plot_trails(_panels(trails)),
        )
        if f"{direction}-density" not in tables:
            continue
        text = "The charge in the trails, against the pixel's intensity and its distance."
        add(
            f"{direction}-losses",
            f"{direction.title()} losses (Anderson & Bedin's Figs. 6 and 24)",
            text,
            _plot_losses(trails, 49 if direction == "parallel" else 2),
        )
        text = "Open symbols are nodes that the data do not constrain. They are extrapolated."
        nodes = tables[f"{direction}-density"], tables[f"{direction}-profile"]
        add(
            f"{direction}-density",
            f"{direction.title()} trap density (Anderson & Bedin's Fig. 9)",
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
        add("shadowing", "Shadowing (Anderson & Bedin's Fig. 7)", text, _plot_shadowing(table))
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


def _panels(trails: QTable) -> dict[str, Table]:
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


def _plot_losses(trails: QTable, last: int) -> Figure:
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


def _plot_nodes(density: QTable, profile: QTable, direction: str, model: TrapModel) -> Figure:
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
    panel.set(xlabel="pixels behind the peak", ylabel="trail (electrons)")
    panel.legend(fontsize=8)
    return figure


def _plot_columns(table: QTable) -> Figure:
    figure, ((panel,),) = new_figure(1, 1, panel=(5, 3))
    edges = np.linspace(-0.4, 0.4, 41)
    panel.hist(np.asarray(table["excess"]), edges, color=BEFORE, label="measured, with noise")
    panel.hist(
        np.asarray(table["scale"]) - 1, edges, histtype="step", color=AFTER, label="best estimate"
    )
    panel.set(xlabel="excess of traps in a column (fraction)", ylabel="columns")
    panel.legend(fontsize=8)
    return figure


def _plot_strength(table: QTable, model: TrapModel) -> Figure | None:
    law = next(traps for _, traps in labelled_traps(model)).time_law
    if len(table) < 2 or law is None:
        return None
    figure, ((panel,),) = new_figure(1, 1, panel=(5, 3))
    panel.errorbar(table["mjd"], table["scale"], np.nan_to_num(table["scale_error"]), fmt="ko")
    panel.plot(law.dates, law.scales, color=AFTER)
    panel.set(xlabel="MJD (days)", ylabel="scale of the trap density")
    return figure
