"""Fitting the listed stars of a full frame of 2025 through the forward model."""

import sys

import numpy as np
from astropy.table import Table
from photutils.psf import PSFPhotometry

from acscte import add_cte, correct_cte, read_exposure
from acscte.psf import PsfTable, built_in_psf

from .measure import COMMAND, run_process, seconds_of

FIT = """
import sys
from acscte.photometry import fit_stars
try:
    from acscte.psf import built_in_psf
except ImportError:  # Release 0.2.0.
    from acscte.simulation._render import built_in_psf
fit_stars(sys.argv[1], sys.argv[2], psf=built_in_psf())
"""
STARS = 10_000


def run(bench):
    frame, stars = _field(bench)

    def fitting(listed, name):
        listed.write(bench.folder / name)
        return [sys.executable, "-c", FIT, frame, name]

    ten = stars[STARS // 20 :: STARS // 10 + 1]
    # With rows on no stars, the whole frame is searched, to see whether they are misplaced.
    blank = ten.copy()
    blank["x"] = 4095 - blank["x"]
    commands = [
        [*COMMAND, "correct", frame, "-o", "out.fits"],
        fitting(ten, "ten.fits"),
        fitting(blank, "blank.fits"),
    ]
    output = bench.folder / "out.fits"
    (correction, *few), _ = bench.in_turns([(each, {}) for each in commands], 5, output)
    for name, seconds in zip(("ten stars", "ten blank places"), few, strict=True):
        bench.report(f"fit_stars, {name}", seconds, "s")
        bench.report("against acscte correct", seconds / correction, at_most=2)

    commands = bench.with_previous(fitting(stars, "all.fits"))
    images = {n: correct_cte(ccd).data - 30 for n, ccd in read_exposure(frame).chips.items()}
    turns = [
        [(seconds_of(lambda: _by_photutils(images, stars)), 0)]
        + [run_process(command, cwd=bench.folder, **own) for command, own in commands]
        for _ in range(3)
    ]
    (photutils, seconds, *old), (_, memory, *_) = np.median(turns, axis=0).T
    bench.report(f"fit_stars, {STARS:,} stars", seconds, "s")
    bench.report("peak memory", memory, "MB", at_most=1000)
    bench.report("PSFPhotometry on the corrected image", photutils, "s")
    bench.report("PSFPhotometry / fit_stars", photutils / seconds, at_least=3)
    for theirs in old:
        bench.report("release 0.2.0 / this", theirs / seconds, at_least=2.5)


def _field(bench):
    """Return a file with stars of 200 to 20,000 e- on a sky of 30 e-, and their list."""
    random = np.random.default_rng(0)
    exposure = read_exposure(bench.plain_file(60676))
    stars = Table({"chip": np.resize([1, 2], STARS), "flux": np.geomspace(200, 2e4, STARS)})
    stars["x"] = random.uniform(5, 4090, STARS)
    stars["y"] = random.uniform(5, 2042, STARS)
    for number, ccd in exposure.chips.items():
        x, y, flux = (np.array(stars[stars["chip"] == number][n]) for n in ("x", "y", "flux"))
        scene = np.full(ccd.shape, 30, np.float32)
        PsfTable.of(built_in_psf(), x, y).add_to(scene, x, y, flux)
        ccd.data = random.poisson(scene.clip(0)).astype(np.float32)
        ccd.data = add_cte(ccd).data + 4 * random.standard_normal(ccd.shape, np.float32)
    exposure.write(frame := bench.folder / "stars_flt.fits")
    return frame, stars


def _by_photutils(images, stars):
    for number, image in images.items():
        PSFPhotometry(built_in_psf(), 5)(image, init_params=stars[stars["chip"] == number])
