"""Derive the serial traps of the built-in model ``wfc``, and compare them with real stars.

    python scripts/derive_wfc_serial.py DATA [--write]

DATA holds on-sky/acs-eper-fits.csv (STScI's fits to ACS's internal CTE tests),
uvis/uvis-serial-release.csv (J. Anderson's model of WFC3/UVIS, WFC3 ISR 2024-07) and
psf/PSFSTD_ACSWFC_F606W.fits (J. Anderson, STScI).

There are two kinds of trap. The fast ones give the paper's first trail pixel. The slow
ones release as UVIS's do from the second pixel on, and their density is a power law,
fitted with equal weight to the charge that the EPER test finds behind an edge and to UVIS's
ratio of tail to first pixel. One factor for each chip comes from the EPER and FPR tests.

Traps that hold their charge for over 100 transfers are left out. The FPR test counts them,
as it starts with empty traps, but in an exposure earlier sources keep them largely filled.
"""

import numpy as np
from astropy.nddata import CCDData
from joint_fit.command import parsed_arguments, write_built_in
from joint_fit.source import read_table
from joint_fit.stars import ACS_PSF, mean_psf
from scipy.optimize import least_squares

from acscte import Readout, TrapModel, add_cte

FIRST_PIXEL = TrapModel.read("ab2010").serial
LONGEST_LAG, TRANSFERS, FPR_SIGNAL = 100, 2048, 1620
# The range of the EPER signals; and the dates from the paper's to the end of the fits.
SIGNALS, DATES = np.geomspace(180, 42000, 12), np.linspace(55105, 58849, 5)


def measured_loss(tests, test, amplifiers, signal):
    """Return the fraction lost in 2048 transfers, where the paper's time law is 1."""
    row = tests[(tests["test"] == test) & (tests["amplifiers"] == amplifiers)][-1]
    scales = [FIRST_PIXEL.time_law.scale(date) for date in DATES]
    per_transfer = np.mean((row["n"] + row["c"] * (DATES - 52335)) / scales)
    return TRANSFERS * per_transfer * signal ** row["p"]


def traps_with(tail, density_at_1000, slope):
    fast = FIRST_PIXEL.trap_density
    slow = density_at_1000 * (FIRST_PIXEL.charge / 1000) ** slope
    fraction = (fast / (fast + slow)).round(4)
    return FIRST_PIXEL.replace(
        trap_density=(fast + slow).round(6),
        release_profile=[np.eye(LONGEST_LAG)[0], np.r_[0, tail / tail.sum()]],
        profile_share=[fraction, (1 - fraction).round(4)],
        scheme="midpoint",
        passes=None,
        iterations=2,
    )


def derive(tests, uvis):
    tail = np.array(uvis["released"][1:LONGEST_LAG] / uvis["released"][0])
    eper = np.array([measured_loss(tests, "serial_eper", chip, SIGNALS) for chip in ("AB", "CD")])
    fpr = [measured_loss(tests, "serial_fpr", name, FPR_SIGNAL) for name in "AD"]
    like_uvis = FIRST_PIXEL.cumulative_traps(SIGNALS) * (1 + tail.sum())

    def misfit(p):
        total = traps_with(tail, np.exp(p[0]), p[1]).cumulative_traps(SIGNALS)
        against_eper = np.log(total / (eper.mean(axis=0) * SIGNALS))
        return np.r_[against_eper, np.log(total / like_uvis)]

    density, slope = least_squares(misfit, [-5, -0.5], diff_step=0.01).x
    ratio = np.sqrt(np.exp(np.log(eper[0] / eper[1]).mean()) * fpr[0] / fpr[1])
    upper = round(2 * ratio / (1 + ratio), 2)
    scales = dict(zip("ABCD", [upper] * 2 + [round(2 - upper, 2)] * 2, strict=True))
    return traps_with(tail, np.exp(density), slope).replace(amplifier_scale=scales)


def report(model, tests, data):
    print("amplifier scales:", dict(model.serial.amplifier_scale))
    for chip in ("AB", "CD"):
        ours = model.traps("serial", chip[0]).cumulative_traps(SIGNALS) / SIGNALS
        ratios = ours / measured_loss(tests, "serial_eper", chip, SIGNALS)
        print(f"model / EPER, amplifiers {chip}: {ratios.min():.2f} to {ratios.max():.2f}")
    for name in "AD":
        ours = model.traps("serial", name).cumulative_traps(FPR_SIGNAL) / FPR_SIGNAL
        ratio = ours / measured_loss(tests, "serial_fpr", name, FPR_SIGNAL)
        print(f"model / FPR, amplifier {name}: {ratio:.2f}")
    y, x = np.mgrid[-2:3, -120:3]
    star = mean_psf(data / ACS_PSF).evaluate(x, y, 1, 0, 0)
    print("Stars of 2022 after 2000 serial transfers, on a sky of 40 e-, in 5 x 5 pixels:")
    for name, flux in ((name, flux) for name in "AC" for flux in (1e3, 1e4, 1e5)):
        readout = Readout(name=name, serial_offset=2000 - 120)
        ccd = CCDData(40 + flux * star, unit="electron")
        seen, true = (
            add_cte(ccd, model=model, readout=readout, date="2022-07-01", serial=s).data[:, -5:]
            - 40
            for s in (True, False)
        )
        shift = np.average(x[:, -5:], weights=seen) - np.average(x[:, -5:], weights=true)
        loss = 2.5 * np.log10(true.sum() / seen.sum())
        print(f"  amplifier {name}, {flux:>7,.0f} e-: {loss:.4f} mag, {shift:.3f} pixels")


if __name__ == "__main__":
    arguments = parsed_arguments(__doc__)
    internal_tests = read_table(arguments.data, "on-sky/acs-eper-fits")
    serial = derive(internal_tests, read_table(arguments.data, "uvis/uvis-serial-release"))
    derived = TrapModel.read("wfc").replace(serial=serial)
    report(derived, internal_tests, arguments.data)
    if arguments.write:
        write_built_in(derived)
