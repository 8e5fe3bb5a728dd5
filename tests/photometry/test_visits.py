"""Dithered exposures that are fitted together, their tables, and the command's other outputs."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.wcs import WCS
from fields import DITHERS, FAR, drawn, lattice, nearest, read_out, values
from helpers import command
from numpy.testing import assert_allclose, assert_array_equal
from photutils.psf import CircularGaussianPRF

from acscte import AcscteError, AcscteWarning
from acscte.photometry import fit_stars, fit_visit
from acscte.psf import built_in_psf

PSF = built_in_psf()
SHAPE = (240, 320)
X, Y = 12 + lattice((216, 296), 24)
FLUX = np.where(np.arange(len(X)) % 3 == 0, 12000, 270)
IS_BRIGHT = FLUX > 1000
#: How far the stars of each exposure lie from where its WCS puts them.
POINTING_ERRORS = np.array([(0, 0), (1.3, -0.8), (-2.4, 0.5), (0.3, 3.1)])
CARDS = {"EXPTIME": 500.0, "FILTER": "F606W", "PHOTFLAM": 7.9e-20, "PHOTPLAM": 5918.0}
SETTINGS = FAR | {"psf": PSF}
FLAGS = ["--readout", "parallel_offset=1500,read_noise=4", "--date", FAR["date"], "--no-serial"]


def wcs_at(offset):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [359.998, -72]
    wcs.wcs.crpix = np.add(offset, 1)
    wcs.wcs.cdelt = np.array([-0.05, 0.05]) / 3600
    return wcs


def exposure(number, flux=FLUX, extra=0, **cards):
    dx, dy = DITHERS[number] + POINTING_ERRORS[number]
    light = 40 + extra + drawn(PSF, SHAPE, X + dx, Y + dy, flux)
    ccd = read_out(light, rays=100, seed=number, **CARDS | cards)
    ccd.wcs = wcs_at(DITHERS[number])
    return ccd


SKY = wcs_at((0, 0)).pixel_to_world(X, Y)


@pytest.fixture(scope="module")
def exposures():
    return [exposure(number) for number in range(4)]


@pytest.fixture(scope="module")
def visit(exposures):
    return fit_visit(exposures, residuals=True, **SETTINGS)


def rows_of_true_stars(stars):
    x, y = wcs_at((0, 0)).world_to_pixel(SkyCoord(stars["ra"], stars["dec"]))
    return nearest(np.column_stack([X, Y]), np.column_stack([x, y]))


def test_each_offset_is_fitted(visit):
    offsets = np.column_stack([values(visit.exposures, f"offset_{axis}") for axis in "xy"])
    assert_allclose(offsets, POINTING_ERRORS, atol=0.02)


def test_stars_too_faint_for_one_exposure_are_found_in_four(exposures, visit):
    rows = rows_of_true_stars(visit.stars)
    alone = fit_stars(exposures[0], **SETTINGS)
    assert np.mean(rows[~IS_BRIGHT] >= 0) > 0.9
    assert len(visit.stars) - np.sum(rows >= 0) <= 1
    assert len(alone) - IS_BRIGHT.sum() < 0.75 * np.sum(~IS_BRIGHT)


def test_every_source_that_was_found_is_detected(visit):
    assert "undetected" not in visit.stars["quality"]
    assert visit.stars["id"].tolist() == list(range(1, len(visit.stars) + 1))


def test_warm_pixels_do_not_confirm_each_other_without_a_dither():
    light = 40 + drawn(PSF, SHAPE, X[IS_BRIGHT], Y[IS_BRIGHT], 12000)
    random = np.random.default_rng(0)
    light += (random.uniform(size=SHAPE) < 0.01) * random.uniform(30, 90, SHAPE)
    visit = fit_visit([read_out(light, seed=n, **CARDS) for n in range(4)], **SETTINGS)
    # Of the 770 warm pixels, only a few that touch each other pass for a star in one exposure.
    assert 0 <= len(visit.stars) - IS_BRIGHT.sum() < 25


def test_the_mean_has_the_flux_and_an_error_that_fits_the_scatter(visit):
    rows = rows_of_true_stars(visit.stars)
    stars = visit.stars[rows[rows >= 0]]
    rate, error, scatter = (values(stars, f"count_rate{n}_F606W") for n in ("", "_err", "_scatter"))
    # The built-in PSF has 99.8% of its light within 10 pixels.
    off = (rate - 0.998 * FLUX[rows >= 0] / 500) / error
    assert (off.mean(), off.std()) == (pytest.approx(0, abs=0.4), pytest.approx(1, abs=0.3))
    assert np.median(scatter / error) == pytest.approx(2, abs=0.5)
    distance = SkyCoord(stars["ra"], stars["dec"]).separation(SKY[rows >= 0])
    assert np.median(distance / stars["position_err"]).to_value("") == pytest.approx(1.2, abs=0.5)


def test_each_star_has_one_position_and_a_row_in_each_exposure(visit):
    rows = visit.measurements
    assert_array_equal(rows["id"], np.tile(visit.stars["id"], 4))
    assert_array_equal(rows["ra"].reshape(4, -1), [visit.stars["ra"].value] * 4 * u.deg)
    moves = values(rows, "x_fit").reshape(4, -1) - values(rows, "x_fit")[: len(visit.stars)]
    assert_allclose(moves.T - (DITHERS + POINTING_ERRORS)[:, 0], 0, atol=0.03)


def test_the_residuals_have_lost_the_stars_and_their_trails(exposures, visit):
    (residual,) = visit.residuals[0].values()
    rows, columns = (np.rint(each[IS_BRIGHT]).astype(int) for each in (Y, X))
    for lag in (0, 5):
        assert np.median(exposures[0].data[rows + lag, columns]) > 70
        assert np.median(residual.data[rows + lag, columns]) == pytest.approx(
            40, abs=20 if lag == 0 else 5
        )


def test_a_ray_that_looks_like_a_star_is_rejected_by_comparison(exposures):
    dx, dy = DITHERS[3] + POINTING_ERRORS[3]
    # One is on a star, and one on the empty sky.
    rays = drawn(PSF, SHAPE, [X[0] + dx, X[4] + dx + 12], [Y[0] + dy, Y[4] + dy + 12], 2500)
    visit = fit_visit([*exposures[:3], exposure(3, extra=rays)], **SETTINGS)
    rows = rows_of_true_stars(visit.stars)
    star = visit.stars[rows[0]]
    assert star["count_rate_F606W"].value == pytest.approx(24, rel=0.03)
    assert (star["used_F606W"], star["rejected_F606W"]) == (3, 1)
    own = visit.measurements[visit.measurements["id"] == star["id"]]
    assert (own["flags"] & 262144 > 0).tolist() == [False, False, False, True]
    assert own["flux_fit"][3].value > 14000
    assert (
        values(visit.stars, "count_rate_F606W")[
            np.setdiff1d(np.arange(len(visit.stars)), rows)
        ].max(initial=0)
        < 1
    )


def test_a_variable_star_keeps_its_scatter_and_filters_stay_apart():
    flux = np.array([FLUX * 1.0] * 4)
    flux[:2, 0] = 6000, 12000
    flux[2:] *= 2
    names = ["F606W", "F606W", "F814W", "F814W"]
    ccds = [exposure(n, flux[n], FILTER=names[n]) for n in range(4)]
    energies = {"F606W": 0.9, "f814w": 0.8}
    stars = fit_visit(ccds, SKY, fixed_positions=True, encircled_energy=energies, **SETTINGS).stars
    assert values(stars, "count_rate_scatter_F606W")[0] == pytest.approx(
        12 / 2**0.5 / 0.9, rel=0.06
    )
    assert values(stars, "count_rate_err_F606W")[0] > 3
    colour = values(stars, "ab_mag_F606W") - values(stars, "ab_mag_F814W")
    assert np.median(colour[IS_BRIGHT]) == pytest.approx(2.5 * np.log10(2 * 0.9 / 0.8), abs=0.01)
    with pytest.raises(AcscteError, match="one for each filter"):
        fit_visit(ccds[1:3], SKY, encircled_energy=0.9, **SETTINGS)


def test_the_peak_of_a_light_curve_is_kept_and_its_mean_is_that_of_its_rates():
    flux = np.array([FLUX * 1.0] * 4)
    flux[:, 1] = 0, 400, 6000, 0
    ccds = [exposure(n, flux[n]) for n in range(4)]
    visit = fit_visit(ccds, SKY, fixed_positions=True, **SETTINGS)
    assert visit.measurements["quality"][2 * len(X) + 1] == "star"
    assert np.flatnonzero(visit.stars["flags"] & 524288).tolist() == [1]
    # A ray may spoil one of the faint epochs.
    total = values(visit.stars, "count_rate_F606W")[1] * visit.stars["used_F606W"][1]
    assert total == pytest.approx(6400 / 500, rel=0.1)


def test_a_dim_exposure_is_warned_of(exposures):
    with pytest.warns(AcscteWarning, match="exposure 3 have (79|80|81)% of their usual"):
        visit = fit_visit([*exposures[:2], exposure(2, 0.8 * FLUX)], SKY[IS_BRIGHT], **SETTINGS)
    assert_allclose(visit.exposures["flux_ratio"], [1, 1, 0.8], atol=0.015)


def test_a_table_never_replaces_an_image(exposures, capsys):
    for name, ccd in zip(("a.fits", "b.fits"), exposures, strict=False):
        ccd.write(name)
    before = Path("a.fits").read_bytes()
    assert command("photometry", "--visit", "a.fits", "b.fits", *FLAGS, "--overwrite") == 2
    assert "a.fits holds images" in capsys.readouterr().err
    assert Path("a.fits").read_bytes() == before


def test_each_filter_is_fitted_with_its_own_psf():
    psfs = {"F606W": PSF, "f814w": CircularGaussianPRF(fwhm=3)}
    ccds = [
        read_out(40 + drawn(psf, SHAPE, X, Y, FLUX), seed=n, **CARDS | {"FILTER": name})
        for n, (name, psf) in enumerate(psfs.items())
    ]
    stars = fit_visit(ccds, Table({"x": X, "y": Y}), psf=psfs, **FAR).measurements
    for flux in values(stars, "flux_fit").reshape(2, -1):
        assert np.median(flux[IS_BRIGHT]) == pytest.approx(12000, rel=0.015)
    with pytest.raises(AcscteError, match="of the filter F814W, and psf has only F606W"):
        fit_stars(ccds[1], psf={"F606W": PSF}, **FAR)


def test_a_list_moves_the_exposures_onto_it_and_keeps_its_rows(exposures):
    moved = SKY.spherical_offsets_by(0.2 * u.arcsec, -0.1 * u.arcsec)
    ra = np.r_[moved.ra.deg, moved.ra.deg[0], np.nan, 10]
    dec = np.r_[moved.dec.deg, moved.dec.deg[0], np.nan, 10]
    listed = Table({"ra": ra, "dec": dec, "id": [f"s{n}" for n in range(len(ra))]})
    stars = fit_visit(exposures[:2], listed, fixed_positions=True, **SETTINGS).stars
    rate = values(stars, "count_rate_F606W")
    assert np.median(500 * rate[: len(X)][IS_BRIGHT]) == pytest.approx(12000, rel=0.01)
    assert stars["id"].tolist() == listed["id"].tolist()
    assert stars["flags"][-3:].tolist() == [8192, 512, 2]
    assert rate[-3] == rate[0]


def test_without_a_wcs_the_stars_give_the_offsets(exposures):
    bare = [each.copy() for each in exposures[:2]]
    for ccd in bare:
        ccd.wcs = None
        del ccd.meta["EXPTIME"]
    visit = fit_visit(bare, Table({"x": X, "y": Y}), **SETTINGS)
    assert values(visit.exposures, "offset_x")[1] == pytest.approx(5.5 + 1.3, abs=0.02)
    assert_allclose(values(visit.stars, "x")[IS_BRIGHT], X[IS_BRIGHT], atol=0.1)
    assert np.median(values(visit.stars, "flux_F606W")[IS_BRIGHT]) == pytest.approx(12000, rel=0.01)
    assert np.isnan(visit.stars["ab_mag_F606W"]).all()
    with pytest.raises(AcscteError, match="Give the x and y"):
        fit_visit([exposures[0], bare[1]], SKY, **SETTINGS)


def test_exposures_that_are_no_visit_are_refused_or_warned_of(exposures):
    with pytest.raises(AcscteError, match="same pixels"):
        fit_visit([exposures[0], exposures[0].copy()], **SETTINGS)
    empty = exposure(1, 0 * FLUX)
    with pytest.warns(AcscteWarning, match="offset is not fitted"):
        fit_visit([exposures[0], empty], SKY[:1], fixed_positions=True, **SETTINGS)
    empty.wcs = wcs_at((9000, 0))
    with pytest.raises(AcscteError, match="does not overlap"):
        fit_visit([exposures[0], empty], **SETTINGS)
    with pytest.raises(AcscteError, match="get_executor"):
        fit_visit(exposures, executor=4, **SETTINGS)


@pytest.mark.usefixtures("unshared")
def test_workers_give_the_same_tables_and_their_warnings(exposures):
    settings = FAR | {"psf": 1.5 * PSF.data}
    settings["psf"] = type(PSF)(settings["psf"], oversampling=4)
    with ThreadPoolExecutor(2) as executor:
        tables = []
        for each in (None, executor):
            with pytest.warns(AcscteWarning, match="not normalised"):
                tables.append(fit_visit(exposures[:2], executor=each, **settings).stars)
    assert_array_equal(*(values(table, "count_rate_F606W") for table in tables))


@pytest.mark.slow
def test_other_processes_can_do_the_work(exposures, visit):
    from distributed import Client

    for number, ccd in enumerate(exposures):
        ccd.write(f"{number}.fits")
    files = [f"{number}.fits" for number in range(4)]
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        stars = fit_visit(files, executor=executor, **SETTINGS).stars
    assert_allclose(stars["count_rate_F606W"], visit.stars["count_rate_F606W"], rtol=0.02)
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        address = client.scheduler.address
        assert (
            command("photometry", *files[:2], *FLAGS, "--visit", "v.ecsv", "--scheduler", address)
            == 0
        )
    assert len(Table.read("v.ecsv")) >= IS_BRIGHT.sum()


def test_the_command_writes_both_tables_the_residuals_and_a_report(exposures, capsys):
    files = ["<b>.fits", "second.fits"]
    for name, ccd in zip(files, exposures, strict=False):
        ccd.write(name)
    line = [
        "photometry",
        *files,
        *FLAGS,
        "--visit",
        "v.fits",
        "--residuals",
        "left",
        "--report",
        "r",
    ]
    assert command(*line, "--encircled-energy", "F606W=0.91") == 0
    assert "over an encircled energy of 0.91" in capsys.readouterr().out
    stars = QTable.read("v.fits")
    assert len(Table.read("stars.ecsv")) == 2 * len(stars)
    assert stars["ab_mag_F606W"].unit == u.mag
    page = Path("r/report.html").read_text()
    assert ("&lt;b&gt;.fits" in page, "<b>" in page) == (True, False)
    with fits.open("left/second_residual.fits") as hdus:
        assert hdus["SCI"].data.shape == SHAPE
        assert WCS(hdus["SCI"].header).has_celestial

    # Whichever output is in the way, nothing else is written.
    for flags in (
        ["--visit", "v.fits"],
        ["--residuals", "left"],
        ["--report", "r"],
        ["--visit", "new.ecsv"],
        ["--residuals", "v.fits"],
    ):
        assert command("photometry", *files, *FLAGS, "-o", "new.ecsv", *flags) == 2
        assert not Path("new.ecsv").exists()


def listed_in_first(x, y):
    """Return a list of the bright stars, and then of some other places."""
    dx, dy = DITHERS[0]
    return Table({"x": np.r_[X[IS_BRIGHT], x] + dx, "y": np.r_[Y[IS_BRIGHT], y] + dy})


def test_errors_of_close_pairs_allow_for_their_fitted_positions():
    angles = np.r_[np.arange(30), np.arange(30) + np.pi]
    x = np.tile(X[~IS_BRIGHT][:30], 2) + 0.6 * np.cos(angles)
    y = np.tile(Y[~IS_BRIGHT][:30], 2) + 0.6 * np.sin(angles)
    pairs = (
        drawn(PSF, SHAPE, x + dx, y + dy, np.full(len(x), 3000.0))
        for dx, dy in np.add(DITHERS, POINTING_ERRORS)
    )
    exposures = [exposure(n, FLUX * IS_BRIGHT, light) for n, light in enumerate(pairs)]
    stars = fit_visit(exposures, listed_in_first(x, y), **SETTINGS).stars
    rate, error = (values(stars, f"count_rate{part}_F606W") for part in ("", "_err"))
    count = IS_BRIGHT.sum()
    true_rate = np.median(rate[:count]) * 3000 / 12000
    assert np.std((rate[count:] - true_rate) / error[count:]) == pytest.approx(1, abs=0.3)
    assert np.median(error[:count] / rate[:count]) < 0.007


def test_rows_on_either_side_of_a_star_do_not_pass_for_two():
    exposures = [exposure(n, np.where(IS_BRIGHT, FLUX, 1000)) for n in range(3)]
    x = np.r_[X[~IS_BRIGHT] - 0.7, X[~IS_BRIGHT] + 0.7]
    stars = fit_visit(exposures, listed_in_first(x, np.tile(Y[~IS_BRIGHT], 2)), **SETTINGS).stars
    is_star = (stars["quality"] == "star")[IS_BRIGHT.sum() :].reshape(2, -1)
    assert is_star.all(axis=0).mean() < 0.03


def test_residuals_that_were_not_kept_are_asked_for(exposures):
    visit = fit_visit(exposures[0], SKY[:1], **SETTINGS)
    with pytest.raises(AcscteError, match="residuals=True"):
        visit.write_residuals("left")
    assert visit.write_report("report").is_file()
