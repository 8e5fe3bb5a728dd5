"""Raw frames, through the command and through ccdproc."""

import ccdproc
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import BIAS, GAINS, bare, chip, command, raw_hdulist, scene
from numpy.testing import assert_allclose

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    add_cte,
    correct_cte,
    read_exposure,
    subtract_bias_level,
)

COUNTS = scene((60, 4096), 20).round()
STRUCTURE = np.pad(np.indices((60, 4096)).sum(axis=0) % 5, ((0, 0), (24, 24)))
WITH_PRESCAN = np.pad(COUNTS, ((0, 0), (24, 24)))
ORIGIN = (-24, 1988)


def clean_result(counts=COUNTS, origin=(0, 1988), **cards):
    return correct_cte(chip(counts, 2, origin, unit="COUNTS", **cards)).data


def test_the_command_subtracts_each_amplifiers_level_and_warns(capsys):
    struck = WITH_PRESCAN.copy()
    struck[7, 22] = 9000
    raw_hdulist(struck, origin=ORIGIN).writeto("a_raw.fits")
    assert command("correct", "a_raw.fits") == 0
    assert "--bias" in capsys.readouterr().err
    with fits.open("a_raw_cte.fits") as hdus:
        assert_allclose(hdus["SCI"].data[:, 24:-24], clean_result(), atol=0.01)
        assert [hdus[0].header[f"BIASLEV{n}"] for n in "CD"] == pytest.approx(
            [BIAS[n] * GAINS[n] for n in "CD"]  # calacs writes them in electrons.
        )
        assert (hdus[0].header["BLEVCORR"], hdus[0].header["CTEGAIND"]) == ("COMPLETE", GAINS["D"])
        assert hdus["ERR"].data is None


@pytest.mark.parametrize("form", ["raw", "reference", "trimmed electrons"])
def test_a_bias_frame_takes_off_the_structure(form, capsys):
    raw_hdulist(WITH_PRESCAN + STRUCTURE, origin=ORIGIN).writeto("a_raw.fits")
    bias = raw_hdulist(STRUCTURE, origin=ORIGIN)
    if form != "raw":
        bias[0].header["BLEVCORR"] = "COMPLETE"
        bias[1].data = STRUCTURE.astype("f4")
    if form == "trimmed electrons":
        bias[1].data = bias[1].data[:, 24:-24] * np.repeat([GAINS["C"], GAINS["D"]], 2048)
        bias[1].header.update(LTV1=0.0, BUNIT="ELECTRONS")
    bias.writeto("bias.fits")
    assert command("correct", "a_raw.fits", "--bias", "bias.fits") == 0
    assert "warning" not in capsys.readouterr().err
    assert_allclose(fits.getdata("a_raw_cte.fits")[:, 24:-24], clean_result(), atol=0.01)


def raw_chip(counts, origin, amplifiers="ABCD", **cards):
    return read_exposure(raw_hdulist(counts, 2, origin, amplifiers, **cards)).chips[2]


def test_a_lone_amplifier_has_one_level_past_the_middle():
    raw = raw_chip(WITH_PRESCAN[:, 1840:-4], (1816, 1988), "D")
    assert_allclose(subtract_bias_level(raw).data[:, :-20], COUNTS[:, 1816:], atol=1e-3)


def test_a_subarray_without_prescan_needs_a_raw_bias():
    raw = raw_chip((WITH_PRESCAN + STRUCTURE)[10:, 124:224], (100, 1998))
    with pytest.raises(AcscteError, match="no prescan"):
        subtract_bias_level(raw)
    bias = raw_chip(STRUCTURE, ORIGIN)
    assert_allclose(subtract_bias_level(raw, bias=bias).data, COUNTS[10:, 100:200])
    with pytest.raises(AcscteError, match="does not cover"):
        subtract_bias_level(raw, bias=bias[20:])


