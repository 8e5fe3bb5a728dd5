"""The one-page report of a fit of stars."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from astropy.table import QTable, Table
from astropy.visualization import AsinhStretch, ImageNormalize
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogFormatter

from .._core.types import Array, Floats
from ..report import COLOURS, Report, Section, new_figure
from ._exposure_fit import ExposureFit, Preview
from ._shapes import DETECTED_SIGMA
from ._tables import apertures_in_words

_COLOURS = {"star": COLOURS[1], "extended": COLOURS[2], "sharp": COLOURS[0], "other": COLOURS[3]}
# With more exposures, the summary would no longer fit on a page.
_MOST_DESCRIBED = 4
_SHORT = EngFormatter(sep="")
_TEXT = (
    "Above: the richest part of an exposure with its fitted sources marked, and the same without "
    "them. Only cosmic rays, warm pixels, galaxies and stars that were not listed should remain. "
    "Below: stars have a sharpness of 0, and a good fit has a reduced chi squared of about 1 or "
    "less. Values beyond an axis are drawn at its end."
)


def photometry_report(
    fits: Sequence[ExposureFit], measurements: QTable, stars: QTable | None, exposures: QTable
) -> Report:
    """Return the report. ``stars`` is None unless the exposures were fitted as a visit."""
    summary = [f"{len(measurements):,} measurements. By quality: {_counted(measurements)}."]
    if stars is not None:
        summary.insert(0, f"{len(stars):,} sources. By quality: {_counted(stars)}.")
    summary += [f"Count rates and magnitudes in {each}." for each in apertures_in_words(fits)]
    summary += [fit.description for fit in fits[:_MOST_DESCRIBED]]
    if len(fits) > _MOST_DESCRIBED:
        summary.append(f"The table below has all the {len(fits)} exposures.")
    figure = photometry_figure(fits, measurements, stars)
    return Report(
        "Photometry",
        summary,
        sections=[Section("photometry", "The fits", _TEXT, exposures, figure)],
    )


def _counted(table: QTable) -> str:
    counts = Counter(table["quality"].tolist()).most_common()
    return ", ".join(f"{quality} {count:,}" for quality, count in counts)


def photometry_figure(
    fits: Sequence[ExposureFit], measurements: QTable, stars: QTable | None
) -> Figure:
    """Draw the images above, and the statistics of the fits below."""
    figure, axes = new_figure(2, 3, panel=(3.1, 2.9))
    rows = Table(measurements)
    shown = next(((n, fit) for n, fit in enumerate(fits, 1) if fit.preview), None)
    if shown and (preview := shown[1].preview):
        _draw_images(
            axes[0, :2], preview, rows[rows["exposure"] == shown[0]], shown[1].facts["name"]
        )
    else:
        axes[0, 0].set_axis_off()
        axes[0, 1].set_axis_off()
    flux = np.asarray(rows["flux_fit"])
    significance = flux / np.asarray(rows["flux_err"])
    _draw_counts(axes[0, 2], flux[significance > DETECTED_SIGMA])

    sources = rows if stars is None else Table(stars)
    of_sources = significance if stars is None else np.asarray(sources["signal_to_noise"])
    _draw_points(axes[1, 0], sources, of_sources, np.asarray(sources["sharpness"]).clip(-1.5, 1.5))
    axes[1, 0].set(xlabel="signal-to-noise", ylabel="sharpness", ylim=(-1.6, 1.6))
    _draw_points(axes[1, 1], rows, significance, np.asarray(rows["reduced_chi2"]).clip(0, 5))
    axes[1, 1].set(xlabel="signal-to-noise", ylabel="reduced chi squared", ylim=(0, 5.1))
    _draw_precision(axes[1, 2], rows, stars)
    if axes[1, 1].get_legend_handles_labels()[0]:
        axes[1, 1].legend(fontsize=8, markerscale=2, loc="upper right")
    return figure


def _by_colour(table: Table) -> dict[str, Array]:
    quality = np.asarray(table["quality"])
    named = np.where(np.isin(quality, list(_COLOURS)), quality, "other")
    return {name: named == name for name in _COLOURS if (named == name).any()}


def _draw_images(panels: Array, preview: Preview, rows: Table, name: str) -> None:
    left, bottom = np.subtract(preview.corner, 0.5)
    height, width = preview.pixels.shape
    is_known = np.isfinite(preview.without_stars)
    known = preview.without_stars[is_known] if is_known.any() else np.zeros(1)
    low, middle = np.percentile(known, [2, 50])
    norm = ImageNormalize(
        vmin=low, vmax=middle + 25 * (middle - low + 1), stretch=AsinhStretch(0.1)
    )
    images = {
        f"{name}, chip {preview.chip}": preview.pixels,
        "without the stars": preview.without_stars,
    }
    for panel, (title, image) in zip(panels, images.items(), strict=True):
        extent = (left, left + width, bottom, bottom + height)
        panel.imshow(
            image, origin="lower", cmap="gray_r", norm=norm, extent=extent, interpolation="none"
        )
        panel.set_title(title, fontsize=9, parse_math=False)
        panel.set(xlim=extent[:2], ylim=extent[2:], xlabel="x", ylabel="y")
    rows = rows[rows["chip"] == preview.chip]
    for quality, own in _by_colour(rows).items():
        x, y = rows["x_fit"][own], rows["y_fit"][own]
        panels[0].scatter(x, y, 70, facecolors="none", edgecolors=_COLOURS[quality], linewidths=0.7)


def _draw_counts(panel: Axes, flux: Floats) -> None:
    panel.set(xlabel="flux (electrons)", ylabel="detections")
    if len(flux):
        panel.hist(
            flux,
            np.geomspace(flux.min() / 1.1, flux.max() * 1.1, 25).tolist(),
            color=_COLOURS["star"],
        )
        _use_log_flux(panel)


def _use_log_flux(panel: Axes) -> None:
    panel.set_xscale("log")
    # Written out, 100,000 and 1,000,000 would run into each other.
    panel.xaxis.set_major_formatter(lambda flux, _: f"{flux:,g}" if flux < 1e4 else _SHORT(flux))
    panel.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))


def _draw_points(panel: Axes, table: Table, x: Floats, y: Floats) -> None:
    is_shown = (x > 1) & np.isfinite(y)
    for quality, own in _by_colour(table).items():
        own = own & is_shown
        panel.plot(
            x[own],
            y[own],
            ".",
            markersize=3,
            color=_COLOURS[quality],
            label=quality,
            rasterized=True,
        )
    if is_shown.any():
        panel.set_xscale("log")


def _draw_precision(panel: Axes, rows: Table, stars: QTable | None) -> None:
    """Draw the errors of single fits, and beside them how far a visit's fits really scatter."""
    good = rows[rows["quality"] == "star"]
    has_rates = stars is not None and any(name.startswith("count_rate") for name in stars.colnames)
    stem, column = ("count_rate", "count_rate") if has_rates else ("flux", "flux_fit")
    value = np.asarray(good[column])
    error = 100 * np.asarray(good[f"{stem}_err"]) / value
    label = "count rate (electrons a second)" if has_rates else "flux (electrons)"
    panel.set(xlabel=label, ylabel="per cent of the flux")
    if not len(good):
        return
    draw = partial(panel.plot, marker=".", linestyle="", markersize=2, rasterized=True)
    if stars is not None:
        own = Table(stars)[stars["quality"] == "star"]
        for name in dict.fromkeys(good["filter"].tolist()):
            mean = np.asarray(own[f"{stem}_{name}"])
            scatter = 100 * np.asarray(own[f"{stem}_scatter_{name}"])
            if (is_shown := (mean > 0) & (scatter > 0)).any():
                draw(mean[is_shown], scatter[is_shown] / mean[is_shown], label=f"scatter in {name}")
    draw(value, error, color="0.2", label="error of one fit")
    panel.set_yscale("log")
    _use_log_flux(panel)
    panel.legend(fontsize=8, markerscale=3, loc="lower left")
