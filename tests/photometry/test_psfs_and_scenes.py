"""PSFs and scenes, as users hold them."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.modeling.models import Gaussian2D
from astropy.nddata import CCDData
from astropy.table import Table
from helpers import command
from numpy.testing import assert_allclose
from photutils.psf import (
    CircularGaussianPRF,
    GaussianPSF,
    GriddedPSFModel,
    ImagePSF,
    make_psf_model,
)

from acscte import AcscteError, AcscteWarning, read_exposure
from acscte.photometry import fit_stars, inject_sources, predict_losses
from acscte.psf._checks import checked_psf
from acscte.simulation import make_field, simulate_exposure
from acscte.validation import validate_short_deep

FWHM = 2.4
SIGMA = FWHM / np.sqrt(8 * np.log(2))
Y, X = np.mgrid[-50:51, -50:51] / 4
SAMPLES = np.exp(-(X**2 + Y**2) / (2 * SIGMA**2)) / (2 * np.pi * SIGMA**2)
LOSSES = {"flux": 300, "sky": 20, "date": "2020-01-01"}
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "make_psf_model was deprecated")  # In photutils 3.1.
    MADE = make_psf_model(Gaussian2D(3, 0, 0, SIGMA, SIGMA), x_name="x_mean", y_name="y_mean")
    MADE_WITHOUT_CENTRE = make_psf_model(Gaussian2D(3, 0, 0, SIGMA, SIGMA))
ALIKE = {
    "analytic": GaussianPSF(x_fwhm=FWHM, y_fwhm=FWHM, x_0=7, flux=5),
    "with units": GaussianPSF(
        flux=2 * u.electron, x_fwhm=FWHM * u.pix, y_fwhm=FWHM * u.pix, theta=30 * u.deg
    ),
    "made": MADE,
    "made, without a centre": MADE_WITHOUT_CENTRE,
    "an image with a unit": ImagePSF(SAMPLES, flux=1 * u.electron, oversampling=4),
}


def write_library(name, across, along):
    """Write an STDPSF file, with the marks that UVIS's have along an edge."""
    cube = np.array([SAMPLES] * across * along, np.float32)
    cube[:, 0] = -0.1
    header = fits.Header({"NXPSFS": across, "NYPSFS": along})
    for axis, places in (("IPSFX", across), ("JPSFY", along)):
        nodes = np.linspace(0, 4096, places)
        header.update({f"{axis}{n:02d}": round(node) for n, node in enumerate(nodes, 1)})
    fits.writeto(name, cube, header)


@pytest.fixture(scope="module")
def expected():
    return predict_losses(**LOSSES, psf=ImagePSF(SAMPLES, oversampling=4))["loss"]


@pytest.mark.parametrize("kind", ALIKE)
def test_every_kind_of_model_gives_the_same(kind, expected):
    assert_allclose(predict_losses(**LOSSES, psf=ALIKE[kind])["loss"], expected, rtol=0.002)


