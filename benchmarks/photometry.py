"""Fitting the stars of a full frame of 2025 through the forward model."""

import sys
import time

import numpy as np
from astropy.table import Table
from photutils.psf import PSFPhotometry

from acscte import add_cte, correct_cte, read_exposure
from acscte.psf._built_in import built_in_psf
from acscte.psf._table import PsfTable

from .measure import run_process

FIT = """
import sys
from acscte.photometry import fit_stars
from acscte.psf import built_in_psf
fit_stars(sys.argv[1], sys.argv[2], psf=built_in_psf())
"""


def run(bench):
    random, seconds = np.random.default_rng(0), {}
    for count in (10_000, 100_000):
        exposure = read_exposure(bench.plain_file(60676))
        stars = Table({"chip": np.resize([1, 2], count), "flux": np.geomspace(200, 2e4, count)})
        stars["x"], stars["y"] = random.uniform(5, 4090, count), random.uniform(5, 2042, count)
        for number, ccd in exposure.chips.items():
            x, y, flux = (np.array(stars[stars["chip"] == number][n]) for n in ("x", "y", "flux"))
            scene = np.full(ccd.shape, 30, np.float32)
            PsfTable.of(built_in_psf(), x, y).add_to(scene, x, y, flux)
            ccd.data = random.poisson(scene.clip(0)).astype(np.float32)
            ccd.data = add_cte(ccd).data + 4 * random.standard_normal(ccd.shape, np.float32)
        files = bench.folder / "stars_flt.fits", bench.folder / "stars.fits"
        exposure.write(files[0], overwrite=True)
        stars.write(files[1], overwrite=True)
        seconds[count], memory = run_process([sys.executable, "-c", FIT, *files])
        bench.report(f"fit_stars, {count:,} stars", seconds[count], "s")
        bench.report("peak memory", memory, "MB", at_most=1500 if count == 10_000 else None)
        if count == 10_000:
            theirs = _by_photutils(exposure, stars)
            bench.report("PSFPhotometry on the corrected image", theirs, "s")
            bench.report("fit_stars against it", seconds[count] / theirs, at_most=1)
    bench.report("ten times the stars", seconds[100_000] / seconds[10_000], at_most=10)


def _by_photutils(exposure, stars):
    images = {number: correct_cte(ccd).data - 30 for number, ccd in exposure.chips.items()}
    start = time.perf_counter()
    for number, image in images.items():
        PSFPhotometry(built_in_psf(), 5)(image, init_params=stars[stars["chip"] == number])
    return time.perf_counter() - start
