"""Forward-model photometry, injection and predicted losses, on the independent simulator."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import QTable, Table
from helpers import command
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from photutils.psf import CircularGaussianPRF

from acscte import AcscteError, AcscteWarning, Readout, add_cte, correct_cte, read_exposure
from acscte.photometry import fit_stars, inject_sources, predict_losses
from acscte.psf._built_in import built_in_psf
from acscte.psf._table import PsfTable
from acscte.simulation import make_field, simulate_exposure, simulate_readout
from acscte.validation import validate_short_deep

DATE, PSF = "2025-06-01", CircularGaussianPRF(fwhm=1.9)
FAR = {"readout": Readout(parallel_offset=1748, read_noise=4), "date": DATE, "serial": False}
SHAPE = (300, 1200)
X, Y = (each.ravel() + 0.2 for each in np.meshgrid(np.arange(6, 1190, 9), np.arange(50, 290, 45)))
# No other star fills the traps ahead of these.
IS_FIRST = Y.min() == Y


def light(x, y, flux, shape=SHAPE):
    image, (dy, dx) = np.zeros(shape), np.mgrid[-5:6, -5:6]
    for column, row, each in np.broadcast(x, y, flux):
        j, i = round(row) + dy, round(column) + dx
        image[j, i] += PSF.evaluate(i, j, each, column, row, 1.9)
    return image


def observed(scene, seed=0):
    random = np.random.default_rng(seed)
    ccd = simulate_readout(CCDData(random.poisson(scene) * 1.0, unit="electron"), seed=seed, **FAR)
    ccd.data += random.normal(0, 4, scene.shape)
    return ccd


def boxes(image):
    rows, columns = (np.rint(each).astype(int)[:, None] + np.arange(-2, 3) for each in (Y, X))
    return image[rows[:, :, None], columns[:, None]].sum(axis=(1, 2))


def psf_fit(image, chosen=...):
    shape = light(X, Y, 1)
    return boxes((image - 20) * shape)[chosen].mean() / boxes(shape**2)[chosen].mean()


def forced(ccd, x=X, y=Y, **options):
    return fit_stars(ccd, Table({"x": x, "y": y}), psf=PSF, fixed_positions=True, **FAR | options)


@pytest.fixture(scope="module")
def faint():
    return observed(20 + light(X, Y, 250))


def test_faint_fluxes_are_right_where_the_corrected_image_is_not(faint):
    fit = forced(faint)
    flux, error = fit["flux_fit"].value, fit["flux_err"].value
    assert flux.mean() == pytest.approx(250, rel=0.03)
    assert np.sqrt(np.mean(((flux - 250) / error) ** 2)) == pytest.approx(1, abs=0.1)
    assert psf_fit(correct_cte(faint, **FAR).data) < 0.85 * 250
    lost = 1 - boxes(faint.data - 20)[IS_FIRST].mean() / 250
    assert np.nanmean(fit["lost_fraction"][IS_FIRST]) == pytest.approx(lost, abs=0.03)
    assert np.median(fit["local_bkg"].value) == pytest.approx(20, abs=0.3)


def test_a_wrong_strength_shows(faint):
    assert forced(faint, strength=0.7)["flux_fit"].value.mean() < 0.9 * 250


def test_empty_sky_has_no_flux_on_average():
    fit = forced(observed(np.full(SHAPE, 20.0)))
    flux = fit["flux_fit"].value
    assert abs(flux.mean()) < 0.2 * flux.std()
    assert_array_equal(fit["flags"] & 4 > 0, flux <= 0)
    assert 0.4 < np.mean(flux < 0) < 0.6


def test_free_positions_come_back_from_a_poor_start():
    fit = fit_stars(
        observed(20 + light(X, Y, 2000)), Table({"x": X - 0.4, "y": Y + 0.6}), psf=PSF, **FAR
    )
    assert_allclose([np.mean(fit["x_fit"] - X), np.mean(fit["y_fit"] - Y)], 0, atol=0.02)
    assert fit["flux_fit"].value.mean() == pytest.approx(2000, rel=0.02)


@pytest.mark.parametrize("offset", [(1.5, 0), (0, -7)], ids=["blended", "shielding"])
def test_a_bright_neighbour_does_not_bias_a_faint_star(offset):
    x, y = np.r_[X, X + offset[0]], np.r_[Y, Y + offset[1]]
    true = np.repeat([500, 5000], len(X))
    fit = forced(observed(20 + light(x, y, true)), x, y)[: len(X)]
    assert fit["flux_fit"].value.mean() == pytest.approx(500, rel=0.04)
    assert np.std(fit["flux_fit"].value / fit["flux_err"].value) < 1.5


def test_stars_that_cannot_be_measured_get_a_flag_and_stop_nothing():
    x, y = np.array([-50, 0.1, 20, 40, 60, 80]), np.full(6, 100.0)
    ccd = observed(20 + light(x[2:], y[2:], [3000, 6e5, 3000, 3000], (200, 100)))
    ccd.data[95:106, 15:26] = np.nan
    ccd.mask = np.zeros(ccd.shape, bool)
    ccd.mask[100, 60] = True
    fit = forced(ccd, x, y)
    assert (fit["flags"] & ~4).tolist() == [2, 1, 129, 4097, 1, 0]
    assert np.isnan(fit["flux_fit"]).tolist() == [True, False, True, False, False, False]
    assert_allclose(fit["flux_fit"].value[4:], 3000, rtol=0.12)


@given(st.floats(20, 21), st.floats(20, 21))
def test_the_sampled_psf_is_the_models(x, y):
    image, place = np.zeros((41, 41), "f4"), (np.array([x]), np.array([y]))
    PsfTable.of(PSF, *place).add_to(image, *place, np.array([1000.0]))
    assert_allclose(image, light(x, y, 1000, image.shape), atol=0.2)


@pytest.fixture(scope="module")
def dithered():
    field = make_field(columns=64, stars=250, galaxies=0, rates=(10, 200))
    settings = {"columns": 64, "first_column": 2016, "date": DATE, "sky": 30, "cosmic_rays": 0}
    return [simulate_exposure(field, offset=(0, 30.5 * n), seed=n, **settings) for n in (0, 1)]


def test_a_light_curve_has_a_row_for_each_star_and_exposure(dithered):
    stars = dithered[0].truth[dithered[0].truth["kind"] == "star"]
    wcs = {n: ccd.wcs for n, ccd in dithered[0].exposure.chips.items()}
    places = SkyCoord([wcs[each["chip"]].pixel_to_world(each["x"], each["y"]) for each in stars])
    exposures = [each.exposure for each in dithered]
    fit = fit_stars(exposures, places, psf=built_in_psf(), fixed_positions=True)
    assert fit["exposure"].tolist() == [1] * len(stars) + [2] * len(stars)
    ratios = (fit["flux_fit"].reshape(2, -1) / stars["flux"]).value
    assert_allclose(np.nanmedian(ratios, axis=1), 1, atol=0.01)
    assert 0 < np.sum(fit["flags"] == 2) < 10
    with pytest.raises(AcscteError, match="Give ra and dec"):
        fit_stars(exposures, stars["chip", "x", "y"])


@pytest.mark.parametrize("name", ["out.ecsv", "out.fits", "out.csv"])
def test_the_command_finds_stars_and_builds_a_psf(dithered, name):
    dithered[0].exposure.write("a_flt.fits")
    assert command("photometry", "a_flt.fits", "-o", name) == 0
    fit, truth = Table.read(name), dithered[0].truth
    distances = np.hypot(*(np.array(fit[f"{n}_fit"])[:, None] - truth[n] for n in "xy"))
    nearest = truth[(distances + 1e3 * (fit["chip"][:, None] != truth["chip"])).argmin(axis=1)]
    assert len(fit) > 100
    assert np.median(fit["flux_fit"].data / nearest["flux"].value) == pytest.approx(1, abs=0.05)
    assert command("photometry", "a_flt.fits", "-o", name) == 2


def test_bad_input_is_named(faint, capsys):
    with pytest.raises(AcscteError, match="already corrected"):
        forced(correct_cte(faint, **FAR))
    with pytest.raises(AcscteError, match="psf must be"):
        fit_stars(faint, Table({"x": X, "y": Y}), psf=np.ones((5, 5)), **FAR)
    for scene, message in ((np.ones(3), "shape"), (-np.ones(SHAPE), "zero or more")):
        with pytest.raises(AcscteError, match=message):
            inject_sources(faint, scene, seed=1, **FAR)
    with pytest.raises(AcscteError, match="do not broadcast"):
        predict_losses([1, 2], sky=[1, 2, 3], date=DATE)
    assert command("photometry", "a.fits", "-o", "out.txt") == 2
    assert command("losses", "--flux", 100, "--date", DATE) == 2
    assert "Give --sky" in capsys.readouterr().err


def test_short_deep_can_use_it():
    field = make_field(columns=64, stars=300, rates=(3, 200))
    short, deep = (
        simulate_exposure(field, columns=64, date=DATE, exposure_time=t, sky=t / 5, seed=t).exposure
        for t in (100, 1000)
    )
    table = validate_short_deep(short, deep, photometry="forward")
    assert (table.meta["verdict"], "forward model" in table.meta["inputs"][0]) == ("pass", True)


def test_injected_stars_are_like_simulated_ones():
    scene, empty = light(X, Y, 1000), observed(np.full(SHAPE, 20.0), seed=1)
    real, ours = observed(20 + scene).data, inject_sources(empty, scene, seed=2, **FAR).data
    real, ours = boxes(real - 20), boxes(ours - 20)
    assert real.mean() < 700
    assert (ours.mean() / real.mean(), ours.std() / real.std()) == (
        pytest.approx(1, abs=0.03),
        pytest.approx(1, abs=0.1),
    )


def test_the_command_injects_all_the_charge_and_its_variance(dithered):
    dithered[0].exposure.write("a_flt.fits")
    scene = light(40, 1000, 40000, (2048, 64))
    images = [fits.ImageHDU(scene, fits.Header({"CCDCHIP": n}), "SCI", ver=3 - n) for n in (2, 1)]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("scene.fits")
    assert command("inject", "a_flt.fits", "scene.fits", "--seed", 1) == 0
    for number, new in read_exposure("a_injected_flt.fits").chips.items():
        old = dithered[0].exposure.chips[number]
        variance = new.uncertainty.array**2 - old.uncertainty.array**2
        assert_allclose([(new.data - old.data).sum(), variance.sum()], 40000, rtol=0.03)
        assert (new.meta["CTEINJCT"], new.meta["PCTECORR"]) == (pytest.approx(40000), "PERFORM")


@pytest.mark.parametrize("corrected", [False, True])
def test_predicted_losses_are_those_of_the_simulation(faint, corrected):
    image = correct_cte(faint, **FAR).data if corrected else faint.data
    (row,) = predict_losses(250, sky=20, date=DATE, transfers=1800, psf=PSF, corrected=corrected)
    assert 10 ** (-0.4 * row["loss"].value) == pytest.approx(
        psf_fit(image, IS_FIRST) / 250, abs=0.04
    )
    assert row["shift"] > 0.1


def test_the_predicted_correction_of_uvis_filters_the_noise_as_the_real_one_does():
    random = np.random.default_rng(0)
    rows, columns = np.mgrid[80:560:80, 8:1020:17].reshape(2, -1)
    near = np.arange(-4, 5)
    dx, dy = near - random.uniform(-0.5, 0.5, (2, len(rows), 1))
    boxes = rows[:, None, None] + near[:, None], columns[:, None, None] + near
    scene = np.full((560, 1024), 20.0)
    psf = CircularGaussianPRF(fwhm=1.8)
    scene[boxes] += 150 * psf(dx[:, None], dy[..., None])
    true = random.poisson(scene).astype("f4")
    noise = random.normal(0, 3, true.shape).astype("f4")
    options = {"model": "uvis", "date": "2021-01-01"}
    far = options | {"readout": Readout(parallel_offset=1500, read_noise=3), "serial": False}
    read = add_cte(CCDData(true, unit="electron"), **far).data + noise
    corrected = correct_cte(CCDData(read, unit="electron"), readout_cosmic_rays="none", **far)
    left = (corrected.data - noise - true)[boxes]
    inside = (2.5 - np.hypot(dx[:, None], dy[..., None])).clip(0, 1)
    real = 1 + (left * inside).sum() / ((scene[boxes] - 20) * inside).sum()
    (row,) = predict_losses(
        150, sky=20, transfers=1780, psf=psf, aperture=2, read_noise=3, corrected=True, **options
    )
    assert 10 ** (-0.4 * row["loss"].value) == pytest.approx(real, abs=0.03)


def test_losses_grow_with_distance_and_date_and_shrink_with_sky_and_aperture():
    def losses(**changes):
        return predict_losses(1000, **{"sky": 20, "date": DATE} | changes)["loss"]

    assert losses(transfers=0) == 0 * u.mag
    assert (np.diff(losses(transfers=[500, 1000, 2000])) > 0).all()
    assert (np.diff(losses(date=["2005-01-01", 57000, DATE])) > 0).all()
    assert (np.diff(losses(sky=[0, 20, 200])) < 0).all()
    assert losses(aperture=6) < losses(aperture=2)


def test_the_command_predicts_for_a_grid_and_a_catalogue(capsys):
    assert command("losses", "--flux", 200, "--sky", 0, 30, 500, "--date", DATE) == 0
    assert "best of these skies is 30 electrons" in capsys.readouterr().out
    Path("stars.csv").write_text("flux,sky,transfers\n200,30,2000\n5000,10,100\n")
    assert command("losses", "--catalogue", "stars.csv", "--date", DATE, "-o", "b.ecsv") == 0
    grid, listed = QTable.read("losses.ecsv"), QTable.read("b.ecsv")
    assert listed["loss"][0].value == pytest.approx(grid["loss"][1].value, rel=0.01)
    assert listed["loss"][1] < 0.1 * u.mag


def test_only_serial_transfers_shift_a_star_along_x():
    near, far = predict_losses(1000, sky=20, date=DATE, serial_transfers=[0, 2000])["serial_shift"]
    assert (abs(near) < 1e-4, far > 0.01) == (True, True)


def test_a_model_that_is_too_coarse_for_the_date_is_warned_of():
    with pytest.warns(AcscteWarning, match="more than a small packet"):
        predict_losses(200, sky=20, date=DATE, model="ab2010")
