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
from pathlib import Path

import numpy as np
from astropy.table import Table
from measured_stars import SKY_ROWS, Stars, solve, trailed

import acscte
from acscte import TimeLaw, TrapModel

PAPER = TrapModel.read("ab2010")
INSTALLED, OCTOBER_2009, YEAR_2030, EPOCH_OF_STARS = 52334.86, 55105, 62502, 58958
COOLED, WARM_RELEASE_TIME = 53919.5, 0.6  # Massey et al. (2014), MNRAS 439, 887.
EXTRA_GROWTH = 0.15  # The stars ask for more; this is the most that we allow.
LOW = np.array([6.0, 20, 40, 60])
HIGH = np.array([100.0, 200, 600, 2000, 6000, 20000, 60000, 200000])
PACKETS = np.geomspace(200, 84000, 25)
TRAIL_TOLERANCE = 0.04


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


def trails(model):
    """Return what lone packets lose in 2048 transfers in October 2009."""
    image = np.zeros((SKY_ROWS, len(PACKETS)))
    image[-1] = PACKETS
    return PACKETS - trailed(image, model, OCTOBER_2009, 2048 - SKY_ROWS)[-1]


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
    stars.report(model)
    print("density:", model.parallel.trap_density)
    worst = np.abs(trails(model) / trails(PAPER) - 1).max()
    print(f"trails against ab2010, 200 e- and more: at worst {worst:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the built-in table")
    arguments = parser.parse_args()
    losses = Table.read(arguments.data / "on-sky/star-losses-2020.csv")
    losses = losses[(losses["sky_e"] >= 5) & (losses["sky_e"] <= 50)]
    measured = Stars(arguments.data, losses, EPOCH_OF_STARS)
    derived = derive(measured)
    report(derived, measured)
    if arguments.write:
        target = Path(acscte.__file__).parent / "models/data/wfc.ecsv"
        derived.write(target, overwrite=True)
