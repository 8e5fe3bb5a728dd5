"""Finding stars among cosmic rays, galaxies and each other; on real frames too."""

import warnings

import numpy as np
import pytest
from astropy.modeling.models import Sersic2D
from astropy.table import Table
from ccdproc import cosmicray_lacosmic
from fields import (
    FAR,
    SECONDS,
    drawn,
    exposed,
    lattice,
    nearest,
    places,
    read_out,
    stars_of,
    true_stars,
    values,
)
from hypothesis import given
from hypothesis import strategies as st
from photutils.psf import CircularGaussianPRF, MoffatPSF
from real_frames import NEOSSAT, levelled, neossat
from scipy.ndimage import binary_dilation, center_of_mass, label
from scipy.signal import fftconvolve
from scipy.spatial import KDTree

from acscte import AcscteError, AcscteWarning, Readout, read_exposure
from acscte._core.masks import grown
from acscte.calibration import calibrate
from acscte.observation import observe
from acscte.photometry import fit_stars, fit_visit
from acscte.psf import built_in_psf
from acscte.simulation import make_field
from acscte.sources import find_sources, isolated_sources
from acscte.sources._blocks import block_medians, block_sums, enlarged

SHAPE = (300, 400)
PSF = built_in_psf()
X, Y = lattice(SHAPE, 28)


def found_and_false(table, x=X, y=Y, radius=1.0):
    true = np.column_stack([x, y])
    found = np.column_stack([table["x_fit"], table["y_fit"]])
    return np.mean(nearest(true, found, radius) >= 0), np.sum(nearest(found, true, radius) < 0)


def galaxies(x, y, flux, radius=3):
    rows, columns = np.mgrid[-20:21, -20:21]
    disc = fftconvolve(Sersic2D(1, radius, 1)(columns, rows), PSF(columns, rows), "same")
    points = np.zeros(SHAPE)
    points[np.rint(y).astype(int), np.rint(x).astype(int)] = flux
    return fftconvolve(points, disc / disc.sum(), "same")


@pytest.mark.parametrize("sky", [15, 80])
def test_faint_stars_are_found_among_more_rays_than_stars(sky):
    table = fit_stars(read_out(sky + drawn(PSF, SHAPE, X, Y, 600), rays=160), psf=PSF, **FAR)
    share, false = found_and_false(table)
    assert np.median(table["flux_fit"] / table["flux_err"]) < 15
    assert share > 0.9
    assert false <= 2


def test_the_noise_that_the_correction_adds_on_a_low_sky_does_not_hide_stars():
    table = fit_stars(read_out(2 + drawn(PSF, SHAPE, X, Y, 1000), rays=10), psf=PSF, **FAR)
    share, false = found_and_false(table)
    assert share > 0.85
    assert false <= 2


def test_galaxies_and_rays_do_not_pass_for_stars():
    ccd = read_out(40 + galaxies(X, Y, np.geomspace(1500, 50000, len(X))), rays=100)
    ccd.data[:40, :60] = read_out(40 + drawn(PSF, (40, 60), [30], [20], 3000)).data
    table = fit_stars(ccd, psf=PSF, **FAR)
    share, false = found_and_false(table, [30], [20])
    # A ray that falls right on a nucleus looks like a star.
    assert (share, false <= 2) == (1, True)


def test_every_saturated_star_is_listed():
    flux = np.geomspace(4e6, 4e7, 16)
    field = stars_of(16, 64, 0)
    field["x"], field["y"] = np.linspace(25, 40, 16), 100.3 + 120 * np.arange(16)
    field["rate"] = flux / SECONDS * field["rate"].unit
    simulated = exposed({"field": field}, 64)
    table = fit_stars(simulated.exposure, psf=PSF)
    rows = nearest(places(true_stars(simulated)), places(table, "_fit"), radius=2)
    assert (rows >= 0).all()
    assert (table["flags"][rows] & 4096).all()


def test_an_empty_sky_gives_a_message():
    with pytest.raises(AcscteError, match="No stars were found"):
        fit_stars(read_out(np.full((100, 100), 40.0), rays=20), psf=PSF, **FAR)


def test_the_fringe_of_a_flagged_hot_pixel_is_no_star():
    ccd = read_out(40 + drawn(PSF, SHAPE, X[:1], Y[:1], 3000))
    row, column = np.rint([Y[1:], X[1:]]).astype(int)
    for dy, dx in np.ndindex(3, 3):
        ccd.data[row + dy - 1, column + dx - 1] += (1500, 45, 20)[abs(dy - 1) + abs(dx - 1)]
    ccd.mask = ccd.data > 1400
    assert len(fit_stars(ccd, psf=PSF, **FAR)) == 1


