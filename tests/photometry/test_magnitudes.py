"""The columns that one publishes: places on the sky, count rates, magnitudes and the quality."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from fields import FAR, drawn, lattice, read_out, values
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from photutils.psf import CircularGaussianPRF

from acscte import AcscteError, read_exposure
from acscte.detector import filter_name
from acscte.photometry import fit_stars
from acscte.photometry._magnitudes import magnitudes
from acscte.psf import built_in_psf

PSF = built_in_psf()
SHAPE = (200, 300)
X, Y = lattice(SHAPE, 25)
CARDS = {
    "EXPTIME": 400.0,
    "FILTER1": "CLEAR1L",
    "FILTER2": "F814W",
    "PHOTFLAM": 7e-20,
    "PHOTPLAM": 8045.0,
}


def forced(ccd, x=X, y=Y, psf=PSF, **settings):
    return fit_stars(ccd, Table({"x": x, "y": y}), psf=psf, fixed_positions=True, **FAR | settings)


def test_magnitudes_are_those_of_astropy_for_the_light_in_the_aperture():
    psf = CircularGaussianPRF(fwhm=3)
    ccd = read_out(40 + drawn(psf, SHAPE, X, Y, 20000), **CARDS)
    table = forced(ccd, psf=psf, aperture=2)
    # A Gaussian, which the pixels widen.
    inside = 1 - np.exp(-4 / (2 * ((3 / 2.355) ** 2 + 1 / 12)))
    assert np.median(values(table, "count_rate")) == pytest.approx(50 * inside, rel=0.01)
    density = values(table, "count_rate") * 7e-20 * u.erg / u.s / u.cm**2 / u.AA
    assert_allclose(values(table, "st_mag"), density.to_value(u.STmag), atol=1e-3)
    assert_allclose(
        values(table, "ab_mag"),
        density.to_value(u.ABmag, u.spectral_density(8045 * u.AA)),
        atol=1e-3,
    )
    assert table.meta["apertures"] == [
        "F814W: the light within 2 pixels, with no aperture correction"
    ]
    total = forced(ccd, psf=psf, aperture=2, encircled_energy=inside)
    assert np.median(values(total, "count_rate")) == pytest.approx(50, rel=0.01)


def test_upper_limits_hold_for_stars_that_are_not_detected():
    table = forced(read_out(40 + drawn(PSF, SHAPE, X, Y, 60), **CARDS))
    faint = table[table["quality"] == "undetected"]
    assert len(faint) > 0.85 * len(table)
    assert np.isnan(faint["ab_mag"]).all()
    assert np.mean(values(faint, "st_mag_limit") < -2.5 * np.log10(60 / 400 * 7e-20) - 21.1) > 0.98


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3))
def test_a_row_has_a_magnitude_or_a_limit_and_never_both(rate, error):
    found = magnitudes(np.array([rate]), np.array([error]), np.array([26.0]), np.array([26.5]))
    assert np.isfinite(found["ab_mag"]) != np.isfinite(found["ab_mag_limit"])
    assert np.fmin(found["st_mag"], found["st_mag_limit"]) <= 26 - 2.5 * np.log10(3 * error) + 1e-9


def test_a_header_without_a_calibration_gives_no_magnitudes():
    table = forced(read_out(40 + drawn(PSF, SHAPE, X, Y, 5000), PHOTFLAM=0.0))
    assert np.isfinite(table["flux_fit"]).all()
    assert all(
        np.isnan(table[name]).all() for name in ("ra", "count_rate", "ab_mag", "st_mag_limit")
    )


@pytest.mark.parametrize(
    ("cards", "name"),
    [
        ({"FILTER1": "F606W", "FILTER2": "POL0V"}, "F606W_POL0V"),
        ({"FILTER": "r' <i>"}, "R_I_"),
        ({}, "NONE"),
    ],
)
def test_a_filters_name_can_be_part_of_a_columns(cards, name):
    assert filter_name(cards) == name


def test_a_wrong_aperture_or_correction_is_named():
    ccd = read_out(np.full((40, 40), 40.0), **CARDS)
    for settings, message in (
        ({"aperture": 0.2}, "radius of 1 to 12"),
        ({"aperture": 0.5 * u.arcsec}, "aperture"),
        ({"encircled_energy": 91}, "such as 0.91"),
        ({"encircled_energy": -0.1}, "encircled_energy"),
        ({"encircled_energy": 0.09}, "not magnitudes"),
        ({"encircled_energy": {"F606W": 0.9}}, "of the filter F814W"),
    ):
        with pytest.raises(AcscteError, match=message):
            forced(ccd, [20], [20], **settings)


def test_the_quality_tells_stars_from_rays_pairs_and_spoilt_fits():
    kinds = np.resize(["star", "sharp", "extended", "poor"], len(X))
    row, column = np.rint([Y, X]).astype(int)
    light = 40 + drawn(PSF, SHAPE, X, Y, np.where(kinds == "sharp", 0, 6000))
    light += drawn(PSF, SHAPE, X + 1.3, Y, np.where(kinds == "extended", 3000, 0))
    light[row, column] += np.select([kinds == "sharp", kinds == "poor"], [1500, 2500])
    light[row, column + 1] += np.where(kinds == "sharp", 600, 0)
    table = fit_stars(read_out(light), Table({"x": X, "y": Y}), psf=PSF, **FAR)
    for kind in ("star", "sharp", "extended"):
        assert np.mean(table["quality"][kinds == kind] == kind) > 0.9
    assert np.mean(table["quality"][kinds != "star"] == "star") < 0.03
    assert values(table, "sharpness")[kinds == "sharp"].min() > 0.3
    assert np.abs(values(table, "sharpness")[kinds == "star"]).max() < 0.15


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.filterwarnings("ignore:.* is named for F606W")
def test_real_distortion_gives_the_places_and_the_areas(data):
    ccd = read_exposure(data / "frames/idsj02axq_flc.fits.gz").chips[2]
    listed = Table({"x": [247.0, 30.0], "y": [264.0, 480.0]})
    table = fit_stars(ccd, listed, psf=data / "psf/STDPSF_WFC3UV_F606W.fits", strength=0)
    expected = ccd.wcs.pixel_to_world(table["x_fit"], table["y_fit"])
    assert SkyCoord(table["ra"], table["dec"]).separation(expected).max() < 1e-4 * u.arcsec
    # The same area, from the sides and the angle of a square of pixels on the sky.
    corner, right, up = ccd.wcs.pixel_to_world([242, 252, 242], [259, 259, 269])
    angle = corner.position_angle(right) - corner.position_angle(up)
    area = abs(corner.separation(right).arcsec * corner.separation(up).arcsec * np.sin(angle)) / 100
    assert table["pixel_area"][0] == pytest.approx(area.value / 0.03962**2, rel=1e-3)
    assert table["ab_mag"][0].value == pytest.approx(
        8.9
        - 2.5 * np.log10(table["count_rate"][0].value * ccd.meta["PHOTFNU"] / ccd.meta["PHTRATIO"]),
        abs=0.01,
    )
