"""Drawing users' sources, giving them noise, and measuring their shapes."""

import numpy as np
import pytest
from astropy import units as u
from astropy.convolution import convolve_models
from astropy.modeling.models import Const2D, Gaussian1D, Gaussian2D, Rotation2D, Sersic2D, Shift
from astropy.nddata import CCDData
from numpy.testing import assert_allclose
from photutils.psf import CircularGaussianPRF
from scipy import stats
from scipy.special import gammainc, gammaincinv, ndtri

from acscte import AcscteError
from acscte.detector import INSTRUMENTS
from acscte.photometry import _source_light, predict_losses
from acscte.photometry._shot_noise import electrons
from acscte.photometry._source_light import CELLS, source_light
from acscte.photometry._trial_galaxies import TrialGalaxy

PSF_SIGMA = 0.8
# With the pixel's own.
PSF_VARIANCE = PSF_SIGMA**2 + 1 / 12
OVAL = Gaussian2D(1, 0, 0, 3, 1.5, 0.5)


def trial(source):
    psf = CircularGaussianPRF(fwhm=PSF_SIGMA * 2.3548)
    return TrialGalaxy(source_light(source), psf, INSTRUMENTS[0].layout, 30)


@pytest.mark.parametrize(("radius", "index"), [(0.3, 4), (1, 8), (4, 1)])
def test_a_cusp_has_the_light_of_sersics_law(radius, index):
    light = trial(Sersic2D(r_eff=radius, n=index)).light
    # The light of the brightest pixels, from the exact growth curve in thin rings.
    edges = np.geomspace(1e-9, 8, 600)
    rings = np.diff(
        gammainc(2 * index, gammaincinv(2 * index, 0.5) * (edges / radius) ** (1 / index))
    )
    turn = np.linspace(0, 2 * np.pi, 60)[1:, None]
    middle = np.sqrt(edges[1:] * edges[:-1])
    pixel = CircularGaussianPRF(fwhm=PSF_SIGMA * 2.3548, x_0=1 / 8, y_0=1 / 8)
    peak = pixel(middle * np.cos(turn), middle * np.sin(turn)).mean(axis=0) @ rings
    assert light.max() == pytest.approx(peak, rel=0.01)
    assert_allclose(light.sum(axis=(1, 2)), 0.995, atol=0.005)


@pytest.mark.parametrize(
    "source",
    [
        Gaussian2D(7, 1000.3, -40.6, 3, 1.5, 0.5 * u.rad),
        Gaussian2D(1, 500, 500, 3, 1.5, 0.5) + Gaussian2D(2, 500, 500, 3, 1.5, 0.5),
        Gaussian2D(1 * u.Jy, 9 * u.pix, 0 * u.pix, 3 * u.pix, 1.5 * u.pix, 28.648 * u.deg),
        Shift(-30) & Shift(253) | OVAL,
        lambda x, y: OVAL(x - 20, y + 7),
        OVAL(*np.meshgrid(np.arange(-20, 50), np.arange(-15, 20))),
        CCDData(OVAL(*np.meshgrid(np.arange(-20, 50), np.arange(-15, 20))), unit="adu"),
    ],
)
def test_every_form_of_a_source_is_drawn_alike_and_centred(source):
    expected = trial(OVAL).light
    assert_allclose(trial(source).light, expected, atol=0.01 * expected.max())


def test_one_pixel_is_a_point():
    assert source_light([[0, 0], [0, 1e308]]).tolist() == [[1]]
    assert source_light(Gaussian2D(1, 0, 0, 0.02, 0.02))[CELLS // 2 - 1].max() > 0.999


def test_small_changes_of_a_gaussian_are_measured_in_full(monkeypatch):
    # A Gaussian without its last 1% of light is not quite a Gaussian.
    monkeypatch.setattr(_source_light, "_WANTED_LIGHT", 0.99999)

    def shape(spread):
        (xx, xy), (_, yy) = spread + PSF_VARIANCE * np.eye(2)
        return np.array([np.log(xx + yy) / 2, (xx - yy) / (xx + yy), 2 * xy / (xx + yy)])

    spread = np.array([[6, 1.5], [1.5, 3]])
    changed = spread + np.array([[0.3, -0.1], [-0.1, 0.05]]) / 5
    galaxy = trial(Gaussian2D(cov_matrix=spread))
    moved = Gaussian2D(cov_matrix=changed)
    # A function is centred by whole pixels only, so it keeps a small shift.
    seen = trial(lambda x, y: moved(x - 0.1, y + 0.3)).light
    kept, x, y, *measured = galaxy.measured(90 * seen - 100 * galaxy.light, 100)
    assert kept == pytest.approx(0.9, abs=0.003)
    assert_allclose([x, y], [0.1, -0.3], atol=0.004)
    assert_allclose(measured, shape(changed) - shape(spread), rtol=0.02)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Gaussian1D(), "has 1 input"),
        (Rotation2D(), "2 output"),
        (Sersic2D([1, 1], [2, 3], [1, 1], [0, 0], [0, 0], [0, 0], [0, 0], n_models=2), "a set of"),
        (Sersic2D(r_eff=0.2 * u.arcsec), "because of its units"),
        (Sersic2D(r_eff=[1, 2]), "a set of"),
        (Sersic2D(r_eff=np.nan), "NaN or infinite"),
        (Sersic2D(x_0=np.nan), "NaN or infinite"),
        (Sersic2D(r_eff=60, n=4), "too large: only"),
        (OVAL + Const2D(0.01), "leave any background out"),
        (OVAL + Gaussian2D(1, 900, 0), "over 256 pixels apart"),
        (OVAL - Gaussian2D(2), "negative in places"),
        (Gaussian2D(-1), "negative in places"),
        (Gaussian2D(0), "no peak of light"),
        (lambda x, y: Sersic2D()(x - 900, y), "within 256 pixels of x = 0, y = 0"),
        (lambda x, y: OVAL(x, y) / OVAL(x, y).sum(), "Do not normalise or convolve"),
        (convolve_models(OVAL, Gaussian2D()), "Do not normalise or convolve"),
        (lambda x: x, "It must take two arrays"),
        (lambda x, y: x * 1j, "a real number for each point"),
        (lambda x, y: 1, "one number for each point"),
        (Sersic2D, "cannot be drawn"),
        ("galaxy.fits", "an image with two axes"),
        ([OVAL, OVAL], "one source at a time"),
        (np.ones(5), "an image with two axes"),
        (np.zeros((5, 5)), "has no light"),
        (np.ones((400, 400)), "too large: only"),
        ([[1, np.nan]], "NaN or infinite"),
        ([[1, -0.1]], "negative in places"),
        (np.ma.masked_equal([[1, 2]], 2), "masked pixels"),
    ],
)
def test_a_bad_source_is_refused_with_its_cause(source, message):
    with pytest.raises(AcscteError, match=message):
        predict_losses(500, sky=20, date=58000, source=source)


@pytest.mark.parametrize("mean", [0, 0.3, 20, 29.9, 30, 5000])
def test_the_shot_noise_is_poissons(mean):
    quantiles = (np.arange(2000) + 0.5) / 2000
    errors = electrons(np.array(mean), ndtri(quantiles)) - stats.poisson.ppf(quantiles, mean)
    assert np.abs(errors).mean() < 0.02