@pytest.mark.parametrize("fwhm", [1.5, 3.2, 5.0])
def test_stars_of_any_width_are_found_and_measured_without_a_psf(fwhm):
    # A Moffat function is none of the shapes that the finder starts from.
    psf = MoffatPSF(alpha=fwhm / 0.87, beta=4) if fwhm > 2 else CircularGaussianPRF(fwhm=fwhm)
    flux = np.random.default_rng(0).permutation(np.geomspace(3000, 60000, len(X)))
    table = fit_stars(read_out(60 + drawn(psf, SHAPE, X, Y, flux), rays=100), **FAR)
    share, false = found_and_false(table)
    which = nearest(np.column_stack([table["x_fit"], table["y_fit"]]), np.column_stack([X, Y]))
    within_10_pixels = 1 - (1 + (8.7 / fwhm) ** 2) ** -3
    assert (share > 0.95, false <= 2) == (True, True)
    assert np.median(values(table, "flux_fit") / flux[which]) == pytest.approx(
        within_10_pixels, abs=0.025
    )
    assert np.mean(table["quality"] == "star") > 0.9


def test_a_faint_companion_is_found_in_the_residuals():
    # If all lay on one side of their stars, they would pass for a part of the PSF.
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, len(X))
    x, y = np.r_[X, X + 2.6 * np.cos(angles)], np.r_[Y, Y + 2.6 * np.sin(angles)]
    ccd = read_out(40 + drawn(PSF, SHAPE, x, y, np.repeat([10000, 1500], len(X))))
    table = fit_stars(ccd, psf=PSF, **FAR)
    share, _ = found_and_false(table, x[len(X) :], y[len(X) :], 0.5)
    assert share > 0.9
    assert len(table) <= len(x)
    assert np.median(table["flux_fit"][table["flux_fit"].value < 4000].value) == pytest.approx(
        1500, rel=0.05
    )


def test_a_star_on_the_flank_of_a_compact_galaxy_is_no_cosmic_ray():
    field = make_field(columns=64, stars=30, galaxies=30)
    is_star = field["kind"] == "star"
    field["y"] = np.tile(1000.2 + 33 * np.arange(30), 2)
    field["x"] = np.where(is_star, np.resize([35.3, 37.3], 60), 30.3)
    field["rate"] = np.where(is_star, 50, 190) * field["rate"].unit
    field["radius"][~is_star] = 3
    simulated = exposed({"field": field}, 64, cosmic_rays=0)
    table = fit_stars(simulated.exposure, psf=PSF)
    stars = table[table["quality"] == "star"]
    share, false = found_and_false(stars, field["x"][is_star], field["y"][is_star])
    assert (share > 0.9, false) == (True, 0)
    assert np.median(values(stars, "flux_fit")) == pytest.approx(50 * SECONDS, rel=0.04)


def test_a_star_that_has_bled_is_listed_once():
    light = 40 + drawn(PSF, SHAPE, [100.2, 300.0], [150.3, 150.0], [3e6, 5000])
    light[125:176, 100:102] = 1e5
    table = fit_stars(read_out(light.clip(max=80000)), psf=PSF, **FAR)
    assert table["quality"][np.argsort(table["x_fit"])].tolist() in (
        ["saturated", "star"],
        ["unmeasured", "star"],
    )
    assert found_and_false(table, [100.2, 300], [150.3, 150], 1.5) == (1, 0)


def test_a_saturated_column_or_ray_is_no_star():
    light = 40 + drawn(PSF, SHAPE, [300.0], [150.0], 5000)
    light[100:140, 50] = light[200, 100:104] = light[50:52, 200:202] = 80000
    assert len(fit_stars(read_out(light), psf=PSF, **FAR)) == 1


def test_a_star_in_the_trail_of_a_saturated_one_keeps_its_flux():
    x = np.arange(30.2, 400, 50)
    light = 40 + drawn(PSF, SHAPE, x, 100.1, 2e6) + drawn(PSF, SHAPE, x, 140.4, 1000)
    listed = Table({"x": np.r_[x, x], "y": np.repeat([140.4, 100.1], len(x))})
    table = fit_stars(read_out(light.clip(max=80000)), listed, psf=PSF, **FAR)
    assert np.mean(values(table, "flux_fit")[: len(x)]) == pytest.approx(1000, abs=70)
    assert np.median(values(table, "flux_fit")[len(x) :]) == pytest.approx(2e6, rel=0.05)


def test_validation_gets_isolated_stars_and_galaxies_from_the_same_finder():
    is_star = np.arange(len(X)) % 2 == 0
    light = drawn(PSF, SHAPE, X[is_star], Y[is_star], 5000) + galaxies(
        X[~is_star], Y[~is_star], 20000
    )
    found = find_sources(observe(read_out(40 + light, rays=100), "", FAR))
    for kind, own in (("star", is_star), ("galaxy", ~is_star)):
        listed = isolated_sources(found, kind)
        which = nearest(
            np.column_stack([listed["x"], listed["y"]]), np.column_stack([X, Y])[own], 2
        )
        assert (which >= 0).all()
        assert len(set(which)) == len(which) > 0.8 * own.sum()


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 7), st.integers(0, 99))
def test_blocks_keep_sums_and_levels(height, width, size, seed):
    image = np.random.default_rng(seed).uniform(0, 9, (height, width)).astype("f4")
    assert block_sums(image, size).sum() == pytest.approx(image.sum(), rel=1e-4)
    level = enlarged(block_medians(np.full_like(image, 3), size), size, image.shape)
    assert level.shape == image.shape
    assert level == pytest.approx(3)
    mask = image > 8.8
    assert (grown(mask, size) == binary_dilation(mask, np.ones((3, 3)), size)).all()


