"""Calibrate on real frames, judge the models on other pixels, and draw docs/real-frames.png.

    python scripts/real_frames.py DATA

DATA holds frames/neossat-dark-2020.fits.gz (Canadian Space Agency) and the STIS files
frames/o565*_raw.fits.gz (STScI, programme 7353), and frames/wfc-trailed-cutout.fits (raw ACS/WFC
pixels, from jkeger/warm_pixels).
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.stats import mad_std
from matplotlib.colors import AsinhNorm

from acscte import Readout, correct_cte, measure_strength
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


def cutout_trail(image, rows, columns):
    """Return the median over some pixels of ten behind minus ten ahead, and its error."""
    lags, capped = np.arange(2, 12)[:, None], np.minimum(image, 200)
    trails = (capped[rows + lags, columns] - capped[rows - lags, columns]).sum(axis=0)
    return np.median(trails), 1.25 * mad_std(trails) / len(trails) ** 0.5


pictures = {}
# The cutout's date and row are unknown, and the strength takes up the difference.
cutout = (fits.getdata(DATA / "frames/wfc-trailed-cutout.fits") - 35.4) * 2 + 40
where = {"readout": Readout(parallel_offset=1800, read_noise=4), "date": 57754, "serial": False}
halves, fixed = [CCDData(x, unit="electron") for x in np.hsplit(cutout, [95])], []
for judged, fitted in (halves, halves[::-1]):
    strength = measure_strength(fitted, **where)
    fixed.append(correct_cte(judged, strength=strength, readout_cosmic_rays="none", **where).data)
    rows, columns = np.nonzero(fixed[-1][12:-12] > 400)
    trails = (cutout_trail(x, rows + 12, columns) for x in (judged.data, fixed[-1]))
    report(
        f"Half of the cutout, at the other's {strength.value:.2f} +- {strength.error:.2f}", *trails
    )
pictures["Hubble ACS/WFC"] = [cutout, np.hstack(fixed)], 20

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

figure = PaperFigure((8, 7))
for part, (title, (images, width)) in zip(figure.subfigures(2, 1), pictures.items(), strict=True):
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
figure.savefig(ROOT / "docs/real-frames.png", dpi=150)
