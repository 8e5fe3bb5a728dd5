"""AstroDrizzle on our output. ``tox -e drizzle`` installs it."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import command
from photutils.aperture import CircularAnnulus, CircularAperture, aperture_photometry
from photutils.psf import CircularGaussianPRF

from acscte import add_cte, read_exposure

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.filterwarnings("ignore")
FLUX, SKY, SECONDS = 5000, 50, 500
STEPS = ("static", "skysub", "driz_separate", "median", "blot", "driz_cr", "context", "preserve")


@pytest.fixture
def drizzle():
    return pytest.importorskip("drizzlepac.astrodrizzle", reason="needs drizzlepac").AstroDrizzle


def test_the_tutorial_runs_to_its_end(drizzle):
    names = {}
    for kind, code in runpy.run_path(str(ROOT / "docs/examples.py"))["parts"](
        ROOT / "docs/tutorial.rst"
    ):
        if kind in ("plot", "python"):
            exec(code, names)
    image = fits.getdata("field_drc.fits", "SCI")
    assert np.isfinite(image).sum() > 0.9 * 192 * 4096


@pytest.mark.parametrize("kind", ["c0m", "flt"])
def test_astrodrizzle_takes_wfpc2_with_its_flags(drizzle, kind):
    few = ("--stars", 20, "--exposure-time", 20, "--warm-fraction", 0)
    assert command("simulate", "--model", "wfpc2", *few, "-o", f"u_{kind}.fits") == 0
    exposure = read_exposure(f"u_{kind}.fits")
    exposure.chips[3].flags[100:200, 100:200] = 2
    exposure.write(f"flagged_{kind}.fits")
    assert command("correct", f"flagged_{kind}.fits") == 0
    drizzle(f"flagged_cte_{kind}.fits", output="out", build=True, **dict.fromkeys(STEPS, False))
    weights = fits.getdata(next(Path().glob("out_dr?.fits")), "WHT")
    assert weights.sum() / np.median(weights) == pytest.approx(4 * 800**2 - 100**2, abs=1000)


def write_exposures(data):
    """Put stars under a real header with its distortion; return their sky positions."""
    x, y = (
        each.ravel() for each in np.meshgrid(np.arange(100, 4000, 60), np.arange(1700, 2000, 60))
    )
    dy, dx = np.mgrid[-6:7, -6:7]
    for n, name in enumerate(("a", "b", "c", "d")):
        random, scene = np.random.default_rng(n), np.full((2048, 4096), float(SKY))
        shift = 0.5 * (n % 2), 0.5 * (n // 2)
        star = CircularGaussianPRF(flux=FLUX, x_0=shift[0], y_0=shift[1], fwhm=2)(dx, dy)
        scene[y[:, None, None] + dy, x[:, None, None] + dx] += star
        with fits.open(data / "headers/jbt122x8q_flc.fits.gz") as hdus:
            hdus[0].header.update(PCTECORR="PERFORM", EXPTIME=SECONDS, ROOTNAME=name)
            for version in (1, 2):
                for kind, pixels in (
                    ("SCI", random.poisson(scene)),
                    ("ERR", scene),
                    ("DQ", 0 * scene),
                ):
                    hdus[kind, version].data = pixels.astype("i2" if kind == "DQ" else "f4")
                header = hdus["SCI", version].header
                header.update(MEANDARK=0, MEANFLSH=0, MDRIZSKY=0)
                header.update({f"CRPIX{k}": header[f"CRPIX{k}"] + shift[k - 1] for k in (1, 2)})
            exposure = read_exposure(hdus)
        world = exposure.chips[2].wcs.all_pix2world(x + shift[0], y + shift[1], 0)
        for version in ("true", "trailed"):
            for number, ccd in exposure.chips.items():
                ccd = exposure.chips[number] = add_cte(ccd) if version == "trailed" else ccd
                ccd.uncertainty.array[:] = np.sqrt(ccd.data + 16)
            Path(version).mkdir(exist_ok=True)
            exposure.write(f"{version}/{name}_flt.fits")
            with fits.open(f"{version}/{name}_flt.fits", "update") as hdus:
                for each in (1, 2):
                    hdus["SCI", each].data += np.random.default_rng([n, each]).normal(
                        0, 4, scene.shape
                    )
    return world


def test_stars_keep_their_restored_flux_through_astrodrizzle(drizzle, data):
    world = write_exposures(data)
    assert command("correct", "trailed", "-o", "corrected") == 0

    def flux(folder, weights="EXP"):
        name, options = f"{folder}{weights}".lower(), dict.fromkeys(STEPS, False)
        drizzle(f"{folder}/*_fl?.fits", output=name, final_wht_type=weights, build=True, **options)
        (path,) = Path().glob(f"{name}_dr?.fits")
        image, header = fits.getdata(path, "SCI", header=True)
        places = np.transpose(WCS(header).all_world2pix(*world, 0))
        shapes = CircularAperture(places, 3), CircularAnnulus(places, 15, 20)
        star, sky = (aperture_photometry(image, each)["aperture_sum"] for each in shapes)
        return np.mean(star - sky * shapes[0].area / shapes[1].area) * SECONDS

    true = flux("true")
    trailed, corrected, weighted = (
        each / true for each in (flux("trailed"), flux("corrected"), flux("corrected", "ERR"))
    )
    print(f"\nUncorrected {trailed:.4f}, corrected {corrected:.4f}, ERR weights {weighted:.4f}")
    assert true == pytest.approx(FLUX, rel=0.05)
    assert trailed < 0.95
    assert corrected == pytest.approx(1, abs=0.01)
    assert weighted < corrected - 0.01
