"""PSFs that are built from an exposure, or adjusted to it."""

import numpy as np
import pytest
from astropy.modeling.models import Sersic2D
from astropy.nddata import NDData
from astropy.table import Table
from fields import FAR, drawn, exposed, lattice, read_out, stars_of, true_stars, values
from photutils.psf import CircularGaussianPRF, GriddedPSFModel, ImagePSF
from scipy.signal import fftconvolve

from acscte import AcscteError, AcscteWarning
from acscte.photometry import fit_stars, fit_visit
from acscte.psf import built_in_psf, round_psf

SHAPE = (300, 400)
X, Y = lattice(SHAPE, 28)
FLUX = np.where(np.arange(len(X)) % 3 == 0, 30000, 1500)
OFFSETS = np.arange(-52, 53) / 4


def library(widening=1.0):
    corners = [(0, 0), (4096, 0), (0, 4096), (4096, 4096)]
    samples = np.array([round_psf(OFFSETS, widening)] * 4)
    return GriddedPSFModel(NDData(samples, meta={"grid_xypos": corners, "oversampling": 4}))


def out_of_focus(widening):
    """Only the core widens, as it does with the focus."""
    core = np.exp(-(OFFSETS**2 + OFFSETS[:, None] ** 2) / 18)
    samples = core * round_psf(OFFSETS, widening) + (1 - core) * round_psf(OFFSETS)
    psf = ImagePSF(samples * round_psf(OFFSETS).sum() / samples.sum(), oversampling=4)
    return read_out(60 + drawn(psf, SHAPE, X, Y, FLUX), rays=60)


def forced(ccd, **settings):
    visit = fit_visit(ccd, Table({"x": X, "y": Y}), fixed_positions=True, **FAR | settings)
    ratio = values(visit.measurements, "flux_fit") / FLUX
    return np.median(ratio[FLUX < 2000]), visit.exposures[0]


def test_a_library_is_adjusted_to_the_focus():
    ccd = out_of_focus(1.15)
    with pytest.warns(AcscteWarning, match="The PSF differs"):
        kept, as_given = forced(ccd, psf=library(), adjust_psf=False)
    adjusted, facts = forced(ccd, psf=library())
    assert (as_given["psf"], facts["psf"]) == ("given", "adjusted")
    assert facts["psf_misfit"] < as_given["psf_misfit"] / 2
    assert kept < 0.975
    assert adjusted == pytest.approx(1, abs=0.02)


def test_a_library_that_fits_is_left_alone():
    ratio, facts = forced(out_of_focus(1.0), psf=library())
    assert (facts["psf"], facts["psf_stars"] > 30) == ("given", True)
    assert ratio == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "psf", [CircularGaussianPRF(fwhm=3.5), library(2.0)], ids=["model", "library"]
)
def test_a_psf_that_is_far_off_is_warned_of(psf):
    with pytest.warns(AcscteWarning, match="The PSF differs from the"):
        forced(out_of_focus(1.0), psf=psf)


def test_blurred_stars_of_hubble_are_warned_of_and_fitted():
    psf = ImagePSF(round_psf(OFFSETS, 1.7), oversampling=4)
    ccd = read_out(60 + drawn(psf, SHAPE, X, Y, FLUX), rays=60, INSTRUME="ACS", DETECTOR="WFC")
    with pytest.warns(AcscteWarning, match="It is adjusted to them"):
        assert forced(ccd, psf=library())[0] == pytest.approx(1, abs=0.05)
    with pytest.warns(AcscteWarning, match="which is much for ACS/WFC"):
        assert forced(ccd)[1]["psf_fwhm"].value > 2.5
    with pytest.warns(AcscteWarning, match="Fluxes may be off"):
        kept = fit_stars(ccd, Table({"x": X, "y": Y}), psf=library(), adjust_psf=False, **FAR)
    assert "star" not in kept["quality"]


def test_a_built_psf_of_sharp_stars_gives_one_flux_wherever_they_lie_in_their_pixels():
    ccd = read_out(100 + drawn(CircularGaussianPRF(fwhm=1.2), SHAPE, X, Y, 40000))
    flux = values(fit_stars(ccd, Table({"x": X, "y": Y}), **FAR), "flux_fit")
    assert flux.std() / flux.mean() < 0.012


def test_no_psf_is_built_from_cosmic_rays():
    ccd = read_out(80 + drawn(built_in_psf(), SHAPE, X[:8], Y[:8], 20000), rays=600)
    with pytest.raises(AcscteError, match=r"too few stars: [6-9] bright"):
        fit_stars(ccd, **FAR)


def test_no_psf_is_built_from_faint_stars():
    with pytest.raises(AcscteError, match="signal-to-noise of"):
        fit_stars(read_out(40 + drawn(built_in_psf(), SHAPE, X[:20], Y[:20], 1500)), **FAR)


