"""Superbiases, acquisitions and spectra, as STScI's programs write and read them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from helpers import command
from numpy.testing import assert_allclose

from acscte import AcscteError, AcscteWarning, correct_files, read_exposure, subtract_bias_level
from acscte.io import listed
from acscte.simulation import simulate_exposure

UVIS = {"INSTRUME": "WFC3", "DETECTOR": "UVIS", "CCDCHIP": 2, "CCDGAIN": 1.5}


@pytest.mark.parametrize("selector", ["SINGLE_AMP", "ABCD"])
@pytest.mark.parametrize(("amplifier", "first", "width"), [("D", -23, 4142), ("C", 1791, 512)])
def test_a_uvis_subarray_across_the_middle_gets_each_pixels_own_bias(
    selector, amplifier, first, width
):
    structure = np.random.default_rng(0).uniform(-2, 2, 4096)
    nothing, halves = np.zeros(25), np.split(structure, 2)
    # Each half has a level of its own, and the overscan between them is no part of the chip.
    row = np.r_[np.r_[nothing, halves[0]] + 3, np.full(60, 99), np.r_[halves[1], nothing] - 5]
    cards = {"FILETYPE": "BIAS", "CCDAMP": selector, "LTV1": 25.0, "LTV2": 0.0}
    bias = CCDData(np.tile(row, (2070, 1)), unit="adu", meta=UVIS | cards)
    level = {"C": 2501.6, "D": 2602.1}[amplifier]
    read = np.pad(structure + 10, 25)[first + 25 :][:width] + level
    cards = {"CCDAMP": amplifier, "LTV1": -first, "LTV2": -700, "BLEVCORR": "PERFORM"}
    raw = CCDData(np.tile(read, (8, 1)), unit="adu", meta=UVIS | cards)
    if first < 0:
        found = subtract_bias_level(raw, bias=bias).data[:, 23:-23]
    else:
        with pytest.warns(AcscteWarning, match="usual bias level"):
            found = subtract_bias_level(raw, bias=bias).data
    assert_allclose(found, 10, atol=1e-3)


def test_a_superbias_as_refstis_writes_it():
    simulate_exposure(model="stis", kind="raw", date="2011-01-01").exposure.write("a_raw.fits")
    cards = {"INSTRUME": "STIS", "DETECTOR": "CCD", "CCDAMP": "D", "FILETYPE": "CCD BIAS IMAGE"}
    structure = np.zeros((1024, 1024), np.float32)
    structure[100, 200] = 7
    hdus = [fits.PrimaryHDU(header=fits.Header(cards)), fits.ImageHDU(structure, name="SCI")]
    fits.HDUList(hdus).writeto("a_bia.fits")
    raw, bias = (read_exposure(name).chips[1] for name in ("a_raw.fits", "a_bia.fits"))
    taken = subtract_bias_level(raw).data - subtract_bias_level(raw, bias=bias).data
    assert np.argwhere(taken).tolist() == [[100 + raw.meta["LTV2"], 200 + raw.meta["LTV1"]]]
    assert taken.sum() == pytest.approx(7, abs=0.01)


def test_a_subarrays_superbias_is_larger_than_its_sizaxis():
    def chip(pixels, cards):
        header = fits.Header({"INSTRUME": "ACS", "CCDAMP": "B", "CCDCHIP": 1, "BUNIT": "COUNTS"})
        header.update(LTV1=-2048, LTV2=20, CENTERA1=3109, CENTERA2=1015, CRPIX1=1024, **cards)
        header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CD1_1=1e-5, CD2_2=1e-5)
        return read_exposure(fits.HDUList([fits.PrimaryHDU(pixels, header)])).chips[1]

    pixels = np.zeros((2068, 2072), np.float32)
    raw = chip(pixels + 2100, {"BLEVCORR": "PERFORM", "CRPIX2": 1044})
    pixels[100, 200] = 7
    bias = chip(pixels, {"SIZAXIS1": 2048, "SIZAXIS2": 2048, "CRPIX2": 1024})
    assert_allclose(subtract_bias_level(raw, bias=bias).data, -pixels, atol=1e-3)


@pytest.fixture
def visit():
    Path("visit").mkdir()
    exposure = simulate_exposure(columns=16, model="stis").exposure
    exposure.write("visit/a_flt.fits")
    fits.setval("visit/a_flt.fits", "OBSTYPE", value="SPECTROSCOPIC")
    cards = {"INSTRUME": "STIS", "DETECTOR": "CCD", "OBSMODE": "ACQ"}
    fits.writeto("visit/b_raw.fits", np.ones((4, 4), "u2"), fits.Header(cards))


@pytest.mark.usefixtures("visit")
def test_an_acquisition_in_a_folder_is_skipped_with_a_word(capsys):
    assert command("correct", "visit") == 0
    assert "b_raw.fits: skipped, it is a target acquisition" in capsys.readouterr().err
    with pytest.warns(AcscteWarning, match="b_raw.fits is skipped"):
        assert listed("visit") == [Path("visit/a_flt.fits")]
    with pytest.raises(AcscteError, match="only target acquisitions"):
        listed("visit/*_raw.fits")


def test_the_real_acquisition_is_skipped(data):
    (row,) = correct_files(data / "frames" / "octr11*", "out")
    assert (row["status"], "acquisition" in row["message"]) == ("skipped", True)


@pytest.mark.usefixtures("visit")
def test_a_corrected_spectrum_says_how_to_extract_it(capsys):
    assert command("correct", "visit/a_flt.fits") == 0
    assert "note: Extract with x1d(ctecorr='omit')" in capsys.readouterr().err
    assert "x1d(ctecorr='omit')" in str(read_exposure("visit/a_flc.fits").chips[1].meta["HISTORY"])
    fits.setval("visit/a_flt.fits", "OBSTYPE", value="IMAGING")
    assert command("correct", "visit/a_flt.fits", "--overwrite") == 0
    assert "x1d" not in capsys.readouterr().err
