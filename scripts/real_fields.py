"""Finding and measuring stars in untidy simulated FLTs of 2025, beside other programs.

Usage: python scripts/real_fields.py STDPSF [single] [visits] [hosts]

STDPSF is the library of ACS/WFC for F606W. J. Anderson's hst1pass.e is run too if it is on PATH.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack
from ccdproc import cosmicray_lacosmic
from photutils.background import Background2D
from photutils.detection import DAOStarFinder

from acscte import correct_cte, correct_files
from acscte.photometry import fit_stars, fit_visit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import fields
from fields import nearest, places, values

PSF = Path(sys.argv[1]).absolute()
# The stars whose flux over its error is within 15% of this are counted.
WINDOW = 0.15
FAINT = (400, 700)
BRIGHT = (5000, np.inf)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def signal_to_noise(exposure, true):
    """Return that of a forced fit at each true position, and that fit."""
    forced = fit_stars(exposure, true, psf=PSF, fixed_positions=True)
    return values(true, "flux") / values(forced, "flux_err"), forced


def share_far_off(fitted, error, true, flags):
    is_unflagged = flags & ~5 == 0
    far_off = np.mean(np.abs(fitted - true)[is_unflagged] > 4 * error[is_unflagged])
    return f"flagged {1 - is_unflagged.mean():.1%}, over four errors off {far_off:.2%}"


def report(name, found, seconds, true, is_counted):
    """Print a row for a table of chip, x_fit, y_fit and any flux_fit."""
    which = nearest(places(found, "_fit"), places(true))
    is_found = nearest(places(true), places(found, "_fit")) >= 0
    text = f"  {name:32} found {is_found[is_counted].mean():.1%} of {is_counted.sum()}"
    text += f", false {np.mean(which < 0):.1%} ({np.sum(which < 0)})"
    flux = values(true, "flux")[which]
    for low, high in (FAINT, BRIGHT) if "flux_fit" in found.colnames else ():
        ratio = (values(found, "flux_fit") / flux)[(which >= 0) & (flux > low) & (flux < high)]
        below, middle, above = np.nanpercentile(ratio, [16, 50, 84])
        text += f", {middle - 1:+.1%} ± {(above - below) / 2:.1%}"
    if "flux_err" in found.colnames:
        own = found[which >= 0]
        columns = (values(own, "flux_fit"), values(own, "flux_err"), flux[which >= 0])
        text += ", " + share_far_off(*columns, values(own, "flags"))
    print(f"{text}, {seconds:.0f} s", flush=True)


def by_hst1pass(path, columns, *changes):
    """``columns`` are XYM for its own correction of the trails, and xym for none."""
    shutil.copy(PSF, path.with_name("STDPSF_ACSWFC_F606W.fits"))
    settings = ["HMIN=3", "FMIN=80", "PSF=STDPSF_ACSWFC_F606W.fits", "GDC=NONE", f"OUT={columns}"]
    subprocess.run(
        ["hst1pass.e", *settings, *changes, path.name], cwd=path.parent, capture_output=True
    )
    x, y, magnitude = np.loadtxt(path.with_suffix(f".{columns}")).T
    is_upper = y > 2048.5
    rows = {"chip": np.where(is_upper, 1, 2), "x_fit": x - 1, "y_fit": y - 1 - 2048 * is_upper}
    return Table(rows | {"flux_fit": 10 ** (-0.4 * magnitude)})


def by_libraries(exposure):
    """Correct, clean with L.A.Cosmic, subtract a background, and run DAOFIND."""
    tables = []
    for number, ccd in exposure.chips.items():
        pixels = correct_cte(ccd).data
        cleaned, _ = cosmicray_lacosmic(
            pixels, readnoise=4.5, objlim=8, inbkg=None, gain_apply=False
        )
        background = Background2D(cleaned, 16)
        scaled = (cleaned - background.background) / background.background_rms
        found = DAOStarFinder(4.0, 1.8)(scaled)
        x, y = found["x_centroid"], found["y_centroid"]
        tables.append(Table({"chip": np.full(len(x), number), "x_fit": x, "y_fit": y}))
    return vstack(tables)


def compare_on(simulated, folder, *, with_others):
    true = fields.true_stars(simulated)
    path = folder / "jsim01aaq_flt.fits"
    simulated.exposure.write(path, overwrite=True)
    sigmas, forced = signal_to_noise(path, true)
    judged = true, np.abs(sigmas / 10 - 1) < WINDOW
    columns = (values(forced, "flux_fit"), values(forced, "flux_err"), values(true, "flux"))
    print("  forced at the true places:", share_far_off(*columns, values(forced, "flags")))
    given, seconds = timed(fit_stars, path, psf=PSF)
    report("acscte", given, seconds, *judged)
    built, seconds = timed(fit_stars, path)
    report("acscte, built PSF", built, seconds, *judged)
    which = nearest(places(built, "_fit"), places(given, "_fit"))
    ratio = (values(built, "flux_fit") / values(given, "flux_fit")[which])[which >= 0]
    spread = np.nanpercentile(abs(ratio - 1), 95)
    print(f"  built / library: {np.nanmedian(ratio) - 1:+.2%}, 95% within {spread:.1%}")
    if not with_others:
        return
    report("L.A.Cosmic and DAOFIND", *timed(by_libraries, simulated.exposure), *judged)
    if shutil.which("hst1pass.e"):
        found, seconds = timed(by_hst1pass, path, "XYM")
        report("hst1pass", found, seconds, *judged)
        report("hst1pass, QMAX=1", *timed(by_hst1pass, path, "XYM", "QMAX=1"), *judged)
        _, correcting = timed(correct_files, path, overwrite=True)
        found, seconds = timed(by_hst1pass, folder / "jsim01aaq_flc.fits", "xym")
        report("hst1pass, after acscte correct", found, correcting + seconds, *judged)


def single():
    """Whole frames, which hst1pass needs; and narrower ones of other lengths."""
    with tempfile.TemporaryDirectory() as folder:
        for kind in fields.KINDS:
            print(kind, flush=True)
            simulated = fields.exposed(fields.scene(kind, 4096), 4096, psf=PSF)
            compare_on(simulated, Path(folder), with_others=True)
        for seconds, sky in ((30, 2), (100, 15), (1200, 90)):
            print(f"{seconds} s, sky {sky} e-", flush=True)
            field = fields.stars_of(1500, 768, 1, (200, 30000))
            field["rate"] *= fields.SECONDS / seconds
            simulated = fields.exposed(
                {"field": field}, 768, psf=PSF, exposure_time=seconds, sky=sky
            )
            compare_on(simulated, Path(folder), with_others=False)


def visits():
    """Four exposures, judged in the part of the first that they all cover."""
    for kind, columns in zip(fields.KINDS, (1536, 512, 768), strict=True):
        scene = fields.scene(kind, columns, seed=1)
        simulated = [fields.exposed(scene, columns, n, psf=PSF) for n in range(4)]
        true = fields.true_stars(simulated[0])
        sigmas, _ = signal_to_noise(simulated[0].exposure, true)
        is_covered = (abs(true["x"] - columns / 2) < columns / 2 - 10) & (
            abs(true["y"] - 1024) < 1010
        )
        visit, seconds = timed(fit_visit, [each.exposure for each in simulated], psf=PSF)
        found = visit.measurements[: len(visit.stars)]["chip", "x_fit", "y_fit"]
        found["flux_fit"] = fields.SECONDS * values(visit.stars, "count_rate_F606W")
        found["flux_err"] = fields.SECONDS * values(visit.stars, "count_rate_err_F606W")
        found["flags"] = visit.stars["flags"]
        is_counted = is_covered & (np.abs(sigmas / 5 - 1) < WINDOW)
        report(f"{kind}, {columns} columns", found[found["chip"] > 0], seconds, true, is_counted)


def hosts():
    for radius, columns in ((8, 512), (20, 1600)):
        simulated = fields.exposed(fields.hosts(radius, columns, seed=1), columns, psf=PSF)
        table = signal_to_noise(simulated.exposure, fields.true_stars(simulated))[1]
        flux = values(table, "flux_fit")
        good = flux[table["quality"] == "star"] / 500
        text = share_far_off(flux, values(table, "flux_err"), 500, values(table, "flags"))
        error = good.std() / len(good) ** 0.5
        bias = f"{good.mean() - 1:+.1%} ± {error:.1%}"
        print(f"  host of {radius}: {bias}, scatter {good.std():.1%}, {text}")


warnings.simplefilter("ignore", UserWarning)
for part in (single, visits, hosts):
    if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
        part()
