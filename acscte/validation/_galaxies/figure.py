"""The galaxies' quantities against the transfers, with a column for each signal-to-noise."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ... import report
from ..._core.types import Floats, Mask
from .._trends import SPAN
from .estimates import QUANTITIES, Estimate, Ratio, levelled, mean, ratios, trend
from .sample import AFTER, BEFORE, TRUTH, Bin, Sample
from .verdict import LIMIT, UNBIASED

Bins = dict[Bin, Sample]
_LABELS = {"flux": "flux (fraction)", "size": "size (fraction)"}
_STEPS = 5
_FEWEST_IN_STEP = 5
# In transfers, so that the versions' error bars do not hide each other.
_NUDGE = 25


def plot_trends(bins: Bins, quantities: Sequence[str]) -> Figure:
    """Draw each version with its fitted line, which starts from zero at the register."""
    return _grid(bins, quantities, _draw_trends, "change from the register")


def plot_biases(bins: Bins) -> Figure:
    """Draw each version less the truth, and the limits."""
    return _grid(bins, QUANTITIES, _draw_biases, "change from the truth")


def _grid(
    bins: Bins, quantities: Sequence[str], draw: Callable[[Axes, Sample, str], None], y_label: str
) -> Figure:
    width = 2.8 if len(bins) > 1 else 4.4
    figure, axes = report.new_figure(len(quantities), len(bins), panel=(width, 1.8))
    for panels, quantity in zip(axes, quantities, strict=True):
        panels[0].set_ylabel(_LABELS.get(quantity, quantity))
        for panel, sample in zip(panels, bins.values(), strict=True):
            panel.axhline(0, color="0.6", linewidth=0.8)
            panel.tick_params(labelsize=8)
            draw(panel, sample, quantity)
    for panel, (bin_, sample) in zip(axes[0], bins.items(), strict=True):
        panel.set_title(f"S/N {bin_}: {len(sample):,} galaxies", fontsize=9)
    figure.supxlabel("transfers", fontsize=10)
    figure.supylabel(y_label, fontsize=10)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), fontsize=9)
    return figure


def _draw_trends(panel: Axes, sample: Sample, quantity: str) -> None:
    ends = np.array([0, sample.transfers.max()])
    for version in sample.versions:
        ratio = ratios(sample, version)[quantity]
        slope = trend(ratio, sample).value
        spans, above = levelled(ratio, sample)
        middles = sample.transfers / SPAN - spans
        from_register = Ratio(above + slope * middles * ratio.below, ratio.below)
        steps = _steps(sample.transfers)
        points = [mean(_part(from_register, step)) for step in steps]
        _draw_points(panel, sample, version, steps, points)
        panel.plot(ends, slope * ends / SPAN, color=_style(version)[0], linewidth=1)


def _draw_biases(panel: Axes, sample: Sample, quantity: str) -> None:
    panel.axhspan(-LIMIT, LIMIT, color="0.88", label="limit")
    truth = ratios(sample, TRUTH)[quantity]
    steps = _steps(sample.transfers)
    for version in sample.versions:
        ratio = ratios(sample, version)[quantity]
        points = [mean(_part(ratio, step)) - mean(_part(truth, step)) for step in steps]
        _draw_points(panel, sample, version, steps, points)


def _steps(transfers: Floats) -> list[Mask]:
    """Split the galaxies into equal ranges of transfers, and leave out those with too few."""
    edges = np.linspace(transfers.min(), transfers.max(), _STEPS + 1)
    number = np.digitize(transfers, edges[1:-1])
    return [number == n for n in range(_STEPS) if np.count_nonzero(number == n) >= _FEWEST_IN_STEP]


def _part(ratio: Ratio, step: Mask) -> Ratio:
    return Ratio(ratio.above[step], ratio.below[step])


def _draw_points(
    panel: Axes, sample: Sample, version: str, steps: list[Mask], points: list[Estimate]
) -> None:
    nudge = _NUDGE * (sample.versions.index(version) - 1)
    colour, marker = _style(version)
    panel.errorbar(
        [sample.transfers[step].mean() + nudge for step in steps],
        [point.value for point in points],
        [point.error(sample.patch[step]) for point, step in zip(points, steps, strict=True)],
        linestyle="none",
        markersize=3.5,
        label=version,
        color=colour,
        marker=marker,
    )


def _style(version: str) -> tuple[str, str]:
    if version == BEFORE:
        return report.BEFORE, "o"
    return (report.AFTER, "s") if version in (AFTER, UNBIASED) else (report.OTHER, "^")