def compact_galaxies(shape, x, y, seed=0, radii=(0.8, 2.5), flux=30000):
    random = np.random.default_rng(seed)
    rows, columns = np.mgrid[-60:61, -60:61] / 5
    light = np.zeros(np.add(shape, 24))
    for column, row in zip(np.rint(x).astype(int), np.rint(y).astype(int), strict=True):
        form = random.uniform([radii[0], 1, -0.5, -0.5, 0, 0], [radii[1], 3, 0.5, 0.5, 0.5, 3])
        fine = fftconvolve(Sersic2D(1, *form)(columns, rows), round_psf(rows[:, 0]), "same")[
            ::5, ::5
        ]
        light[row : row + 25, column : column + 25] += flux * fine / fine.sum()
    return light[12:-12, 12:-12]


def test_a_few_stars_are_told_from_many_galaxies():
    is_star = np.arange(len(X)) % 7 == 0
    light = drawn(built_in_psf(), SHAPE, X[is_star], Y[is_star], 20000)
    ccd = read_out(60 + light + compact_galaxies(SHAPE, X[~is_star], Y[~is_star]), rays=100)
    table = fit_stars(ccd, Table({"x": X, "y": Y}), **FAR)
    assert np.median(values(table, "flux_fit")[is_star]) == pytest.approx(20000, rel=0.03)
    assert np.mean(table["quality"][is_star] == "star") > 0.8
    assert not (table["quality"][~is_star] == "star").any()


def test_galaxies_alone_give_no_psf_and_do_not_change_a_library():
    ccd = read_out(60 + compact_galaxies(SHAPE, X, Y), INSTRUME="ACS", DETECTOR="WFC")
    with pytest.raises(AcscteError, match="ive a PSF library"):
        fit_stars(ccd, **FAR)
    assert forced(ccd, psf=library())[1]["psf"] == "given"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model .uvis. rests")
@pytest.mark.parametrize(
    ("model", "name"), [("wfc", "PSFSTD_ACSWFC_F606W.fits"), ("uvis", "STDPSF_WFC3UV_F606W.fits")]
)
def test_a_built_psf_gives_the_fluxes_of_the_real_library(data, model, name):
    path = data / "psf" / name
    field = {"field": stars_of(250, 128, 0, (500, 60000))}
    simulated = exposed(field, 128, model=model, psf=path, first_column=1800)
    stars = true_stars(simulated)
    built, given = (fit_stars(simulated.exposure, stars, psf=psf) for psf in (None, path))
    for column in ("flux_fit", "count_rate"):
        ratio = values(built, column) / values(given, column)
        for own in (stars["flux"] < 3000, stars["flux"] > 3000):
            assert np.nanmedian(ratio[own]) == pytest.approx(1, abs=0.02)
    assert np.nanmedian(np.hypot(*(built[n] - given[n] for n in ("x_fit", "y_fit")))) < 0.05


def test_a_library_is_not_adjusted_to_very_compact_galaxies_around_a_few_stars():
    is_star = np.arange(len(X)) % 20 == 0
    light = drawn(built_in_psf(), SHAPE, X[is_star], Y[is_star], 30000)
    light += compact_galaxies(SHAPE, X[~is_star], Y[~is_star], radii=(0.4, 0.8))
    listed = Table({"x": X[is_star], "y": Y[is_star]})
    visit = fit_visit(read_out(60 + light), listed, psf=library(), **FAR)
    assert visit.exposures["psf"][0] == "given"
    assert np.median(values(visit.measurements, "flux_fit")) == pytest.approx(30000, rel=0.02)


def test_the_pieces_of_a_compact_galaxy_are_no_stars():
    is_star = np.arange(len(X)) % 40 == 0
    light = drawn(built_in_psf(), SHAPE, X[is_star], Y[is_star], 30000)
    light += compact_galaxies(SHAPE, X[~is_star], Y[~is_star], radii=(0.7, 1.2), flux=6000)
    quality = fit_stars(read_out(60 + light), psf=library(), **FAR)["quality"]
    assert is_star.sum() <= np.sum(quality == "star") <= is_star.sum() + 0.05 * len(X)


def test_stars_on_a_low_sky_are_not_taken_for_galaxies():
    ccd = read_out(5 + drawn(built_in_psf(), SHAPE, X, Y, np.geomspace(2000, 8000, len(X))))
    _, facts = forced(ccd, psf=library())
    assert facts["psf_stars"] > 0.8 * len(X)


def test_an_airy_ring_belongs_to_the_psf_and_not_to_other_stars():
    ring = np.exp(-((np.hypot(OFFSETS, OFFSETS[:, None] - 0.4) - 3) ** 2) / 0.8)
    samples = round_psf(OFFSETS, 1.2) + 0.012 * ring * (1 + 0.5 * np.tanh(OFFSETS))
    psf = ImagePSF(samples, oversampling=4)
    x, y = X[::3], Y[::3]
    visit = fit_visit(read_out(60 + drawn(psf, SHAPE, x, y, 300_000)), **FAR)
    assert visit.exposures["psf_misfit"][0] < 0.03
    assert len(visit.stars) == len(x)
