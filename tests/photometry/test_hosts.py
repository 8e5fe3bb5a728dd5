"""Stars on galaxies and nebulae, with and without a template."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Sersic2D
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.wcs import WCS
from fields import FAR, drawn, exposed, hosts, lattice, nebula, read_out, true_stars, values
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import shift, zoom
from scipy.signal import fftconvolve

from acscte import AcscteError, correct_cte
from acscte.photometry import fit_stars
from acscte.photometry._local_background import local_backgrounds
from acscte.psf import built_in_psf

PSF = built_in_psf()
SHAPE = (420, 560)
ROWS, COLUMNS = np.indices(SHAPE)


def discs(x, y, radius):
    return sum(
        40 * np.exp(-1.678 * (np.hypot(COLUMNS - a, ROWS - b) / radius - 1))
        for a, b in zip(x, y, strict=True)
    )


def forced(ccd, x, y, **settings):
    return fit_stars(ccd, Table({"x": x, "y": y}), psf=PSF, fixed_positions=True, **FAR | settings)


def errors_off(table, flux):
    return (values(table, "flux_fit") - flux) / values(table, "flux_err")


@pytest.mark.parametrize(("radius", "step"), [(8, 56), (20, 70)])
def test_a_star_at_the_half_light_radius_has_its_own_flux(radius, step):
    a, b = lattice(SHAPE, step)
    angle = np.random.default_rng(1).uniform(0, 2 * np.pi, len(a))
    x, y = a + radius * np.cos(angle), b + radius * np.sin(angle)
    table = forced(
        read_out(40 + discs(a, b, radius) + drawn(PSF, SHAPE, x, y, 500), rays=100), x, y
    )
    good = table[table["quality"] == "star"]
    assert len(good) > 0.85 * len(table)
    assert values(good, "flux_fit").mean() == pytest.approx(500, rel=0.08)
    assert errors_off(good, 500).std() == pytest.approx(1, abs=0.25)


def test_the_error_holds_a_nebulas_structure_and_a_flat_sky_costs_nothing():
    x, y = lattice(SHAPE, 24)
    stars = drawn(PSF, SHAPE, x, y, 2000)
    clouds = 500 * nebula(SHAPE[1], 0)(COLUMNS, ROWS)
    rough = forced(read_out(40 + clouds + stars), x, y)
    flat = forced(read_out(40 + clouds.mean() + stars), x, y)
    assert np.median(rough["flux_bkg_err"] / rough["flux_err"]) > 0.3
    assert np.mean(values(flat, "flux_bkg_err") > 0) < 0.05
    for table in (rough, flat):
        assert errors_off(table, 2000).std() == pytest.approx(1, abs=0.25)
        assert values(table, "flux_fit").mean() == pytest.approx(2000, rel=0.015)


@given(st.floats(-3000, 3000), st.floats(-20, 20), st.floats(-2, 2), st.floats(0, 1e5))
def test_a_curved_background_is_fitted_whatever_the_star_on_it(level, slope, curvature, flux):
    y, x = np.mgrid[-6:7, -6:7]
    background = level + 100 + slope * x + curvature * (y**2 + x * y)
    star = PSF(x, y)[None]
    found = local_backgrounds(background + flux * star, np.full(star.shape, 0.25), star[None])
    assert np.abs(found.light[0] - background)[4:9, 4:9].max() < 1.5


def sky_coordinates(scale, centre):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [150, 2]
    wcs.wcs.crpix = np.add(centre, 1)
    wcs.wcs.cdelt = np.array([-scale, scale]) / 3600
    return wcs


@pytest.fixture(scope="module")
def nuclei():
    """Stars of 1,000 e- right on the nuclei of their hosts."""
    x, y = lattice(SHAPE, 70)
    model = Sersic2D(25, 7, 2, x[0], y[0])
    for a, b in zip(x[1:12], y[1:12], strict=True):
        model += Sersic2D(25, 7, 2, a, b)
    x, y = x[:12] + 0.7, y[:12] - 0.4
    host = fftconvolve(model(COLUMNS, ROWS), PSF(*np.mgrid[-12:13, -12:13]), "same")
    ccd = read_out(40 + host + drawn(PSF, SHAPE, x, y, 1000), rays=150)
    ccd.wcs = sky_coordinates(0.05, (0, 0))
    return ccd, x, y, model, host


def test_a_star_on_a_nucleus_is_flagged_without_a_template(nuclei):
    ccd, x, y, *_ = nuclei
    table = forced(ccd, x, y)
    assert np.median(values(table, "flux_fit")) > 1500
    assert not (table["quality"] == "star").any()


@pytest.mark.parametrize("kind", ["model", "array", "file"])
def test_a_template_frees_it_from_its_host(nuclei, kind):
    ccd, x, y, model, image = nuclei
    host = {"model": model, "array": 3 + shift(image, (0.4, -0.6)) / 500, "file": "drizzled.fits"}[
        kind
    ]
    # Finer pixels, another unit, a sky of its own, and a WCS that is 0.7 pixels off.
    finer = zoom(image, 2, grid_mode=True, mode="nearest") / 2000 + 0.1
    fits.writeto("drizzled.fits", finer, sky_coordinates(0.025, (1.5, -0.5)).to_header())
    table = forced(ccd, x, y, host=host)
    assert np.median(values(table, "flux_fit")) == pytest.approx(1000, rel=0.1)
    assert np.mean(table["quality"] == "star") > 0.7
    assert np.median(values(table, "local_bkg")) > 200


def test_a_templates_rays_must_be_flagged(nuclei):
    ccd, x, y, _, image = nuclei
    is_ray = np.random.default_rng(0).uniform(size=SHAPE) < 0.01
    science = fits.ImageHDU(image + 5000 * is_ray, name="SCI")
    fits.HDUList([fits.PrimaryHDU(), science]).writeto("rays.fits")
    with pytest.raises(AcscteError, match="cosmic rays must be removed"):
        forced(ccd, x, y, host="rays.fits")
    fits.append("rays.fits", 4096 * is_ray.astype("i2"), fits.Header({"EXTNAME": "DQ"}))
    table = forced(ccd, x, y, host="rays.fits")
    assert np.median(values(table, "flux_fit")) == pytest.approx(1000, rel=0.1)


def test_a_template_that_fits_only_the_other_chip_is_not_dropped_in_silence():
    simulated = exposed(hosts(8, 80), 80, cosmic_rays=0)
    right = {n: correct_cte(ccd).data for n, ccd in simulated.exposure.chips.items()}
    host = right | {1: right[1][::-1]}
    stars = true_stars(simulated)
    with pytest.raises(AcscteError, match="does not look like chip 1"):
        fit_stars(simulated.exposure, stars, psf=PSF, host=host)


def test_a_wrong_template_is_refused(nuclei):
    ccd, x, y, _, image = nuclei
    far_away = CCDData(image, unit="adu", wcs=sky_coordinates(0.05, (5000, 0)))
    for host, message in (
        (np.roll(image, 30, axis=1), "does not look like"),
        (np.zeros(SHAPE), "does not look like"),
        (np.full(SHAPE, np.nan), "no finite pixels"),
        (image[1:], "has the shape"),
        (far_away, "does not overlap"),
        ("absent.fits", "absent.fits"),
        ([1, 2], "host must be"),
    ):
        with pytest.raises((AcscteError, FileNotFoundError), match=message):
            forced(ccd, x, y, host=host)
    with pytest.raises(AcscteError, match="one exposure only"):
        fit_stars([ccd, ccd], host=image, **FAR)
