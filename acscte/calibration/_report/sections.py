"""The text of a calibration's report, with a section for each stage that ran."""

import numpy as np
from astropy.table import QTable, Row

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
    if "strength" in tables:
        report.sections.append(_strength_section(tables["strength"], model))
    for direction in _PAPER_FIGURES:
        if len(tables.get(f"{direction}-trails", ())):
            report.sections.append(_trails_section(tables[f"{direction}-trails"], direction))
            if f"{direction}-density" in tables:
                report.sections += _fit_sections(tables, direction, model)
    if "shadowing" in tables:
        report.sections.append(_shadowing_section(tables["shadowing"]))
    if "columns" in tables:
        report.sections.append(_columns_section(tables["columns"]))
    return report


def _strength_section(table: QTable, model: TrapModel) -> Section:
    text = "The factor on the model that removes the trails, and that times its time law."
    return Section("strength", "Strength", text, table, plot_strength(table, model))


def _trails_section(trails: QTable, direction: str) -> Section:
    title = f"{direction.title()} trails (Anderson & Bedin's {_PAPER_FIGURES[direction]})"
    text = "The mean trails of the farthest sources, before and after the correction."
    if "kind" in trails.colnames:
        text += " Each is the pixels behind a source minus those ahead of it."
    return Section(f"{direction}-trails", title, text, trails, plot_trails(trail_panels(trails)))


def _fit_sections(tables: dict[str, QTable], direction: str, model: TrapModel) -> list[Section]:
    density = tables[f"{direction}-density"]
    profile = tables[f"{direction}-profile"]
    last_lag = 49 if direction == "parallel" else 2
    return [
        Section(
            f"{direction}-losses",
            f"{direction.title()} losses (Anderson & Bedin's Figs. 6 and 24)",
            "The charge in the trails, against the pixel's intensity and its distance.",
            None,
            plot_losses(tables[f"{direction}-trails"], last_lag),
        ),
        Section(
            f"{direction}-density",
            f"{direction.title()} trap density (Anderson & Bedin's Fig. 9)",
            "Open symbols are nodes that the data do not constrain. They are extrapolated.",
            density,
            plot_nodes(density, profile, direction, model),
        ),
        Section(
            f"{direction}-profile",
            f"{direction.title()} release profile",
            "At its nodes, as drawn above.",
            profile,
            None,
        ),
    ]


def _shadowing_section(table: QTable) -> Section:
    outcome = {
        "brightest": "their brightest pixel, as the model assumes",
        "sum": "the sum of their pixels, which the model cannot describe",
    }[table.meta["follows"]]
    title = "Shadowing (Anderson & Bedin's Fig. 7)"
    text = f"The trails of {table.meta['cosmic_rays']} two-pixel cosmic rays follow {outcome}."
    return Section("shadowing", title, text, table, plot_shadowing(table))


def _columns_section(table: QTable) -> Section:
    text = (
        f"Columns differ by {table.meta['scatter']:.1%} rms, at {table.meta['significance']:.1f} "
        f"sigma. The model scales them from {SIGNIFICANT:g} sigma on."
    )
    return Section("columns", "Scatter between columns", text, table, plot_columns(table))
