"""ACS/HRC: its amplifiers, its subarrays and its raw frames."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import command, scene
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from acscte import (
    AcscteError,
    AcscteWarning,
    correct_cte,
    describe_readout,
    measure_strength,
    read_exposure,
    subtract_bias_level,
)
from acscte.inspection import inspect_exposure
from acscte.simulation import simulate_exposure

pytestmark = pytest.mark.filterwarnings("ignore:Only the prescan")
untested = pytest.mark.filterwarnings("ignore:The model 'hrc' is fitted to a formula")


def hrc(pixels, origin=(0, 0), **cards):
    primary = fits.Header({"INSTRUME": "ACS", "DETECTOR": "HRC", "EXPSTART": 54000.0})
    primary.update({"CCDAMP": "C", "CCDGAIN": 2} | cards)
    unit = "COUNTS" if "BLEVCORR" in cards else "ELECTRONS"
    header = fits.Header({"BUNIT": unit, "LTV1": -origin[0], "LTV2": -origin[1]})
    hdus = fits.HDUList([fits.PrimaryHDU(header=primary), fits.ImageHDU(pixels, header, "SCI")])
    return read_exposure(hdus).chips[1]


@given(st.sampled_from("ABCD"), st.integers(0, 1016), st.integers(0, 1016))
def test_each_pixel_of_a_subarray_makes_the_transfers_to_its_corner(amplifier, x, y):
    (readout,) = describe_readout(hrc(np.zeros((8, 8), "f4"), (x, y), CCDAMP=amplifier))
    # As in calacs and drizzlepac: A and B are at the top, and A and C on the left.
    rows = 1024 - y if amplifier in "AB" else y + 1
    columns = x + 1 if amplifier in "AC" else 1024 - x
    assert readout.transfers((8, 8))[0, 0] == rows
    assert readout.transfers((8, 8), "serial")[0, 0] == columns


@untested
@pytest.mark.parametrize("amplifier", "ABD")
def test_every_amplifier_gives_the_mirror_image_of_a_raw_frame_of_c(amplifier):
    counts = np.full((1044, 59), 1200, "u2")
    counts[:1024, 19:] += scene((1024, 40), noise=2).round().astype("u2")
    is_top, is_right = amplifier in "AB", amplifier in "BD"
    mirror = np.s_[:: -1 if is_top else 1, :: -1 if is_right else 1]
    origin = (984 if is_right else -19, -20 if is_top else 0)
    usual = hrc(counts, (-19, 0), BLEVCORR="PERFORM")
    other = hrc(counts[mirror], origin, BLEVCORR="PERFORM", CCDAMP=amplifier)
    expected, found = (correct_cte(subtract_bias_level(each)).data for each in (usual, other))
    assert (expected - (counts - 1200.0)).max() > 100
    assert_allclose(found[mirror], expected, atol=1e-3)


def test_a_raw_subarray_without_overscan_gets_the_usual_level_only_where_that_is_known():
    counts = np.full((16, 16), 1200, "u2")
    with pytest.warns(AcscteWarning, match="usual bias level"):
        ccd = subtract_bias_level(hrc(counts, (300, 300), BLEVCORR="PERFORM", CCDGAIN=4))
    assert_allclose(ccd.data, 7.5)
    with pytest.raises(AcscteError, match="no prescan"):
        subtract_bias_level(hrc(counts, (300, 300), BLEVCORR="PERFORM", CCDAMP="A"))


@pytest.mark.parametrize(("used", "cause"), [("ABCD", "both its registers"), ("E", "A, B, C or D")])
def test_other_readouts_are_refused(used, cause):
    with pytest.raises(AcscteError, match=cause):
        describe_readout(hrc(np.zeros((8, 8), "f4"), CCDAMP=used))


def test_only_a_correction_at_the_models_own_strength_warns_that_it_is_untested():
    settings = {"model": "hrc", "date": 54000, "exposure_time": 1000, "dark": True}
    exposure = simulate_exposure(columns=256, warm_fraction=0.1, **settings).exposure
    with pytest.warns(AcscteWarning, match="not confirmed by real trails.*acscte inspect"):
        correct_cte(exposure.chips[1])
    measured = correct_cte(exposure.chips[1], strength="auto").meta
    assert measured["CTEPSTRN"] == pytest.approx(1, abs=3 * measured["CTEPSTRE"])
    correct_cte(exposure.chips[1], strength=0.9)
    assert inspect_exposure(exposure).verdict != "fail"
    with pytest.warns(AcscteWarning) as caught:
        correct_cte(hrc(np.full((64, 16), 20, "f4")), strength="auto")
    assert "not confirmed by real trails" in str(caught[-1].message)


@pytest.mark.parametrize(("name", "gain"), [("j8bt05njq", 2.216), ("j6gp01mkq", 4.235)])
def test_the_real_raw_frames_need_no_option(data, name, gain, capsys):
    assert command("correct", data / f"frames/{name}_raw.fits.gz", "-o", "out.fits") == 0
    assert "ACSuseCTE = 0" in capsys.readouterr().err
    ccd = read_exposure("out.fits").chips[1]
    assert (ccd.meta["CTEPMODL"], ccd.meta["CTEGAINC"]) == ("hrc", gain)
    overscan = ccd.data[1030:, 19:1043] * gain
    assert abs(overscan.mean()) < 1.5
    assert overscan[abs(overscan) < 25].std() == pytest.approx(ccd.meta["CTERDNSC"], rel=0.06)


def test_the_real_frame_of_2005_has_trails_like_the_models(data):
    strength = measure_strength(data / "frames/j6gp01mkq_raw.fits.gz")
    assert strength.value > 5 * strength.error
    assert abs(strength.value - 1) < 2 * strength.error
