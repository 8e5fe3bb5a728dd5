"""The figure of an inspection."""

from collections.abc import Sequence

import numpy as np
from astropy.table import QTable, Table
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure, SubFigure
from scipy.ndimage import uniform_filter1d

from .._core.types import Floats
from ..models import TimeLaw
from ..report import AFTER, BEFORE, OTHER, PaperFigure
from ..steps import MeasuredStrength
from ..symmetry import Region
from ._outcome import Outcome

_STAMP = 80
# What a right correction leaves is drawn if it is over this share of the trail.
_LEAST_EXPECTED = 0.05
_MJD_2000 = 51544.0
# In days.
_YEAR = 365.25


def draw(
    regions: Sequence[Region],
    outcomes: Sequence[Outcome],
    trails: QTable,
    strengths: tuple[float, MeasuredStrength],
    law: TimeLaw | None,
) -> Figure:
    """Draw the stamps, the trails, and the strength that was used and measured."""
    figure = PaperFigure((10.5, 8.4 if len(outcomes) == 1 else 6.4))
    grid = figure.add_gridspec(2, height_ratios=(2.2 if len(outcomes) == 1 else 1.5, 1))
    top, bottom = map(figure.add_subfigure, (grid[0], grid[1]))
    _draw_stamps(top, regions, outcomes)
    table = Table(trails)
    peaks = np.unique(table["intensity"])
    *panels, last = bottom.subplots(1, max(len(peaks), 1) + 1)
    if not len(peaks):
        panels[0].set_axis_off()
        panels[0].text(0.5, 0.5, "Too few bright pixels\nto show trails", ha="center")
    for panel, peak in zip(panels, peaks, strict=False):
        _draw_trail(panel, table[table["intensity"] == peak])
    if len(peaks):
        panels[0].set_ylabel("behind minus ahead (e-)")
        max(panels, key=lambda panel: len(panel.lines)).legend(fontsize=8)
    _draw_strength(last, *strengths, law)
    return figure