@pytest.mark.parametrize("name", ["my_own_psf.fits", "psf", "STDPSF_WFC3UV_F606W.fits.gz"])
def test_a_library_under_any_name(name, expected):
    write_library("plain.fits", 9, 10)
    content = Path("plain.fits").read_bytes()
    Path(name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    assert_allclose(predict_losses(**LOSSES, psf=name)["loss"], expected, rtol=0.002)


def test_the_simulator_and_the_validation_take_such_models():
    field = make_field(columns=48, stars=250, rates=(10, 200))
    short, deep = (
        simulate_exposure(field, columns=48, exposure_time=t, sky=t / 8, psf=ALIKE["made"], seed=t)
        for t in (100, 1000)
    )
    table = validate_short_deep(short.exposure, deep.exposure, psf=ALIKE["with units"])
    magnitudes = table[table["quantity"] == "magnitude"]
    assert abs(magnitudes["after"][-1]) < magnitudes["before"][-1] / 3


@pytest.mark.parametrize(
    ("psf", "message"),
    [
        (ImagePSF(SAMPLES / SAMPLES.sum(), oversampling=4), "Divide it by 0.0625"),
        (ImagePSF(SAMPLES), "give that number to ImagePSF as oversampling="),
        (ImagePSF(SAMPLES / SAMPLES.sum()), "far wider than Hubble's"),
        (ImagePSF(SAMPLES, oversampling=4, origin=(46, 50)), "its peak 1.0 pixels from"),
        ("uvis.fits", "is for WFC3/UVIS, and not for ACS/WFC"),
        ("other.fits", "is for another detector"),
    ],
)
def test_a_doubtful_psf_is_warned_of_wherever_it_is_used(psf, message):
    write_library("uvis.fits", 7, 8)
    write_library("other.fits", 3, 3)
    ccd = simulate_exposure(columns=16).exposure.chips[2][:60]
    for use in (
        lambda: predict_losses(**LOSSES, psf=psf),
        lambda: fit_stars(ccd, Table({"x": [8], "y": [30]}), psf=psf),
        lambda: simulate_exposure(columns=4, psf=psf),
    ):
        with pytest.warns(AcscteWarning, match=message):
            use()


@pytest.mark.parametrize(
    ("psf", "message"),
    [
        (Gaussian2D(), "needs the parameters x_0"),
        (ImagePSF(0 * SAMPLES), "has no light"),
        (CircularGaussianPRF(fwhm=0.1 * u.arcsec), "cannot be drawn in pixels"),
        ("image.fits", "not an STDPSF library"),
    ],
)
def test_what_is_no_psf_is_refused(psf, message):
    fits.writeto("image.fits", SAMPLES)
    with pytest.raises(AcscteError, match=message):
        predict_losses(**LOSSES, psf=psf)


@pytest.mark.parametrize(
    ("name", "detector"),
    [("PSFSTD_ACSWFC_F606W.fits", "ACS/WFC"), ("STDPSF_WFC3UV_F606W.fits", "WFC3/UVIS")],
)
def test_the_real_libraries_have_all_their_light_everywhere(data, name, detector):
    for chip in (1, 2):
        samples = checked_psf(data / "psf" / name, detector, chip).data
        assert_allclose(samples.sum(axis=(1, 2)) / 16, 1.035, atol=0.03)


def test_one_chips_library_is_not_the_others():
    write_library("STDPSF_ACSWFC_F606W.fits", 9, 10)
    of_chip_2 = GriddedPSFModel.read("STDPSF_ACSWFC_F606W.fits", format="stdpsf", detector_id=1)
    of_chip_2.data[:, 0] = 0
    checked_psf(of_chip_2, "ACS/WFC", 2)
    with pytest.warns(AcscteWarning, match="that of chip 2, and is used for chip 1"):
        checked_psf(of_chip_2, "ACS/WFC", 1)


def star(shape, flux):
    scene = np.zeros(shape)
    scene[500, 8] = flux
    return scene


def write_scene(images, **cards):
    hdus = [fits.ImageHDU(image, fits.Header(cards | own), "SCI") for image, own in images]
    for version, hdu in enumerate(hdus, 1):
        hdu.ver = version
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("scene.fits")


def injected(*flags):
    """Return the electrons or ADU that the command adds to each chip."""
    assert command("inject", "a_flt.fits", "scene.fits", "--seed", 1, *flags) == 0
    before, after = (read_exposure(name).chips for name in ("a_flt.fits", "a_injected_flt.fits"))
    return {n: (after[n].data - before[n].data).sum() for n in before}


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_a_scene_goes_to_the_chip_that_it_names(order, capsys):
    simulate_exposure(columns=16).exposure.write("a_flt.fits")
    write_scene([(star((2048, 16), 20000 * n), {"CCDCHIP": n}) for n in order], BUNIT="ELECTRONS")
    assert injected() == pytest.approx({1: 20000, 2: 40000}, rel=0.03)
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cards", "unit", "message"),
    [
        ([{}, {}], "ELECTRONS", "Give each SCI extension the card CCDCHIP"),
        ([{"CCDCHIP": 1}, {"CCDCHIP": 2}], "ELECTRONS/S", "multiply a rate by the exposure time"),
        ([{"CCDCHIP": 1}, {"CCDCHIP": 2}], "COUNTS", "The scene is in 'adu'"),
        ([{"CCDCHIP": 1}, {"CCDCHIP": 2}], "MJy/sr", "Set its BUNIT to ELECTRONS"),
    ],
)
def test_neither_chip_nor_unit_is_guessed(cards, unit, message, capsys):
    simulate_exposure(columns=16).exposure.write("a_flt.fits")
    write_scene([(star((2048, 16), 100), own) for own in cards], BUNIT=unit)
    assert command("inject", "a_flt.fits", "scene.fits", "--seed", 1) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("unit", "counts"), [("COUNTS", 10000), ("ELECTRONS", 2500), ("", 2500)])
def test_a_scene_for_an_exposure_in_counts(unit, counts, capsys):
    simulate_exposure(columns=16, model="stis").exposure.write("a_flt.fits")
    write_scene([(star((1024, 16), 10000), {})], BUNIT=unit)
    assert injected("--gain", 4)[1] == pytest.approx(counts, rel=0.04)
    assert ("has no BUNIT" in capsys.readouterr().err) == (not unit)


def test_the_values_of_a_scene():
    ccd = simulate_exposure(columns=16).exposure.chips[2]
    wings = star(ccd.shape, 30000) - 0.03
    added = inject_sources(ccd, wings, seed=1).data - ccd.data
    assert added.sum() == pytest.approx(wings.sum(), rel=0.015)
    for scene, message in (
        (wings - 1, "below zero"),
        (wings * np.nan, "must be finite"),
        (np.ma.masked_less(wings, 0), "masked pixels"),
        (CCDData(wings, unit="electron", meta={"CCDCHIP": 1}), "is for chip 1"),
    ):
        with pytest.raises(AcscteError, match=message):
            inject_sources(ccd, scene, seed=1)
    with pytest.warns(AcscteWarning, match="over the full well"):
        inject_sources(ccd, star(ccd.shape, 2e5), seed=1)
