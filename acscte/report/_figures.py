"""What the figures share."""

from typing import Any

import numpy as np
from astropy.table import QTable, Table
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogFormatterSciNotation, NullLocator

from .._core.types import Array

# From the Okabe-Ito palette, which readers with any colour vision can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BEFORE = COLOURS[0]
AFTER = COLOURS[1]
OTHER = COLOURS[2]


class PaperFigure(Figure):
    """A figure that is saved as journals ask: with real fonts, and any pixels at 300 dpi."""

    def __init__(self, size: tuple[float, float]) -> None:
        super().__init__(figsize=size, layout="constrained")

    def savefig(self, *arguments: Any, **options: Any) -> None:
        _simplify_ticks(self)
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "savefig.dpi": 300}):
            super().savefig(*arguments, **options)


def _simplify_ticks(figure: Figure) -> None:
    for axis in (each for panel in figure.axes for each in (panel.xaxis, panel.yaxis)):
        # Plain numbers are easier to read than powers of ten, and far quicker to draw.
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
            low, high = sorted(axis.get_view_interval())
            if high > 100 * low:  # Decades are enough, and ticks take most of the time.
                axis.set_minor_locator(NullLocator())


def fix_layout(figure: Figure) -> None:
    """Lay a figure out for good. Otherwise matplotlib draws it twice each time it is saved."""
    if engine := figure.get_layout_engine():
        _simplify_ticks(figure)
        engine.execute(figure)
        with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)


def new_figure(
    rows: int, columns: int, *, panel: tuple[float, float] = (3.0, 2.3), sharey: bool = False
) -> tuple[Figure, Array]:
    """Return a figure that needs no display, and its grid of axes."""
    size = (panel[0] * columns + 0.6, panel[1] * rows + 0.6)
    figure = PaperFigure(size)
    axes = figure.subplots(rows, columns, squeeze=False, sharey=sharey)
    for each in axes.flat:
        each.set_prop_cycle(color=COLOURS)
    return figure, axes


def plot_trails(profiles: dict[str, QTable]) -> Figure:
    """Draw a panel for each table of ``lag``, ``before``, ``after`` and their errors."""
    columns = min(len(profiles), 4)
    figure, axes = new_figure(-(-len(profiles) // columns), columns, panel=(2.6, 2.1))
    for panel in axes.flat[len(profiles) :]:
        panel.set_axis_off()
    for panel, (title, profile) in zip(axes.flat, profiles.items(), strict=False):
        table = Table(profile)
        panel.axhline(0, color="0.6", linewidth=0.8)
        for name, colour, style in (("before", BEFORE, "o-"), ("after", AFTER, "s-")):
            errors = np.asarray(table[f"{name}_error"])
            panel.errorbar(
                table["lag"], table[name], errors, fmt=style, markersize=3, color=colour, label=name
            )
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.minorticks_off()
        panel.set_title(title, fontsize=9, parse_math=False)
    axes[0, 0].legend(fontsize=8)
    figure.supxlabel("pixels behind the source", fontsize=10)
    figure.supylabel("trail (electrons)", fontsize=10)
    return figure
