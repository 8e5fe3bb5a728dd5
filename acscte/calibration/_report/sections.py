"""The text of a calibration's report, with a section for each stage that ran."""

import numpy as np
from astropy.table import QTable, Row
from matplotlib.figure import Figure

from ...models import TrapModel
from ...report import Report, Section, plot_trails
from ...symmetry import Goodness
from .._darks.columns import SIGNIFICANT
from .figures import (
    plot_columns,
    plot_losses,
    plot_nodes,
    plot_shadowing,
    plot_strength,
    trail_panels,
)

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
        add("strength", "Strength", text, plot_strength(tables["strength"], model))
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
            plot_trails(trail_panels(trails)),
        )
        if f"{direction}-density" not in tables:
            continue
        text = "The charge in the trails, against the pixel's intensity and its distance."
        add(
            f"{direction}-losses",
            f"{direction.title()} losses (Anderson & Bedin's Figs. 6 and 24)",
            text,
            plot_losses(trails, 49 if direction == "parallel" else 2),
        )
        text = "Open symbols are nodes that the data do not constrain. They are extrapolated."
        nodes = tables[f"{direction}-density"], tables[f"{direction}-profile"]
        add(
            f"{direction}-density",
            f"{direction.title()} trap density (Anderson & Bedin's Fig. 9)",
            text,
            plot_nodes(*nodes, direction, model),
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
        add("shadowing", "Shadowing (Anderson & Bedin's Fig. 7)", text, plot_shadowing(table))
    if (table := tables.get("columns")) is not None:
        scatter, significance = table.meta["scatter"], table.meta["significance"]
        text = (
            f"Columns differ by {scatter:.1%} rms, at {significance:.1f} sigma. The model "
            f"scales them from {SIGNIFICANT:g} sigma on."
        )
        add("columns", "Scatter between columns", text, plot_columns(table))
    return report
