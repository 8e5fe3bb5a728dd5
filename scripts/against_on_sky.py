"""Compare the parallel traps of ``wfc`` with measurements that they were not fitted to.

    python scripts/against_on_sky.py DATA

DATA holds on-sky/acs-*.csv, each of which names its source, and psf/PSFSTD_ACSWFC_F606W.fits.
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from photutils.psf import ImagePSF

from acscte import Readout, add_cte, correct_parallel_cte

DATA = Path(sys.argv[1])
ROW_BIN, CONTAMINATED = 404.2, (4, 5, 7)


def read(name):
    return Table.read(DATA / f"on-sky/acs-{name}.csv", format="ascii.csv", comment="#")


def trailed(image, date, rows_before=0):
    ccd, readout = CCDData(image, unit="electron"), Readout(parallel_offset=rows_before)
    return add_cte(ccd, date=date, readout=readout, serial=False).data


def eper(signals, date):
    """Return the charge behind the edge of a flat field, per transfer and electron."""
    image = np.vstack([np.tile(signals, (2048, 1)), np.zeros((75, len(signals)))])
    return trailed(image, date)[2048:].sum(axis=0) / signals / 2048


def report(name, ratios):
    low, middle, high = np.percentile(ratios, [0, 50, 100])
    print(f"{name}: model / measured {middle:.2f}, from {low:.2f} to {high:.2f}")


rates = read("eper-rates")
signals = np.array(rates["signal_e"], float)
laws = read("eper-fits")
for name, date in (("2005", 53500), ("2009", 55105)):
    (law,) = laws[
        (laws["test"] == "parallel_eper") & (laws["mjd1"] <= date) & (date < laws["mjd2"])
    ]
    measured = (law["n"] + law["c"] * (date - 52335)) * signals ** law["p"]
    report(f"EPER in {name}", eper(signals, date) / measured)
growth = (eper(signals, 58119) - eper(signals, 55197)) / 8
report("Yearly growth of EPER, 2010 to 2018", growth / rates["cti_per_year"])

with warnings.catch_warnings(action="ignore"):  # The file has spare padding.
    library = fits.getdata(DATA / "psf/PSFSTD_ACSWFC_F606W.fits")
y, x = np.mgrid[-60:4, -3:4]
star = ImagePSF(library.mean(axis=0, dtype=float), oversampling=4).evaluate(x, y, 1, 0, 0)
aperture, formula, ratios = np.hypot(x, y) <= 3, read("photometric-formulae")[0], []
for flux, sky in product((300, 1000, 3000, 10000), (3, 10, 30)):
    true = flux * star / star[aperture].sum()
    loss = -2.5 * np.log10((trailed(true + sky, 53736, 1940) - sky)[aperture].sum() / flux)
    law = formula["a"] * sky ** formula["b"] * flux ** formula["c"]
    ratios.append(loss / (law * (53736 - 52333) / formula["days"]))
report("Stars in 2006, by ISR 2009-01", ratios)

stacks, ratios = read("warm-pixel-stacks"), []
for number in set(stacks["stack"]) - set(CONTAMINATED):
    stack = stacks[stacks["stack"] == number]
    seen = np.array(stack["value_e"], float)
    sky = np.median(seen[:12])
    readout = Readout(parallel_offset=round(stack["row_bin_start"][0] + ROW_BIN / 2) - 60)
    ccd = CCDData(np.r_[np.full(60, sky), seen[12:]][:, None], unit="electron")
    fixed = correct_parallel_cte(
        ccd,
        date=stack["mjd"][0],
        readout=readout,
        noise_mitigation="none",
        readout_cosmic_rays="none",
    )
    ratios.append((seen[13:] - fixed.data[61:, 0]).sum() / (seen[13:] - sky).sum())
    print(f"  stack {number}: {seen[12]:.0f} e-, MJD {stack['mjd'][0]:.0f}: {ratios[-1]:.2f}")
report("Trails of stacked warm pixels", ratios)
