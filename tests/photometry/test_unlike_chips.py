"""WFPC2's chips, which differ in their optics and overlap on the sky."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose

from acscte import AcscteError, AcscteWarning, read_exposure
from acscte.observation import observe
from acscte.photometry import fit_stars, fit_visit
from acscte.psf import built_in_psf
from acscte.sources import exposure_psf, find_sources, located, psf_models
from acscte.sources._lists.offset import matching_offset

SIDE, FLUX, GAIN = 160, 20_000, 7.12
WIDENING = {1: 1.1, 2: 0.7}
SCALE = {1: 0.046 / 3600, 2: 0.1 / 3600}
# The first four stars of each chip lie on the unlit columns of the other too.
STEPS = np.mgrid[:5, :4].reshape(2, -1)
X, Y = np.array([[54], [70]]) + 22 * STEPS + np.random.default_rng(0).uniform(-1, 1, STEPS.shape)
NO_TRAILS = {"strength": 0, "noise_mitigation": "none"}


def sky_of(chip):
    """Return a chip's WCS. The two face each other, and meet at their column 45."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    wcs.wcs.crval = 200, 0
    wcs.wcs.crpix = 46, 104
    wcs.wcs.cdelt = SCALE[chip] * (-1) ** chip * np.array([-1, 1])
    return wcs


def exposure(stars_on_pc=None, seed=0, spread=0, **cards):
    random = np.random.default_rng(seed)
    primary = fits.Header({"INSTRUME": "WFPC2", "EXPSTART": 54000.0, "EXPTIME": 100.0})
    primary.update(ATODGAIN=7.0, BLEVCORR="COMPLETE", **cards)
    hdus = fits.HDUList([fits.PrimaryHDU(header=primary)])
    rows, columns = np.indices((SIDE, SIDE))
    for chip, count in {1: stars_on_pc, 2: None}.items():
        light = np.full((SIDE, SIDE), 30.0)
        for x, y in zip(X[:count], Y[:count], strict=True):
            star = built_in_psf(WIDENING[chip]).evaluate(columns, rows, FLUX, x, y)
            if spread:
                star *= 1 + spread * random.choice([-1, 1], star.shape)
            light += star
        pixels = (random.poisson(light) + random.normal(0, 5, light.shape)) / GAIN
        header = sky_of(chip).to_header()
        header.update(DETECTOR=chip, LTV1=0, LTV2=0)
        hdus.append(fits.ImageHDU(pixels.astype("f4"), header, "SCI", ver=chip))
    return read_exposure(hdus)


def truth():
    world = np.vstack([sky_of(chip).all_pix2world(np.c_[X, Y], 0) for chip in (1, 2)])
    table = Table({"chip": np.repeat([1, 2], len(X)), "x": np.tile(X, 2), "y": np.tile(Y, 2)})
    table["ra"], table["dec"] = world.T
    return table


def assert_true_fluxes(table, chips=(1, 2)):
    for chip in chips:
        own = table[(table["chip"] == chip) & (table["quality"] == "star")]
        assert len(own) >= len(X) - 2
        assert_allclose(np.median(own["flux_fit"].value), FLUX, rtol=0.03)


def test_stars_are_found_and_fitted_with_the_psf_of_their_own_optics():
    with pytest.warns(AcscteWarning, match="one encircled energy cannot hold"):
        assert_true_fluxes(fit_stars(exposure(), encircled_energy=0.9, **NO_TRAILS))


@pytest.mark.parametrize("columns", [["ra", "dec"], ["chip", "x", "y", "ra", "dec"]])
def test_a_place_on_the_sky_goes_to_the_chip_that_gets_its_light(columns):
    table = fit_stars(exposure(), truth()[columns], fixed_positions=True, **NO_TRAILS)
    assert table["chip"].tolist() == truth()["chip"].tolist()
    assert_true_fluxes(table)


def test_a_stated_chip_is_believed():
    stars = truth()["chip", "ra", "dec"]
    stars["chip"][0] = 2
    table = fit_stars(exposure(), stars, fixed_positions=True, **NO_TRAILS)
    assert table["chip"].tolist() == stars["chip"].tolist()


def test_a_visit_keeps_each_star_on_its_chip_and_its_errors_in_arcseconds():
    visit = fit_visit([exposure(seed=seed) for seed in (0, 1)], **NO_TRAILS)
    first = visit.measurements[visit.measurements["exposure"] == 1]
    assert_true_fluxes(first)
    on_pc, on_wf = (np.median(visit.stars["position_err"][first["chip"] == n]) for n in (1, 2))
    assert on_pc < 0.7 * on_wf


def test_validation_has_a_psf_for_each_optics_and_finds_each_star_on_its_chip():
    observation = observe(exposure(), "", NO_TRAILS)
    peaks = {n: model.data.max() for n, model in psf_models(None, observation).items()}
    assert 1.5 * peaks[1] < peaks[2] == peaks[3] == peaks[4]
    found = find_sources(observation)
    assert np.bincount(found["chip"][found["kind"] == "star"]).tolist() == [0, len(X), len(X)]
    there = located(truth(), observation, found, observation, by_wcs=True)[1]
    assert there["chip"].tolist() == truth()["chip"].tolist()


def test_a_chip_with_too_few_stars_gets_no_other_chips_psf():
    with pytest.warns(AcscteWarning, match=r"No star is measured on chip 1.* 3 bright ones.*PC"):
        table = fit_stars(exposure(stars_on_pc=3), truth(), fixed_positions=True, **NO_TRAILS)
    assert set(table["quality"][table["chip"] == 1]) == {"unmeasured"}
    assert_true_fluxes(table, chips=[2])


def test_sharp_stars_may_differ_as_much_as_real_ones_do():
    observation = observe(exposure(spread=0.2).chips[2], "", NO_TRAILS)
    assert exposure_psf(observation, None).by_chip[2].misfit > 0.12


def test_one_psf_is_refused_for_unlike_chips_and_taken_for_one():
    psf = built_in_psf(WIDENING[2])
    with pytest.raises(AcscteError, match="PC and WF chips have different optics"):
        fit_stars(exposure(), psf=psf, **NO_TRAILS)
    assert_true_fluxes(fit_stars(exposure().chips[2], psf=psf, **NO_TRAILS), chips=[2])


def test_a_flat_fielded_image_without_distortion_is_said_to_lack_the_pixel_area():
    ccd = exposure(FLATCORR="COMPLETE").chips[2]
    with pytest.warns(AcscteWarning, match="so pixel_area is 1"):
        fit_stars(ccd, psf=built_in_psf(WIDENING[2]), **NO_TRAILS)


def test_two_stars_do_not_show_a_long_list_to_be_misplaced():
    listed = np.c_[X, Y]
    assert matching_offset(listed, listed[:2] + 1, (800, 800)) is None
    assert matching_offset(listed, listed[:3] + 1, (800, 800)).stars == 3
    assert matching_offset(listed[:2], listed[:2] + 1, (800, 800)).stars == 2
