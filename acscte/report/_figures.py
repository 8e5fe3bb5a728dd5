"""What the figures share."""

import numpy as np
from astropy.table import QTable, Table
from matplotlib.figure import Figure

from .._core.types import Array

# From the Okabe-Ito palette, which readers with any colour vision can tell apart.
BEFORE, AFTER, OTHER = "#D55E00", "#0072B2", "#009E73"


def new_figure(
    rows: int, columns: int, *, panel: tuple[float, float] = (3.0, 2.3), sharey: bool = False
) -> tuple[Figure, Array]:
    """Return a figure that needs no display, and its grid of axes."""
    size = (panel[0] * columns + 0.6, panel[1] * rows + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharey=sharey)


def plot_trails(profiles: dict[str, QTable]) -> Figure:
    """Draw a panel for each table of ``lag``, ``before``, ``after`` and their errors."""
    columns = min(len(profiles), 4)
    figure, axes = new_figure(-(-len(profiles) // columns), columns, panel=(2.6, 2.1))
    for panel in axes.flat[len(profiles) :]:
        panel.set_axis_off()
    for panel, (title, profile) in zip(axes.flat, profiles.items(), strict=False):
        table = Table(profile)
        panel.axhline(0, color="0.6", linewidth=0.8)
        for name, colour in (("before", BEFORE), ("after", AFTER)):
            errors = np.asarray(table[f"{name}_error"])
            panel.errorbar(table["lag"], table[name], errors, fmt=".-", color=colour, label=name)
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")
        panel.set_title(title, fontsize=9, parse_math=False)
    axes[0, 0].legend(fontsize=8)
    figure.supxlabel("pixels behind the source", fontsize=10)
    figure.supylabel("trail (electrons)", fontsize=10)
    return figure
