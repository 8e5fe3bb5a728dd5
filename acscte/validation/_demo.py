"""The demonstration: a small field, trailed trap by trap and then corrected."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.table import QTable
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

from .._core.atomic import atomic_write, check_writable
from .._core.types import Floats, Record
from ..report import AFTER, BEFORE, PaperFigure
from ..simulation import make_field, simulate_exposure
from ..sources import stamps
from ..steps import correct_cte

_COLUMNS = 256
_SKY = 40
_DATE = "2020-01-01"
_VIEW = np.s_[1890:2040, 40:190]
_FAR = 1500
_NAMES = ("demo_flt.fits", "demo_flc.fits", "demo.png")


def run_demo(folder: Path, *, overwrite: bool) -> Iterator[str]:
    """Write the files, and yield the lines to print."""
    folder.mkdir(parents=True, exist_ok=True)
    trailed, corrected, picture = paths = [folder / name for name in _NAMES]
    for path in paths:
        check_writable(path, overwrite=overwrite)
    yield f"Simulating a star field of {_DATE[:4]} trap by trap (a first run also compiles)..."
    field = make_field(columns=_COLUMNS, stars=1000, galaxies=10, rates=(2, 300), seed=3)
    simulated = simulate_exposure(
        field,
        pipeline=True,
        columns=_COLUMNS,
        date=_DATE,
        sky=_SKY,
        exposure_time=200,
        cosmic_rays=0,
    )
    exposure = simulated.exposure
    truth = simulated.truth
    exposure.write(trailed, overwrite=overwrite)
    before = exposure.chips[2].data
    exposure.chips = {number: correct_cte(ccd) for number, ccd in exposure.chips.items()}
    exposure.write(corrected, overwrite=overwrite)
    after = exposure.chips[2].data
    scene = simulated.scene[2].data

    far = truth[
        (truth["chip"] == 2)
        & (truth["y"] > _FAR)
        & (truth["y"] < 2010)
        & (abs(truth["x"] - _COLUMNS / 2) < _COLUMNS / 2 - 4)
    ]
    stars = far[far["kind"] == "star"]
    yield f"\nFlux in 5 x 5 pixels against the truth, for stars after over {_FAR} transfers:"
    yield f"{'electrons':>18}{'stars':>7}{'lost':>8}{'recovered':>11}{'left':>8}"
    for low, high in ((400, 2000), (2000, 10000), (10000, 60000)):
        own = stars[(stars["flux"].value >= low) & (stars["flux"].value < high)]
        true, old, new = (
            stamps(image, own["x"], own["y"], 2).sum(axis=(1, 2))
            for image in (scene, before, after)
        )
        total = (true - 25 * np.median(scene)).sum()
        lost = (true - old).sum() / total
        left = (true - new).sum() / total
        label = f"{low:,} to {high:,}"
        yield f"{label:>18}{len(own):>7}{lost:>8.1%}{lost - left:>11.1%}{left:>8.1%}"
    with atomic_write(picture, overwrite=overwrite) as file:
        _picture(before, after, scene, stars).savefig(file, format="png")
    yield f"\nWrote {', '.join(map(str, paths))}"


def _picture(before: Floats, after: Floats, scene: Floats, stars: QTable) -> Figure:
    figure = PaperFigure((10, 6.5))
    grid = figure.add_gridspec(2, 6, height_ratios=(3.0, 1.7))
    top = [figure.add_subplot(grid[0, n : n + 2]) for n in (0, 2, 4)]
    bottom = [figure.add_subplot(grid[1, n : n + 3]) for n in (0, 3)]
    grey: Record = {"cmap": "gray", "norm": AsinhNorm(25, vmin=-12, vmax=600)}
    signed: Record = {"cmap": "RdBu_r", "norm": AsinhNorm(15, vmin=-400, vmax=400)}
    sky = np.median(before)
    panels = {
        "as read out": (before - sky, grey),
        "corrected": (after - sky, grey),
        "difference (red: put back)": (after - before, signed),
    }
    for panel, (title, (image, style)) in zip(top, panels.items(), strict=True):
        extent = (_VIEW[1].start, _VIEW[1].stop, _VIEW[0].start, _VIEW[0].stop)
        shown = panel.imshow(
            image[_VIEW], origin="lower", interpolation="nearest", extent=extent, **style
        )
        panel.set(title=title, xlabel="column (pixels)")
        ticks = [-300, -30, 0, 30, 300] if style is signed else [0, 30, 100, 300]
        figure.colorbar(
            shown, location="bottom", ticks=ticks, format="%g", label="electrons"
        ).minorticks_off()
    top[0].set_ylabel("row (pixels)")
    lags = np.arange(-6, 31)
    for panel, (low, high) in zip(bottom, ((400, 2000), (2000, 60000)), strict=True):
        own = stars[(stars["flux"].value >= low) & (stars["flux"].value < high)]
        rows, columns = (np.rint(own[axis]).astype(int) for axis in "yx")
        panel.axhline(0, color="0.6", linewidth=0.8)
        for name, pixels, colour in (("as read out", before, BEFORE), ("corrected", after, AFTER)):
            errors = (pixels - scene)[rows + lags[:, None], columns]
            panel.plot(lags, np.median(errors, axis=1), ".-", color=colour, label=name)
        panel.set(
            xlabel=f"pixels behind stars of {low:,} to {high:,} e-",
            ylabel="image less the truth (e-)",
        )
        panel.legend()
    return figure
