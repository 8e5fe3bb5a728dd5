"""Correct FLTs that STScI's programs have made, and compare with the pipeline's order.

    python scripts/against_pipeline_order.py       # with acs2d.e, wf3ccd.e and wf32d.e on PATH

The pipeline's order corrects the charge that was read out, and subtracts the mean of darks that
were corrected one by one. All figures are for the far half of the rows.
"""

import sys
import tempfile
import warnings
from contextlib import chdir
from itertools import product
from pathlib import Path

import numpy as np

from acscte import correct_cte

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import stsci_programs as stsci

YEARS, COLUMNS, FAR = (2012, 2018, 2025), 384, np.s_[1024:]
# Seconds, and electrons of sky.
DEPTHS = ((100, 15), (500, 30), (1200, 80))
WAYS = {"mean": "mean", "err": "err", "header": ".", "DRKCFILE": [".", "dkc.fits"]}


def compare(strip, seconds, sky, flash):
    """Print each way's rms; and its stars' flux and scatter against the pipeline's order."""
    stars, rows, columns, fluxes = strip.stars()
    read = strip.calibrate(stars + sky, seconds, flash)
    wanted = strip.in_pipelines_order(read, seconds, flash)
    true = stsci.aperture_sums(stars, rows, columns)
    theirs = stsci.aperture_sums(wanted, rows, columns)
    # Cosmic rays would decide the scatter.
    is_clean = np.abs(theirs - true) < 0.5 * true.clip(max=1000) + 0.03 * true
    for name, references in WAYS.items():
        fixed = correct_cte(strip.flt(), references=references)
        difference, ours = (
            (fixed.data - wanted)[FAR],
            stsci.aperture_sums(fixed.data, rows, columns),
        )
        line = f"  {name:>8} ({fixed.meta['CTEREFS']:>5}): rms {difference.std():6.3f}"
        line += f", unflagged {difference[fixed.flags[FAR] == 0].std():5.2f}"
        line += f", worst {np.abs(difference).max():8.3f} e-; flux, scatter:"
        for flux in stsci.FLUXES:
            own = is_clean & (fluxes == flux)
            scatter = (ours - true)[own].std() / (theirs - true)[own].std()
            line += f"  {ours[own].sum() / theirs[own].sum() - 1:+.2%} {scatter - 1:+4.0%}"
        print(line, flush=True)


warnings.filterwarnings("ignore", "The model")
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    for camera, year in product((stsci.WFC, stsci.UVIS), YEARS):
        strip = stsci.Strip(camera, year, COLUMNS)
        for (seconds, sky), flash in product(DEPTHS, (0, 15)):
            print(f"{camera.detector} {year}, {seconds} s, sky {sky} e-, flash {flash} e-")
            compare(strip, seconds, sky, flash)
