"""Derive the table of the built-in model ``wfc``, and compare it with real stars.

    python scripts/derive_wfc.py DATA [--write]

This is for the parallel traps; derive_wfc_serial.py is for the serial ones.

DATA holds psf/PSFSTD_ACSWFC_F606W.fits (J. Anderson, STScI) and
on-sky/star-losses-2020.csv (measured by J. Anderson, from hst1pass).

Several passes take less charge than one pass of the same traps, so the density has to
be derived anew (section 6.2). Above 100 e- it is set by ``ab2010``'s trails in October
2009 alone. Below, where the paper has no good data, it is fitted to the stars' losses.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from photutils.psf import ImagePSF
from scipy.optimize import least_squares

import acscte
from acscte import Readout, TimeLaw, TrapModel, add_cte

PAPER = TrapModel.read("ab2010")
INSTALLED, OCTOBER_2009, YEAR_2030, EPOCH_OF_STARS = 52334.86, 55105, 62502, 58958
COOLED, WARM_RELEASE_TIME = 53919.5, 0.6  # Massey et al. (2014), MNRAS 439, 887.
EXTRA_GROWTH = 0.15  # The stars ask for more; this is the most that we allow.
LOW = np.array([6.0, 20, 40, 60])
HIGH = np.array([100.0, 200, 600, 2000, 6000, 20000, 60000, 200000])
PACKETS = np.geomspace(200, 84000, 25)
TRAIL_TOLERANCE = 0.04
SKY_ROWS, BOX = 48, 5
PHASES = [(x, y / 8) for x in (-0.25, 0.25) for y in (-3, -1, 1, 3)]


def model_with(density, passes=None):
    """Return the model with this density at the nodes LOW and HIGH."""
    paper, charge = PAPER.parallel, np.r_[LOW, HIGH]
    growth = (1 + EXTRA_GROWTH) * (YEAR_2030 - OCTOBER_2009) / (OCTOBER_2009 - INSTALLED)
    slow = np.clip(np.log10(charge / 20), 0, 1).round(6)
    parallel = paper.replace(
        charge=charge,
        trap_density=density,
        profile_share=[(1 - slow).round(6), slow],
        release_profile=paper.release_profile[:, :70],
        scheme="midpoint",
        passes=passes,
        iterations=2,
        time_law=TimeLaw(
            dates=[INSTALLED, OCTOBER_2009, YEAR_2030],
            scales=[0, 1, round(1 + growth, 4)],
            cooling_date=COOLED,
            warm_release_time=WARM_RELEASE_TIME,
        ),
    )
    return TrapModel.read("wfc").replace(parallel=parallel)


def trailed(image, model, date, rows_before):
    ccd, readout = CCDData(image, unit="electron"), Readout(parallel_offset=rows_before)
    return add_cte(ccd, model=model, date=date, readout=readout, serial=False).data


def trails(model):
    """Return what lone packets lose in 2048 transfers in October 2009."""
    image = np.zeros((SKY_ROWS, len(PACKETS)))
    image[-1] = PACKETS
    return PACKETS - trailed(image, model, OCTOBER_2009, 2048 - SKY_ROWS)[-1]


class Stars:
    """The measured stars, drawn with the real PSF at eight pixel phases."""

    def __init__(self, data):
        table = Table.read(data / "on-sky/star-losses-2020.csv")
        self.table = table[(table["sky_e"] >= 5) & (table["sky_e"] <= 50)]
        with warnings.catch_warnings(action="ignore"):  # The file has spare padding.
            library = fits.getdata(data / "psf/PSFSTD_ACSWFC_F606W.fits")
        self.psf = ImagePSF(library.mean(axis=0, dtype=float), oversampling=4)
        self.y, self.x = np.mgrid[3 - SKY_ROWS : 3, -2:3]
        self.stamps = np.hstack([self.psf.evaluate(self.x, self.y, 1, *p) for p in PHASES])

    def boxes(self, model):
        """Yield each star's 5 x 5 pixels at every phase, without and with trailing."""
        for magnitude, sky in self.table.iterrows("inst_mag", "sky_e"):
            true = 10 ** (-0.4 * magnitude) * self.stamps
            seen = trailed(true + sky, model, EPOCH_OF_STARS, 2002 - SKY_ROWS) - sky
            yield true[-BOX:], seen[-BOX:]

    def losses(self, model):
        """Return the magnitudes lost from the box."""
        return np.array([2.5 * np.log10(a.sum() / b.sum()) for a, b in self.boxes(model)])

    def shifts(self, model):
        """Return how far the fitted PSF moves away from the register."""

        def shift(box, x, y):
            def misfit(p):
                star = self.psf.evaluate(self.x[-BOX:], self.y[-BOX:], p[0], x, y + p[1])
                return (star - box / box.sum()).ravel()

            return least_squares(misfit, [1.0, 0.1]).x[1]

        return np.array(
            [
                np.mean(list(map(shift, np.hsplit(seen, len(PHASES)), *zip(*PHASES, strict=True))))
                for _, seen in self.boxes(model)
            ]
        )


def solve(residuals, start):
    """Fit positive values, with steps far above the engine's rounding."""
    logs = least_squares(lambda p: residuals(np.exp(p - 10)), np.log(start) + 10, diff_step=1e-3)
    return np.exp(logs.x - 10)


def derive(stars):
    wanted = trails(PAPER)
    nodes = np.log(np.r_[LOW, HIGH])
    paper = np.interp(nodes, np.log(PAPER.parallel.charge), PAPER.parallel.trap_density)
    low, high = np.split(paper * 1.05, [len(LOW)])

    def trail_errors(low, high):
        return trails(model_with(np.r_[low, high], passes=8)) / wanted - 1

    def against_paper(high):
        roughness = np.diff(np.log(high / paper[len(LOW) :]))
        return np.r_[trail_errors(low, high), 0.1 * roughness]

    def against_stars(low):
        losses = stars.losses(model_with(np.r_[low, high], passes=12))
        excess = np.maximum(np.abs(trail_errors(low, high)) - TRAIL_TOLERANCE, 0)
        slopes = np.diff(np.log(np.r_[low, high[:2]])) / np.diff(nodes[: len(LOW) + 2])
        ratios = np.log(losses / stars.table["dmag"])
        return np.r_[ratios, 300 * excess, 0.1 * np.diff(slopes), 10 * np.maximum(slopes, 0)]

    for _ in range(3):
        low = solve(against_stars, low)
        high = solve(against_paper, high)
    low = solve(against_stars, low)
    return model_with([float(f"{value:.4g}") for value in np.r_[low, high]])


def report(model, stars):
    losses, shifts = stars.losses(model), stars.shifts(model)
    table = stars.table.copy()
    table["model_dmag"], table["model_dy"] = losses.round(3), shifts.round(3)
    table.pprint_all()
    print("density:", model.parallel.trap_density)
    worst = np.abs(trails(model) / trails(PAPER) - 1).max()
    print(f"trails against ab2010, 200 e- and more: at worst {worst:.1%}")
    for name, ratio in (("loss", losses / table["dmag"]), ("shift", shifts / table["dy_pix"])):
        print(
            f"{name}: median error {np.median(np.abs(ratio - 1)):.1%}, model/measured "
            f"from {ratio.min():.2f} to {ratio.max():.2f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the built-in table")
    arguments = parser.parse_args()
    measured = Stars(arguments.data)
    derived = derive(measured)
    report(derived, measured)
    if arguments.write:
        target = Path(acscte.__file__).parent / "models/data/wfc.ecsv"
        derived.write(target, overwrite=True)
