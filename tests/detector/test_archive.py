"""STScI's own reference files and cards."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import bare, command, hdulist, raw_hdulist, scene
from numpy.testing import assert_allclose

from acscte import (
    AcscteError,
    correct_parallel_cte,
    correct_serial_cte,
    describe_readout,
    read_exposure,
    subtract_bias_level,
)

FULL = (2068, 4144)


def raw_chip(**cards):
    return read_exposure(raw_hdulist(np.zeros((40, 60)), **cards)).chips[2]


def superbias(constant=0, **cards):
    pixels = np.full(FULL, constant, "f4")
    pixels[10, 30] += 5
    known = {"INSTRUME": "ACS", "DETECTOR": "WFC", "FILETYPE": "BIAS", "CCDCHIP": 2}
    return bare(pixels, "adu", meta=known | {"LTV1": 24.0, "LTV2": 0.0} | cards)


@pytest.mark.parametrize("amplifiers", ["ABCD", "ABCDALL", "ANY", "N/A"])
@pytest.mark.parametrize(("gain", "constant"), [(2.0, 0), (-1, 3)])
def test_a_superbias_gives_its_structure_and_its_level_cancels(amplifiers, gain, constant):
    bias = superbias(constant, CCDAMP=amplifiers, CCDGAIN=gain)
    result = subtract_bias_level(raw_chip(), bias=bias).data
    assert (result[10, 30], np.count_nonzero(result)) == (-5, 1)


@pytest.mark.parametrize(
    ("cards", "message"), [({"CCDGAIN": 1.0}, "CCDGAIN 1"), ({"CCDCHIP": 1}, "other chip")]
)
def test_another_settings_superbias_is_refused(cards, message):
    with pytest.raises(AcscteError, match=message):
        subtract_bias_level(raw_chip(), bias=superbias(**cards))


def test_a_bias_frame_is_not_subtracted_twice():
    with pytest.raises(AcscteError, match="already been subtracted"):
        subtract_bias_level(raw_chip(BIASCORR="COMPLETE"), bias=superbias())


# ACS Data Handbook, section 4.1.1.
@pytest.mark.parametrize(("date", "noise"), [(56000, 4.04), (56700, 5.0), (60000, 5.6)])
def test_amplifier_ds_read_noise_has_jumped_twice(date, noise):
    hdus = raw_hdulist(np.zeros((40, 60)), origin=(4060, 0), EXPSTART=date)
    (amplifier,) = describe_readout(subtract_bias_level(read_exposure(hdus).chips[2]))
    assert (amplifier.name, amplifier.read_noise) == ("D", pytest.approx(noise, abs=0.1))


@pytest.mark.parametrize("name", ["PixelCTE 2017", "Par/Serial PixelCTE 2023"])
def test_only_a_recent_flc_has_had_its_serial_cte_corrected(name):
    hdus = hdulist({2: scene((96, 40), noise=5)}, (1900, 0), PCTECORR="COMPLETE", CTE_NAME=name)
    ccd = read_exposure(hdus).chips[2]
    with pytest.raises(AcscteError, match="already"):
        correct_parallel_cte(ccd)
    if "Serial" in name:
        with pytest.raises(AcscteError, match="already"):
            correct_serial_cte(ccd)
    else:
        with pytest.warns(match="wrong order"):
            assert not np.array_equal(correct_serial_cte(ccd).data, ccd.data)


def test_the_real_superbias_header_goes_through_the_command(data, capsys):
    noise = np.random.default_rng(0).normal(0, 2, FULL).astype("f4")
    stripes = np.zeros(FULL, "f4")
    stripes[:, 100::50] = 20
    with fits.open(data / "headers" / "x6k1256fj_bia.fits.gz") as bias:
        for hdu in bias[1:]:
            hdu.data = stripes + 3 if hdu.name == "SCI" else np.zeros(FULL, "i2")
        bias.writeto("a_bia.fits", output_verify="ignore")
    # No raw ACS/WFC header is at hand: this is a real FLT's, with calacs's changes undone.
    with fits.open(data / "headers" / "jbt122x8q_flc.fits.gz") as raw:
        for keyword in raw[0].header["*CORR"]:
            raw[0].header[keyword] = "PERFORM"
        for hdu in (each for each in raw if each.name in ("SCI", "ERR", "DQ")):
            hdu.data = None
            hdu.header.update(LTV1=24.0, LTV2=20.0 * (hdu.ver == 2))
            hdu.header.update(NPIX1=FULL[1], NPIX2=FULL[0], PIXVALUE=0)
            if hdu.name == "SCI":
                hdu.data = np.round(2200 + stripes + noise).astype("u2")
                hdu.header.update(BUNIT="COUNTS", SIZAXIS1=FULL[1], SIZAXIS2=FULL[0])
                hdu.header.update(MEANDARK=0, MDRIZSKY=0)
        raw.writeto("a_raw.fits", output_verify="ignore")
    assert command("correct", "a_raw.fits", "--bias", "a_bia.fits") == 0
    assert "warning" not in capsys.readouterr().err
    for ccd in read_exposure("a_raw_cte.fits").chips.values():
        assert_allclose(ccd.data[:, 100:4000:50].mean(), 0, atol=0.2)