def test_an_unknown_gain_falls_back_on_the_commanded_one_with_a_warning():
    raw = subtract_bias_level(raw_chip(WITH_PRESCAN[:, :60], ORIGIN, CCDGAIN=1.4))
    with pytest.warns(AcscteWarning, match="commanded 1.4"):
        assert correct_cte(raw).meta["CTEGAINC"] == 1.4


def test_the_steps_refuse_data_that_carry_their_bias():
    raw = raw_chip(WITH_PRESCAN[:, :100], ORIGIN)
    trimmed = ccdproc.trim_image(raw[:, 24:])
    for ccd in (raw, trimmed, ccdproc.gain_correct(trimmed, 2 * u.electron / u.adu)):
        with pytest.raises(AcscteError, match="still carries its bias"):
            correct_cte(ccd)
    with pytest.raises(AcscteError, match="already been subtracted"):
        subtract_bias_level(subtract_bias_level(raw))


@pytest.mark.parametrize("prescan", ["[19:24, :]", "[4121:4126, :]"])
@pytest.mark.parametrize("kept", [np.s_[:, :], np.s_[:, 24:-24]])
def test_one_overscan_for_two_amplifiers_is_refused(prescan, kept):
    ccd = ccdproc.subtract_overscan(raw_chip(WITH_PRESCAN, ORIGIN), fits_section=prescan)
    with pytest.raises(AcscteError, match="each amplifier's own level"):
        correct_cte(ccd[kept])


def test_raw_counts_are_known_without_their_card():
    raw = raw_chip(COUNTS[:, :50], (100, 1988))
    del raw.meta["BLEVCORR"]
    with pytest.raises(AcscteError, match="BLEVCORR absent"):
        correct_cte(raw)


def test_overscan_rows_are_not_taken_for_hollows_behind_cosmic_rays():
    true = scene((268, 200), sky=60)
    true[-20:] = 0
    where = {"origin": (0, 1800), "EXPSTART": 58000}
    seen = add_cte(chip(true, **where)).data + scene(true.shape, 0, noise=4, share=0)
    whole, trimmed = (correct_cte(chip(part, **where)).data for part in (seen, seen[:-20]))
    assert_allclose(whole[:230], trimmed[:230], atol=0.01)


def test_ccdprocs_own_bias_steps_give_the_clean_result():
    raw = raw_chip(WITH_PRESCAN[:, :100], ORIGIN)
    ccd = ccdproc.subtract_overscan(raw, fits_section="[19:24, :]")
    ccd = ccdproc.trim_image(ccd, "[25:100, :]")
    ccd = ccdproc.gain_correct(ccd, GAINS["C"] * u.electron / u.adu)
    assert_allclose(correct_cte(ccd).data, clean_result(COUNTS[:, :76]) * GAINS["C"], atol=0.02)


def test_a_dark_subtracted_by_ccdproc_warns():
    ccd, seconds = chip(COUNTS[:, :9]), 1 * u.s
    ccd = ccdproc.subtract_dark(ccd, bare(np.ones((60, 9))), seconds, seconds)
    with pytest.warns(AcscteWarning, match="background="):
        correct_cte(ccd)
    correct_cte(ccd, background=1)


def test_another_ccds_bias_level_comes_from_its_prescan():
    fits.writeto("a.fits", (WITH_PRESCAN[:, :60] + 900).astype("u2"))
    readout = "section=[25:60,*],prescan=[1:24,*],parallel_offset=1988,gain=2,read_noise=4"
    options = ["--readout", readout, "--unit", "adu", "--date", "2009-10-01"]
    assert command("correct", "a.fits", *options) == 0
    described = Readout(parallel_offset=1988, gain=2, read_noise=4)
    expected = correct_cte(bare(COUNTS[:, :36], "adu"), readout=described, date=55105)
    assert_allclose(fits.getdata("a_cte.fits")[:, 24:], expected.data, atol=0.01)
