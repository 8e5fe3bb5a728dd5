"""The strength that an exposure shows, on frames of the independent simulator."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import bare, command, far, scene
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.ndimage import convolve, gaussian_filter

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    TrapModel,
    Traps,
    add_cte,
    correct_cte,
    measure_strength,
)
from acscte.simulation import make_field, simulate_exposure

PLAIN = {"readout": Readout(read_noise=4), "date": "2015-01-01", "serial": False}


def flt(columns=512, stars=None, seed=0, **options):
    field = make_field(columns=columns, stars=stars, seed=seed)
    settings = {"columns": columns, "warm_fraction": 0, "seed": seed, "detector_seed": seed}
    return simulate_exposure(field, **settings, **options).exposure


@pytest.fixture(scope="module")
def exposure():
    return flt(256, date="2021-01-01", exposure_time=900, sky=60, strength=1.3)


@pytest.mark.parametrize(
    ("date", "seconds", "sky", "stars", "true"),
    [("2012-01-01", 300, 20, 0, 1.15), ("2025-06-01", 300, 30, None, 0.85)],
)
def test_an_flt_with_readout_cosmic_rays_gives_it_within_5_percent(date, seconds, sky, stars, true):
    frame = flt(768, stars, 1, date=date, exposure_time=seconds, sky=sky, strength=true)
    measured = measure_strength(frame)
    assert measured.value == pytest.approx(true, rel=0.05)
    assert abs(measured.value - true) < 2 * measured.error < 0.08 * true
    assert measured.model_fits
    # Without the exposure time, the weak trails of those rays pull it down.
    for ccd in frame.chips.values():
        del ccd.meta["EXPTIME"], ccd.meta["DARKTIME"]
    assert measure_strength(frame).value < 0.97 * measured.value


def test_the_command_measures_once_for_all_chips_and_records_it(exposure, capsys):
    exposure.write("a_flt.fits")
    assert command("correct", "a_flt.fits", "--strength", "auto") == 0
    measured, header = measure_strength("a_flt.fits"), fits.getheader("a_flc.fits")
    assert (header["CTEPSTRN"], header["CTEPSTRE"]) == (measured.value, measured.error)
    assert measured.value == pytest.approx(1.3, rel=0.05)
    by_number = correct_cte(exposure.chips[2], strength=measured.value)
    assert_array_equal(fits.getdata("a_flc.fits", "SCI", 1), by_number.data)
    assert "CTEPSTRE" not in by_number.meta
    assert command("cite", "a_flc.fits") == 0
    assert f"measured strength {measured.value:.3f} +- " in capsys.readouterr().out


def test_a_step_measures_its_own_chip_and_leaves_no_trails(exposure):
    fixed = correct_cte(exposure.chips[1], strength="auto", readout_cosmic_rays="none")
    assert fixed.meta["CTEPSTRN"] == pytest.approx(1.3, abs=3 * fixed.meta["CTEPSTRE"])
    assert abs(measure_strength(fixed).value) < 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": 16, "exposure_time": 5, "stars": 0}, "too few"),
        ({"columns": 256, "exposure_time": 900, "strength": 0}, "no measurable trails"),
        (
            {"columns": 80, "exposure_time": 600, "sky": 80},
            "too uncertain to use: it must be known to 10%",
        ),
    ],
)
def test_a_frame_that_cannot_give_it_gets_the_time_law(options, message):
    ccd = flt(**options).chips[2]
    with pytest.warns(AcscteWarning, match=f"{message}.*time law"):
        fixed = correct_cte(ccd, strength="auto")
    assert fixed.meta["CTEPSTRN"] == 1
    assert "CTEPSTRE" not in fixed.meta
    assert_array_equal(fixed.data, correct_cte(ccd).data)


def test_trails_that_point_the_wrong_way_are_named(exposure):
    ccd = exposure.chips[2].copy()
    ccd.data = ccd.data[::-1]
    with pytest.warns(AcscteWarning, match="trails point toward the register"):
        assert correct_cte(ccd, strength="auto").meta["CTEPSTRN"] == 1


def test_a_model_of_the_wrong_shape_is_warned_of():
    brief = TrapModel(
        name="brief", parallel=Traps(charge=[1], trap_density=[0.1], release_profile=[3, 1])
    )
    ccd = add_cte(bare(scene((2048, 128), noise=4)), model=brief, **PLAIN)
    with pytest.warns(AcscteWarning, match="cannot describe these trails"):
        correct_cte(ccd, strength="auto", **PLAIN)
    assert measure_strength(ccd, model=brief, **PLAIN).value == pytest.approx(1, abs=0.02)


def lopsided_stars(random):
    points = (random.random((2048, 256)) < 0.002) * 10 ** random.uniform(3.5, 5, (2048, 256))
    coma = np.r_[np.zeros(12), 4, np.exp(-np.arange(12) / 4)][:, None]
    return convolve(gaussian_filter(points, 0.8), coma / coma.sum())


def spectra(random):
    rows = np.arange(2048)[:, None]
    lines = 1 + 3 * gaussian_filter(1.0 * (random.random((1, 256)) < 0.1), (0, 3))
    lopsided = sum(np.exp(-(rows - y).clip(-1) / 9) * (rows >= y) for y in range(1100, 2000, 70))
    return 2000 * lopsided * lines + scene((2048, 256), 0, share=0.002)


def galaxies(random):
    y, x = np.indices((2048, 256))
    comets = [(1900, 60), (1750, 190), (1500, 120)]
    light = sum(
        2e4 * np.exp(-np.hypot((x - i) / 8, (y - j) / np.where(y > j, 30, 5))) for j, i in comets
    )
    return light + scene((2048, 256), 0, share=0.002)


@pytest.mark.parametrize("light", [lopsided_stars, spectra, galaxies])
@pytest.mark.parametrize("true", [0, 1])
def test_what_is_lopsided_by_nature_does_not_pass_for_a_trail(light, true):
    random = np.random.default_rng(0)
    ccd = add_cte(bare(1.0 * random.poisson(light(random) + 40)), strength=true, **PLAIN)
    ccd.data += random.normal(0, 4, ccd.shape)
    measured = measure_strength(ccd, **PLAIN)
    assert abs(measured.value - true) < 3 * measured.error < 0.5


@settings(max_examples=8)
@given(st.floats(0.2, 3), st.integers(0, 99), st.sampled_from(["bottom", "top", "left"]))
def test_it_undoes_the_forward_model_at_any_strength_and_register(true, seed, register):
    image = scene((600, 200), seed=seed)
    image[5::50, 3::17] = np.nan
    options = far(600, serial=False)
    options["readout"] = Readout(register=register, parallel_offset=1448, read_noise=4)
    ccd = add_cte(bare(image.T if register == "left" else image), strength=true, **options)
    ccd.data += np.random.default_rng(seed).normal(0, 4, ccd.shape).astype("f4")
    assert measure_strength(ccd, **options).value == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (40, 2), (9, 9)])
def test_a_tiny_image_has_too_few_sources(shape):
    assert measure_strength(bare(scene(shape)), **PLAIN).error == np.inf


def test_other_text_and_the_forward_model_are_refused():
    with pytest.raises(AcscteError, match="a number of zero or more, or 'auto'"):
        correct_cte(bare(scene((9, 9))), strength="automatic", **PLAIN)
    with pytest.raises(AcscteError, match=r"has none. Give a number"):
        add_cte(bare(scene((9, 9))), strength="auto", **PLAIN)
