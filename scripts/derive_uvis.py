"""Derive the built-in model ``uvis``, and compare it with real stars.

    python scripts/derive_uvis.py DATA [--write]

DATA holds uvis/uvis-2012-*.csv (J. Anderson's parallel model of 2012), uvis/uvis-serial-*.csv (his
serial model, WFC3 ISR 2024-07), on-sky/uvis-star-losses-2021.csv (from his hst1pass),
on-sky/uvis-monitoring-2024.csv (Kuhn, WFC3 ISR 2024-04) and psf/PSFSTD_ACSWFC_F606W.fits.

The parallel traps keep the release profile of 2012. Their density starts from that model's, and
is fitted to the losses of 2021. The serial traps are STScI's, but for those that hold their
charge for over 100 transfers: in an exposure, earlier sources in the row keep them largely filled.
"""

import argparse
from pathlib import Path

import numpy as np
from astropy.table import Table
from measured_stars import Stars, solve
from scipy.optimize import least_squares

import acscte
from acscte import TimeLaw, TrapModel, Traps
from acscte.photometry import predict_losses

INSTALLED, EPOCH_2012, EPOCH_OF_STARS, EPOCH_OF_SERIAL = 54962.0, 56173.0, 59573.0, 60125.0
NODES = np.array([4.0, 8, 14, 22, 40, 100, 300, 1000, 3000, 10000, 30000, 100000])
SERIAL_NODES = np.array([10.0, 30, 100, 300, 1000, 3000, 10000, 30000, 60000])
SERIAL_TRANSFERS, LONGEST_SERIAL_LAG = 2025, 100
# The most traps per electron, in 2021. More would take many passes, for packets of under 8 e-.
DENSEST = 4.0
# With less, the correction leaves a sky of 22 e- noisier than on a CCD without traps.
LEAST_FILTERED_NOISE = 3.7
SOURCE = (
    "J. Anderson's UVIS model of 2012, refitted to the losses of stars in his hst1pass (2021); "
    "the serial traps of WFC3 ISR 2024-07; made by scripts/derive_uvis.py"
)


def read(data, name):
    return Table.read(data / f"{name}.csv", format="ascii.csv", comment="#")


def rounded(values):
    return [float(f"{value:.4g}") for value in values]


def density_of(nodes, charge, cumulative):
    """Return the density at ``nodes`` whose cumulative count follows a tabulated one."""
    at = np.geomspace(nodes[0], nodes[-1], 60)
    wanted = np.exp(np.interp(np.log(at), np.log(charge), np.log(cumulative)))

    def misfit(density):
        traps = Traps(charge=nodes, trap_density=density, release_profile=[1])
        slopes = np.diff(np.log(density)) / np.diff(np.log(nodes))
        return np.r_[np.log(traps.cumulative_traps(at) / wanted), 0.03 * np.diff(slopes)]

    return solve(misfit, np.interp(nodes, at, wanted / at) / 2)


def serial_traps(data):
    levels, release = read(data, "uvis/uvis-serial-traps"), read(data, "uvis/uvis-serial-release")
    profile = np.array(release["released"][:LONGEST_SERIAL_LAG])
    cumulative = np.cumsum(levels["weight"]) * profile.sum()
    traps = {
        name: Traps(
            charge=SERIAL_NODES,
            trap_density=rounded(
                density_of(SERIAL_NODES, levels[f"level_{name.lower()}"], cumulative)
            ),
            release_profile=profile,
            time_law=TimeLaw(dates=[INSTALLED, EPOCH_OF_SERIAL], scales=[0, 1]),
            transfers=SERIAL_TRANSFERS,
            iterations=2,
        )
        for name in "ABCD"
    }
    mean = np.mean([each.trap_density for each in traps.values()], axis=0)
    return traps | {"unnamed": traps["A"].replace(trap_density=rounded(mean))}


def model_with(data, density, passes=None):
    release = read(data, "uvis/uvis-2012-release")
    profile = np.interp(np.arange(1, release["lag"][-1]), release["lag"], release["share"])
    return TrapModel(
        name="uvis",
        detector="WFC3/UVIS",
        parallel=Traps(
            charge=NODES,
            trap_density=density,
            release_profile=profile,
            time_law=TimeLaw(dates=[INSTALLED, EPOCH_OF_STARS], scales=[0, 1]),
            passes=passes,
            iterations=2,
        ),
        readout_cosmic_rays="fit",
        uncertainty_method="propagated",
        meta={
            "source": SOURCE,
            "measured_dates": [INSTALLED, EPOCH_OF_STARS],
            "least_filtered_noise": LEAST_FILTERED_NOISE,
        },
    )


def derive(data, stars):
    old = read(data, "uvis/uvis-2012-traps")[1:]
    growth = (EPOCH_OF_STARS - INSTALLED) / (EPOCH_2012 - INSTALLED)
    above = old["cumulative_traps"] - old["cumulative_traps"][1] + old["packet_e"][1] * 3
    start = np.minimum(density_of(NODES, old["packet_e"][2:], growth * above[2:]), DENSEST)
    model = model_with(data, start, passes=12)

    def falling(steps):
        return DENSEST * np.exp(-np.cumsum(steps))

    def misfit(steps):
        trial = model.replace(parallel=model.parallel.replace(trap_density=falling(steps)))
        roughness = np.diff(np.log(falling(steps) / start))
        return np.r_[np.log(stars.losses(trial) / stars.table["dmag"]), 0.1 * roughness]

    first = np.maximum(-np.diff(np.log(np.r_[DENSEST, start])), 0.02)
    steps = least_squares(
        lambda p: misfit(p - 1), first + 1, bounds=(1, 5), diff_step=3e-3, ftol=1e-3, max_nfev=15
    ).x
    return model_with(data, rounded(falling(steps - 1))).replace(serial=serial_traps(data))


def report_2024(model):
    """Print what Kuhn's table holds for the FLT, which no fit has seen."""
    for aperture in (3, None):
        where = {"model": model, "transfers": 2051, "aperture": aperture, "read_noise": 3.1}
        flux = np.geomspace(500, 2000, 5)
        for corrected in (False, True):
            loss = predict_losses(flux, sky=22.5, date="2024-01-01", corrected=corrected, **where)
            lost = 1 - 10 ** (-0.4 * loss["loss"].value)
            print(
                f"2024, 500 to 2,000 e-, sky 22 e-, aperture {aperture}, corrected={corrected}: "
                f"{lost.mean():.1%} lost ({lost[-1]:.1%} to {lost[0]:.1%})"
            )
        loss = predict_losses(flux, sky=2, date="2023-01-01", **where)["loss"].value.mean()
        print(f"  on a sky of 2 e-: {loss / (2023 - 2009.36):.3f} mag a year")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the built-in table")
    arguments = parser.parse_args()
    losses = read(arguments.data, "on-sky/uvis-star-losses-2021")
    measured = Stars(arguments.data, losses, EPOCH_OF_STARS, noise_draws=2)
    derived = derive(arguments.data, measured)
    measured.report(derived)
    print("density:", derived.parallel.trap_density)
    report_2024(derived)
    read(arguments.data, "on-sky/uvis-monitoring-2024").pprint_all()
    if arguments.write:
        derived.write(Path(acscte.__file__).parent / "models/data/uvis.ecsv", overwrite=True)
