"""Derive the built-in model ``stis``, and compare it with stis_cti and with a published formula.

    python scripts/derive_stis.py DATA [--write]

DATA holds stis/a02_stis_pcte.fits (STScI's table for stis_cti 1.6.2; BSD licence, AURA),
stis/case-2017.npz (a scene, with what stis_cti makes of it),
frames/o565*_raw.fits.gz (STScI, programme 7353) and psf/PSFSTD_ACSWFC_F606W.fits.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from astropy.nddata import CCDData
from astropy.table import Table
from measured_stars import Stars

import acscte
from acscte import Readout, TrapModel, add_cte, correct_cte, measure_strength, read_exposure
from acscte.calibration import calibrate

# The table's PEDIGREE runs from 1996-10-01 to 2012-06-25.
MEASURED = [50357.0, 56103.0]
SOURCE = (
    "STScI's table a02_stis_pcte.fits, from stis_cti 1.6.2 (copyright AURA, BSD licence); made by "
    "scripts/derive_stis.py"
)


def goudfrooij(flux, sky, date):
    """Return the loss in one transfer, by Goudfrooij et al. (2006), for 1997 to 2004."""
    sky_term = 0.05 * np.exp(-0.82 * (np.log(np.hypot(sky, 1)) - 2))
    sky_term += 0.95 * np.exp(-3.6 * (sky / flux) ** 0.21)
    growth = 1 + 0.205 * (date - 51765) / 365.25
    return 1.33e-4 * np.exp(-0.54 * (np.log(flux) - 8.5)) * growth * sky_term


def against_stis_cti(model, case):
    where = {"model": model, "readout": Readout(), "date": float(case["mjd"]), "read_noise": 5.6}
    true, theirs = case["true"], case["trailed"] - case["true"]
    ours = add_cte(CCDData(true, unit="electron"), **where).data - true
    excess = true - np.median(true)
    for low, high in ((50, 300), (300, 3000), (3000, np.inf)):
        source = (excess >= low) & (excess < high)
        behind = sum(np.roll(source, lag, axis=0) for lag in range(1, 11)).astype(bool) & (
            excess < 50
        )
        loss, trail = (ours[part].sum() / theirs[part].sum() for part in (source, behind))
        print(f"from {low} e-, against stis_cti: loss {loss:.3f}, ten trail pixels {trail:.3f}")
    print(f"rms difference over rms trail: {np.std(ours - theirs) / np.std(theirs):.3f}")
    fixed = correct_cte(CCDData(case["observed"], unit="electron"), **where).data
    errors = (np.sqrt(np.mean((each - true) ** 2)) for each in (fixed, case["corrected"]))
    print("rms error: {:.2f} e-; stis_cti's: {:.2f} e-".format(*errors))


def against_formula(model, data):
    grid = Table(
        rows=[*product((300, 1000, 3000, 10000, 30000), (3, 10, 30))], names=("flux", "sky_e")
    )
    grid["inst_mag"] = -2.5 * np.log10(grid["flux"])
    for date in (51000, 52000, 53200):
        # Its stars make 2000 transfers, so half the density stands for 1000.
        half = model.replace(parallel=model.parallel.replace(transfers=2048))
        ours = Stars(data, grid, date, noise_draws=4).losses(half)
        ratio = ours / (-2500 * np.log10(1 - goudfrooij(grid["flux"], grid["sky_e"], date)))
        low, middle, high = np.percentile(ratio, [0, 50, 100])
        print(f"MJD {date}, model / formula: {middle:.2f}, from {low:.2f} to {high:.2f}")


def against_real_frames(model, data):
    """The frames are binned along the rows, so their pixels are each two of the model's packets."""
    binned = model.replace(binning=(2, 1))
    for name in ("o56502020", "o56502030", "o56503010"):
        path = data / f"frames/{name}_raw.fits.gz"
        strength, fitted = measure_strength(path, model=binned), calibrate(path).model.parallel
        date = read_exposure(path).chips[1].meta["EXPSTART"]
        ours, theirs = (
            np.diff(traps.cumulative_traps([20, 300, 3000])).cumsum()
            * traps.time_law.scale(date)
            / traps.transfers
            for traps in (model.parallel, fitted)
        )
        print(f"{name}: strength {strength.value:.2f} +- {strength.error:.2f};", end=" ")
        print("traps from 20 e- up to 300 and 3,000 e-, stis / fitted:", (ours / theirs).round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the built-in table")
    arguments = parser.parse_args()
    table = TrapModel.read(arguments.data / "stis/a02_stis_pcte.fits")
    derived = table.replace(name="stis", meta={"source": SOURCE, "measured_dates": MEASURED})
    against_stis_cti(derived, np.load(arguments.data / "stis/case-2017.npz"))
    against_formula(derived, arguments.data)
    with warnings.catch_warnings(action="ignore", category=acscte.AcscteWarning):  # Of the bias.
        against_real_frames(derived, arguments.data)
    if arguments.write:
        derived.write(Path(acscte.__file__).parent / "models/data/stis.ecsv", overwrite=True)
