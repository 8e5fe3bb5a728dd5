"""Calibrate on real frames, judge the models on other pixels, and draw docs/real-frames.png.

    python scripts/real_frames.py DATA

DATA holds frames/neossat-dark-2020.fits.gz (Canadian Space Agency) and the STIS files
frames/o565*_raw.fits.gz (STScI, programme 7353).
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib.colors import AsinhNorm

from acscte import correct_cte, measure_strength
from acscte.calibration import calibrate
from acscte.report import PaperFigure

ROOT, DATA = Path(__file__).parent.parent, Path(sys.argv[1])
sys.path.insert(0, str(ROOT / "tests"))
import real_frames as real  # noqa: E402

warnings.simplefilter("ignore")


def corrected(chips, **options):
    return {number: correct_cte(ccd, **options) for number, ccd in chips.items()}


def report(name, before, after):
    left = f"{after[0] / before[0]:.1%} +- {after[1] / before[0]:.1%}"
    print(f"{name}: {before[0]:.1f} -> {after[0]:.1f} +- {after[1]:.1f} e-, {left} left")


pictures = {}
for fitted, judged in (((551, 1050), (51, 550)), ((51, 550), (551, 1050))):
    start = time.perf_counter()
    model = calibrate(DATA / real.NEOSSAT, unit="adu", readout=real.neossat(*fitted)).model
    print(f"The fit to NEOSSat's columns {fitted} took {time.perf_counter() - start:.0f} s")
    readout = real.neossat(*judged)
    chips = real.levelled(DATA / real.NEOSSAT, readout)
    versions = chips[1], corrected(chips, model=model, readout=readout)[1]
    before, after = (real.neossat_trail(ccd, *judged) for ccd in versions)
    report(f"NEOSSat, columns {judged}", before, after)
    print(f"  correlation of neighbouring rows: {before[2]:.3f} -> {after[2]:.3f}")
pictures["NEOSSat dark, 2020"] = [1.1 * ccd.data[950:1000, 700:750] for ccd in versions], 400

model = calibrate(DATA / "frames/o56502020_raw.fits.gz", readout=real.STIS).model
for name, is_measured in (("o56502030", False), ("o56503010", False), ("o56503010", True)):
    chips = real.levelled(DATA / f"frames/{name}_raw.fits.gz", real.STIS)
    options = {"model": model, "readout": real.STIS}
    if is_measured:
        options["strength"] = strength = measure_strength(chips, **options)
        name += f" at the measured strength {strength.value:.2f} +- {strength.error:.2f}"
    versions = chips, corrected(chips, **options)
    report(f"STIS {name}", *map(real.stis_trail, versions))
pictures["STIS, 2000"] = [each[1].data[35:85, 115:165][::-1] for each in versions], 20

figure = PaperFigure((11, 2.9))
for part, (title, (images, width)) in zip(figure.subfigures(1, 2), pictures.items(), strict=True):
    norm = AsinhNorm(width, vmin=-width, vmax=12 * width)
    panels = part.subplots(1, 2, sharey=True)
    for panel, image, name in zip(panels, images, ("as read out", "corrected"), strict=True):
        shown = panel.imshow(image - np.median(image), origin="lower", cmap="gray", norm=norm)
        panel.set(title=name, xlabel="column (pixels)")
    panels[0].set_ylabel("row (pixels)")
    ticks = [0, width, 3 * width, 10 * width]
    bar = part.colorbar(shown, ax=panels, ticks=ticks, format="%g", shrink=0.8)
    bar.set_label("electrons above the median")
    bar.minorticks_off()
    part.suptitle(title)
figure.savefig(ROOT / "docs/real-frames.png")