def _draw_stamps(figure: SubFigure, regions: Sequence[Region], outcomes: Sequence[Outcome]) -> None:
    n = int(np.argmax([each.rows_skipped + len(each.charge) for each in regions]))
    region = regions[n]
    after = outcomes[0].images[n]
    images = {"before": region.charge, "after": after}
    differences = {"after minus before": (after, region.charge)}
    for other in outcomes[1:]:
        images["the other"] = other.images[n]
        differences["after minus the other"] = after, other.images[n]
    height = min(max(len(after) // 2, 1), _STAMP)
    width = min(after.shape[1], _STAMP)
    # Clear of the edges, where overscan rows may be.
    margin = min(24, max(len(after) // 2 - height, 0))
    bands = {"far from": len(after) - height - margin, "near": margin}
    far = np.s_[bands["far from"] : bands["far from"] + height]
    noise = max(region.noise, 1.0)
    moved = np.minimum(np.abs(after[far] - region.charge[far]), 10 * noise).sum(axis=0)
    left = int(
        np.argmax(uniform_filter1d(moved, width, origin=-(width // 2))[: len(moved) - width + 1])
    )
    grey = AsinhNorm(3 * noise, vmin=-2 * noise, vmax=40 * noise)
    signed = AsinhNorm(2 * noise, vmin=-30 * noise, vmax=30 * noise)
    axes = figure.subplots(2, len(images) + len(differences), sharex=True, sharey="row")
    for row, (place, first) in zip(axes, bands.items(), strict=True):
        view = np.s_[first : first + height, left : left + width]
        lowest = region.rows_skipped + first + 0.5
        extent = (left + 0.5, left + width + 0.5, lowest, lowest + height)
        style = {"origin": "lower", "interpolation": "nearest", "extent": extent}
        sky = np.median(region.charge[view])
        for panel, image in zip(row, images.values(), strict=False):
            shown = panel.imshow(image[view] - sky, cmap="gray", norm=grey, **style)
        for panel, (one, other_image) in zip(row[len(images) :], differences.values(), strict=True):
            changed = panel.imshow(
                one[view] - other_image[view], cmap="RdBu_r", norm=signed, **style
            )
        row[0].set_ylabel(f"transfers\n({place} the register)")
    for panel, title in zip(axes[0], [*images, *differences], strict=True):
        panel.set_title(title, fontsize=10)
    figure.supxlabel("column, counted from the amplifier", fontsize=10)
    step = float(f"{3 * noise:.0e}")
    bars = (
        (shown, axes[:, : len(images)], "above the sky (e-)", [0, step, 3 * step, 10 * step]),
        (changed, axes[:, len(images) :], "difference (e-)", [-5 * step, -step, 0, step, 5 * step]),
    )
    for picture, beside, label, ticks in bars:
        figure.colorbar(
            picture, ax=beside, label=label, ticks=ticks, format="%g", aspect=40
        ).minorticks_off()


def _draw_trail(panel: Axes, trail: Table) -> None:
    panel.axhline(0, color="0.6", linewidth=0.8)
    styles = {"before": (BEFORE, "o-"), "after": (AFTER, "s-"), "other": (OTHER, "^--")}
    for name, (colour, style) in styles.items():
        if name in trail.colnames:
            lag, mean, error = (np.asarray(trail[each]) for each in ("lag", name, f"{name}_error"))
            panel.errorbar(lag, mean, error, fmt=style, markersize=3, color=colour, label=name)
    expected = np.asarray(trail["expected"])
    if np.abs(expected).max() > _LEAST_EXPECTED * np.abs(np.asarray(trail["before"])).max():
        panel.plot(np.asarray(trail["lag"]), expected, ":", color="0.2", label="if right")
    panel.set(xscale="log", xlabel="pixels from the peak")
    panel.set_xticks([1, 3, 10, 30], ["1", "3", "10", "30"])
    panel.minorticks_off()
    title = (
        f"{trail['sources'].max():,} far {trail['kind'][0]}s\nof {trail['intensity'][0]:,.0f} e-"
    )
    panel.set_title(title, fontsize=10)


def _years(dates: Floats) -> Floats:
    return 2000 + (dates - _MJD_2000) / _YEAR


def _draw_strength(
    panel: Axes, used: float, measured: MeasuredStrength, law: TimeLaw | None
) -> None:
    each = measured.exposures
    assert each is not None
    dates = np.asarray(each["mjd"])
    year = 0.0
    scale = 1.0
    years: Floats = np.zeros(len(each))
    scales = np.ones(len(each))
    if law is None or np.isnan(dates).any():
        panel.axhline(1, color="0.4", label="model")
        panel.set(xticks=[], ylabel="strength")
    else:
        years = _years(dates)
        scales = np.array([law.scale(date) for date in dates])
        year = years.mean()
        scale = law.scale(dates.mean())
        span = np.linspace(law.dates[0], dates.max() + 2 * _YEAR, 50)
        panel.plot(_years(span), [law.scale(date) for date in span], color="0.4", label="time law")
        panel.set(xlabel="year", ylabel="scale of the trap density")
        panel.locator_params("x", nbins=4, integer=True)
    panel.plot(
        year, used * scale, "s", color=AFTER, markerfacecolor="none", markersize=9, label="used"
    )
    if len(each) > 1:
        panel.plot(years, each["strength"] * scales, "x", color="0.5", markersize=4, label="each")
    if np.isfinite(measured.error):
        value = measured.value * scale
        error = measured.error * scale
        panel.errorbar(year, value, error, fmt="o", markersize=4, color=BEFORE, label="measured")
    panel.update_datalim([(year, 0), (year, 1.2 * used * scale)])
    panel.autoscale_view()
    ratio = f":\nmeasured / model = {measured.value:.2f}" if np.isfinite(measured.error) else ""
    panel.set_title(f"strength{ratio}", fontsize=10)
    panel.legend(fontsize=8)