def test_no_cosmic_ray_of_the_real_uvis_subarray_passes_for_a_star(data):
    path = data / "frames/idsj02axq_flc.fits.gz"
    settings = {"psf": data / "psf/STDPSF_WFC3UV_F606W.fits", "strength": 0}
    with pytest.raises(AcscteError, match="strength=0"):
        fit_stars(path, psf=settings["psf"])
    with pytest.raises(AcscteError, match="too few stars"):
        fit_stars(path, strength=0)
    with pytest.warns(AcscteWarning, match="named for F606W, but .* is of F350LP"):
        table = fit_stars(path, **settings)
    # L.A.Cosmic says independently where the rays are.
    pixels = read_exposure(path).chips[2].data
    _, is_ray = cosmicray_lacosmic(pixels, readnoise=3.1, objlim=8, sigclip=6, gain_apply=False)
    rows, columns = np.rint([table["y_fit"], table["x_fit"]]).astype(int)
    assert label(is_ray, np.ones((3, 3)))[1] > 100
    assert not grown(is_ray, 1)[rows, columns].any()
    # The target is the dwarf planet 2013 FY27.
    assert found_and_false(table, [247.3], [263.1])[0] == 1
    assert len(table) <= 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only the prescan", "ignore:The model 'ab2010' is for")
def test_groups_of_bright_stars_in_a_real_cluster_do_not_hide_each_other(data):
    readout = Readout(section="[20:1043,1:1024]", prescan="[5:15,1:1024]", gain=2.2, read_noise=4.8)
    path = data / "frames/j8bt05njq_raw.fits.gz"
    table = fit_stars(path, readout=readout, unit="adu", model="ab2010", strength=0)
    # These are the highest pixels of a group of four stars, and of a pair.
    x, y = np.transpose([(472, 531), (465, 534), (473, 538), (465, 539), (456, 438), (460, 437)])
    assert found_and_false(table, x, y, radius=1.2)[0] == 1
    assert np.count_nonzero(table["quality"] == "star") > 5000
    # The Airy rings of the bright stars must not pass for companions.
    places = np.column_stack([table["x_fit"], table["y_fit"]])
    bright = places[np.asarray(table["flux_fit"]) > 20000]
    companions = KDTree(places).query_ball_point(bright, 4, return_length=True) - 1
    assert companions.mean() < 0.3
    # Each patch of over two saturated pixels is a star.
    patches, count = label(read_exposure(path, unit="adu").chips[1].data[:1024, 19:1043] > 40000)
    large = [n for n in range(1, count + 1) if np.sum(patches == n) > 2]
    y, x = np.transpose(center_of_mass(patches > 0, patches, large))
    assert len(large) > 60
    assert found_and_false(table, x + 19, y, radius=2.5)[0] > 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only the prescan")
def test_the_real_neossat_pair_agrees_without_a_list_or_a_psf(data):
    readout = neossat()
    model = calibrate(levelled(data / NEOSSAT, readout), readout=readout).model
    files = [data / f"frames/neossat-stars-2021{letter}.fits.gz" for letter in "ab"]
    settings = {"unit": "adu", "readout": readout, "model": model}
    rows = Table(fit_stars(files, **settings))
    first, second = (rows[(rows["exposure"] == n) & (rows["quality"] == "star")] for n in (1, 2))
    which = nearest(places(first, "_fit"), places(second, "_fit"))
    first, second = first[which >= 0], second[which[which >= 0]]
    brightest = np.argsort(-values(first, "flux_fit"))[:400]
    ratio = (values(first, "flux_fit") / values(second, "flux_fit"))[brightest]
    assert len(first) >= 700
    assert np.sqrt(np.mean((ratio - 1) ** 2)) < 0.05

    stars = fit_visit(files, **settings).stars
    assert np.sum((stars["quality"] == "star") & (stars["used_CLEAR"] == 2)) >= 700


def test_an_unlisted_star_two_pixels_away_does_not_add_to_a_listed_one():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, len(X))
    x, y = np.r_[X, X + 2.1 * np.cos(angles)], np.r_[Y, Y + 2.1 * np.sin(angles)]
    ccd = read_out(40 + drawn(PSF, SHAPE, x, y, np.repeat([2000, 10000], len(X))))
    with warnings.catch_warnings(action="ignore"):  # No star is alone, to confirm the PSF.
        table = fit_stars(ccd, Table({"x": X, "y": Y}), psf=PSF, **FAR)
    assert np.median(table["flux_fit"].value) == pytest.approx(2000, rel=0.05)
