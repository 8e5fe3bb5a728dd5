"""Calibrate and validate on frames trailed by arcticpy, whose physics is not ours.

    python scripts/against_arcticpy.py PYTHON [--darks N] [--date MJD]

PYTHON is an interpreter that has arcticpy 2.6, which needs a numpy older than ours.
"""

import argparse
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from astropy.nddata import CCDData
from astropy.stats import mad_std

from acscte import Readout, correct_cte
from acscte.calibration import calibrate
from acscte.photometry import fit_stars
from acscte.psf._built_in import built_in_psf
from acscte.simulation import make_field, simulate_exposure
from acscte.validation import validate_short_deep

TRAIL = """
import sys, arcticpy, numpy
roe, ccd, traps = arcticpy.CTI_model_for_HST_ACS(2400000.5 + float(sys.argv[2]))
numpy.save(sys.argv[1], arcticpy.add_cti(
    numpy.load(sys.argv[1]), parallel_roe=roe, parallel_ccd=ccd, parallel_traps=traps,
    parallel_express=20, verbosity=0))
"""
READOUT = Readout(read_noise=4)
FLUXES = (1e3, 3e3, 1e4, 3e4, 1e5)


def trailed(image):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "image.npy")
        np.save(path, np.ascontiguousarray(image, float))
        command = [arguments.python, "-c", TRAIL, path, str(arguments.date)]
        subprocess.run(command, check=True, capture_output=True)
        return np.load(path)


def light(field, **options):
    return simulate_exposure(field, strength=0, **options).scene[2].data.clip(0)


def observed(scene, seed):
    random = np.random.default_rng(seed)
    pixels = trailed(random.poisson(scene)) + random.normal(0, 4, scene.shape)
    return CCDData(pixels, unit="electron")


def removed(model):
    """Print how much of the trails, and of the stars' loss, a model removes."""
    field = make_field(columns=100, stars=50, galaxies=0)
    field["x"] = 10 + 20 * (np.arange(50) % 5) + np.linspace(-0.4, 0.4, 50)
    field["y"] = 1300 + 400 * (np.arange(50) // 5 % 2) + np.linspace(0.4, -0.4, 50)
    field["x"] += 100 * (np.arange(50) // 10)
    field["rate"] = np.resize(FLUXES, 50) / 100 * field["rate"].unit
    stars = 20 + light(field, columns=500, sky=0, warm_fraction=0, cosmic_rays=0)
    warm = np.full((2048, 60), 20.0)
    warm[1500] += np.geomspace(100, 50000, 60)
    options = {"model": model, "readout": READOUT, "date": arguments.date, "serial": False}

    def errors(true):
        seen = trailed(true)
        fixed = correct_cte(CCDData(seen, unit="electron"), noise_mitigation="none", **options)
        return seen - true, fixed.data - true

    before, after = (error[1501:] for error in errors(warm))
    print(f"  trail flux removed: {1 - abs(after.sum()) / before.sum():.1%}", end="")
    print(f" (in absolute values, pixel by pixel: {1 - abs(after).sum() / abs(before).sum():.1%})")
    places = np.rint([field["y"], field["x"]]).astype(int).T
    before, after = (
        np.reshape([e[y - 2 : y + 3, x - 2 : x + 3].sum() for y, x in places], (-1, 5)).sum(axis=0)
        for e in errors(stars)
    )
    shares = ", ".join(
        f"{f:.0f} e-: {1 - abs(a / b):.1%}" for f, b, a in zip(FLUXES, before, after, strict=True)
    )
    print(f"  stars' loss removed: {shares}")


def forced(model):
    """Print the bias of forced photometry through the forward model, in the far half of rows."""
    stars = cluster[cluster["y"] < 2040]
    options = {"model": model, "readout": READOUT, "date": arguments.date, "serial": False}
    fit = fit_stars(short, stars["x", "y"], psf=built_in_psf(), fixed_positions=True, **options)
    true = 100 * stars["rate"].value
    for low, high in ((200, 500), (500, 2000), (2000, 30000)):
        own = (true >= low) & (true < high) & (stars["y"] > 1024)
        ratios = fit["flux_fit"].value[own] / true[own] - 1
        error = 1.25 * mad_std(ratios, ignore_nan=True) / own.sum() ** 0.5
        print(f"  fit_stars, {low} to {high} e-: median {np.nanmedian(ratios):+.1%} +- {error:.1%}")


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("python")
parser.add_argument("--darks", type=int, default=8)
parser.add_argument("--date", type=float, default=55105)
arguments = parser.parse_args()

dark = {"dark": True, "columns": 1024, "exposure_time": 1000}
cluster = make_field(columns=1024, stars=5000, galaxies=0, rates=(2, 270))
scenes = [light(None, seed=n, **dark) for n in range(arguments.darks)]
scenes += [
    light(cluster, columns=1024, exposure_time=t, sky=sky, seed=t)
    for t, sky in ((100, 15), (1200, 100))
]
with ThreadPoolExecutor(2) as pool:
    *darks, short, deep = pool.map(observed, scenes, range(len(scenes)))
fitted = calibrate(darks, readout=READOUT).model
for name, model in (("wfc", "wfc"), (f"fitted to {len(darks)} darks", fitted)):
    print(f"\n{name}")
    removed(model)
    forced(model)
    table = validate_short_deep(
        short, deep, model=model, readout=READOUT, date=arguments.date, serial=False
    )
    table["quantity", "flux", "before", "after", "after_error", "remaining", "verdict"].pprint_all()
