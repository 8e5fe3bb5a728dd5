"""WFC3/UVIS and STIS: their geometry, files and refusals."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import command, hdulist
from numpy.testing import assert_allclose, assert_array_equal

from acscte import (
    AcscteError,
    AcscteWarning,
    add_cte,
    correct_cte,
    describe_readout,
    read_exposure,
    subtract_bias_level,
)
from acscte.photometry import fit_stars
from acscte.psf._built_in import built_in_psf
from acscte.simulation import make_field, simulate_exposure

YEAR_2011, YEAR_2020 = 55600.0, 58900.0


def uvis(pixels, number=2, origin=(0, 0), unit="ELECTRONS", science=None, **cards):
    cards = {"INSTRUME": "WFC3", "DETECTOR": "UVIS", "EXPSTART": YEAR_2020, "CCDGAIN": 1.5} | cards
    gains = {f"ATODGN{name}": 1.56 for name in "ABCD"}
    return hdulist({number: pixels}, origin, unit, science, **gains | cards)


def stis(pixels, origin=(0, 0), science=None, **cards):
    usual = {"INSTRUME": "STIS", "DETECTOR": "CCD", "EXPSTART": YEAR_2011, "CCDAMP": "D"}
    usual |= {"CCDGAIN": 4, "ATODGAIN": 4.016, "READNSE": 8.0, "CTECORR": "PERFORM"}
    # calstis leaves these as they were read out.
    usual |= {"SIZAXIS1": 1062, "SIZAXIS2": 1044, "CENTERA1": 532, "CENTERA2": 523}
    hdus = hdulist({1: pixels}, origin, "COUNTS", science, **usual | cards)
    for hdu in hdus[1:]:
        del hdu.header["CCDCHIP"]
    return hdus


def first(hdus):
    return next(iter(read_exposure(hdus).chips.values()))


def lone_pixel(shape, place):
    pixels = np.full(shape, 20, np.float32)
    pixels[place] = 5000
    return pixels


@pytest.mark.parametrize(
    ("name", "number", "x", "up", "right"),
    [("A", 1, 1500, -1, 1), ("B", 1, 2500, -1, -1), ("C", 2, 1500, 1, 1), ("D", 2, 2500, 1, -1)],
)
def test_each_amplifier_of_uvis_trails_away_from_itself(name, number, x, up, right):
    ccd = first(uvis(lone_pixel((41, 41), (20, 20)), number, (x, 1000)))
    assert [each.name for each in describe_readout(ccd)] == [name]
    change = add_cte(ccd).data - ccd.data
    assert change[20 + up, 20] > 50 > 0.1 > change[20 - up, 20]
    assert change[20, 20 + right] > 5 > 0.1 > change[20, 20 - right]
    transfers = describe_readout(ccd)[0].transfers(ccd.shape)[20, 20]
    assert transfers == (1021 if number == 2 else 2051 - 1020)


@pytest.mark.parametrize(
    ("name", "up", "side"),
    [("A", 1, "left"), ("B", 1, "right"), ("C", -1, "left"), ("D", -1, "right")],
)
def test_each_amplifier_of_stis_trails_away_from_itself(name, up, side):
    ccd = first(stis(lone_pixel((1024, 1024), (300, 500)), CCDAMP=name))
    change = add_cte(ccd).data - ccd.data
    assert change[300 + up, 500] > 5 > 0.1 > change[300 - up, 500]
    (readout,) = describe_readout(ccd)
    assert (readout.amplifier, readout.gain) == (side, 4.016)
    assert readout.transfers(ccd.shape)[300, 500] == (301 if up == 1 else 724)


def test_a_raw_uvis_chip_has_its_overscan_in_the_middle():
    pixels = np.r_[np.full(2103, 2500), np.full(2103, 2600)].astype(np.uint16) * np.ones(
        (40, 1), "u2"
    )
    pixels[:, 25:2073] += 10
    pixels[:, 2133:4181] += 10
    ccd = subtract_bias_level(first(uvis(pixels, 2, (-25, 0), "COUNTS", BLEVCORR="PERFORM")))
    assert [each.section for each in describe_readout(ccd)] == [
        "[26:2073, 1:40]",
        "[2134:4181, 1:40]",
    ]
    assert_allclose(ccd.data[:, 2073:2133], 0, atol=1e-3)
    assert (ccd.meta["BIASLEVC"], ccd.meta["BIASLEVD"]) == pytest.approx((2500, 2600))  # In DN.
    (right,) = describe_readout(ccd[:, 2200:2300])
    assert (right.name, right.serial_offset) == ("D", 4181 - 2300)


def test_a_subarray_without_a_prescan_gets_the_usual_level_unless_that_cannot_be():
    def raw(level):
        pixels = np.full((64, 64), level, np.uint16)
        return first(uvis(pixels, 2, (1500, 1500), "COUNTS", BLEVCORR="PERFORM", CCDAMP="C"))

    with pytest.warns(AcscteWarning, match="usual bias level of 2501.6"):
        assert_allclose(subtract_bias_level(raw(2515)).data, 13.4, atol=1e-3)
    with pytest.raises(AcscteError, match="no prescan"):
        subtract_bias_level(raw(2400))


def test_a_superbias_is_levelled_in_the_rows_of_the_subarray():
    slope = np.linspace(0, 8, 2070, dtype=np.float32)[:, None] * np.ones(4206, np.float32)
    bias = first(uvis(slope, 1, (-25, -19), "COUNTS", FILETYPE="CTEBIAS"))
    pixels = 2500 + slope[1557:2069, 2:538]
    raw = first(uvis(pixels, 1, (-23, 1538), "COUNTS", BLEVCORR="PERFORM", CCDAMP="A"))
    assert_allclose(subtract_bias_level(raw, bias=bias).data, 0, atol=0.01)


def test_the_dark_and_flash_of_uvis_are_in_dn_although_its_pixels_are_not():
    ccd = first(uvis(np.ones((40, 40), "f4"), science={"MEANDARK": 1.0, "MEANFLSH": 9.0}))
    assert correct_cte(ccd).meta["CTEBKGD"] == pytest.approx(15.6)


@pytest.mark.parametrize(
    ("hdus", "options", "message"),
    [
        (lambda p: uvis(p, DETECTOR="IR", unit="ELECTRONS/S"), {}, "infrared array"),
        (lambda p: stis(p, DETECTOR="FUV-MAMA"), {}, "counts photons"),
        (lambda p: stis(p, DETECTOR="NUV-MAMA"), {"model": "stis"}, "counts photons"),
        (lambda p: stis(p, CTECORR="COMPLETE"), {}, "calstis has already corrected"),
        (lambda p: stis(p, X2DCORR="COMPLETE"), {}, "rectified"),
        (lambda p: stis(p, CCDAMP="ABCD"), {}, "A, B, C or D"),
        (lambda p: stis(p, BINAXIS1=2), {}, "binned 2 x 1, and the model 'stis'"),
        (lambda p: uvis(p, science={"BINAXIS1": 2}), {}, "binned"),
        (uvis, {"model": "wfc"}, "is for ACS/WFC, and the image is from WFC3/UVIS"),
        (stis, {"model": "wfc"}, "is for ACS/WFC, and the image is from STIS/CCD"),
        (stis, {"model": "uvis"}, "is for WFC3/UVIS"),
    ],
)
def test_what_is_refused(hdus, options, message):
    with pytest.raises(AcscteError, match=message):
        correct_cte(first(hdus(np.ones((1024, 511), "f4"))), **options)


def test_injected_charge_and_dates_beyond_the_data_are_warned_of():
    pixels = np.full((40, 40), 20, "f4")
    with pytest.warns(AcscteWarning, match="CHINJECT = LINE17"):
        correct_cte(first(uvis(pixels, CHINJECT="LINE17")))
    late = first(uvis(pixels, EXPSTART=60500.0))
    with pytest.warns(AcscteWarning, match="2009-05-11 to 2021-12-25.*--strength auto"):
        correct_cte(late)
    assert correct_cte(late, strength=1.1).meta["CTEPSTRN"] == 1.1


@pytest.mark.parametrize(("model", "date"), [("uvis", YEAR_2020), ("stis", YEAR_2011)])
@pytest.mark.parametrize("kind", ["flt", "raw"])
def test_the_command_restores_independently_trailed_pixels_without_an_option(model, date, kind):
    settings = {"dark": True, "exposure_time": 1000, "cosmic_rays": 0, "kind": kind}
    made = simulate_exposure(
        model=model, date=date, columns=96 if model == "uvis" else None, **settings
    )
    made.exposure.write("in.fits")
    assert command("correct", "in.fits") == 0
    for number, ccd in read_exposure("in_cte.fits").chips.items():
        true, (readout,) = made.scene[number].data, describe_readout(ccd)
        is_warm = (true > 2000) & (readout.transfers(ccd.shape) > 500)
        assert readout.gain * ccd.data[is_warm].sum() / true[is_warm].sum() == pytest.approx(
            1, abs=0.015
        )
        assert ccd.meta["CTEPMODL"] == model
        assert ccd.meta.get("CTECORR") == ("OMIT" if model == "stis" else None)


def test_a_folder_may_mix_instruments_and_its_spectra_are_passed_over():
    Path("all").mkdir()
    pixels = np.full((40, 40), 20, "f4")
    uvis(pixels).writeto("all/i_flt.fits")
    hdulist({2: pixels}).writeto("all/j_flt.fits")
    stis(pixels, SUBARRAY=True).writeto("all/o_flt.fits")
    stis(pixels, CTECORR="COMPLETE").writeto("all/o_sx1.fits")
    assert command("correct", "all") == 0
    assert [fits.getval(f"all/{n}_flc.fits", "CTEPMODL") for n in "ijo"] == ["uvis", "wfc", "stis"]


@pytest.mark.filterwarnings("ignore:.*prescan")
def test_stars_are_found_by_sky_position_on_both_sides_of_the_middle_overscan():
    field = make_field(columns=80, stars=60, galaxies=0, rates=(100, 300))
    settings = {"model": "uvis", "date": YEAR_2020, "first_column": 2008, "columns": 80, "sky": 30}
    raw, flt = (simulate_exposure(field, kind=k, cosmic_rays=0, **settings) for k in ("raw", "flt"))
    own, true = (t[(t["kind"] == "star") & (t["chip"] == 2)] for t in (flt.truth, raw.truth))
    ra, dec = flt.exposure.chips[2].wcs.all_pix2world(own["x"], own["y"], 0)
    fit = fit_stars(raw.exposure, Table({"ra": ra, "dec": dec}), psf=built_in_psf())
    assert (true["x"] > 100).any()
    assert np.median(np.abs(fit["x_fit"] - true["x"])[true["x"] > 100]) < 0.05


def test_each_exposure_of_a_cr_split_is_fitted_by_itself():
    hdus = stis(np.full((64, 64), 5, "f4"), SUBARRAY=True, CRSPLIT=2)
    for hdu in hdus[1:]:
        hdus.append(fits.ImageHDU(hdu.data.copy(), hdu.header, ver=2))
    y, x = np.mgrid[:64, :64]
    for version in (1, 2):
        hdus["SCI", version].data += version * 500 * built_in_psf().evaluate(x, y, 1, 30, 30)
        hdus["SCI", version].data[:] = add_cte(read_exposure(hdus).chips[version]).data
    stars = Table({"x": [30.0], "y": [30.0]})
    fit = fit_stars(read_exposure(hdus), stars, psf=built_in_psf(), fixed_positions=True)
    assert_array_equal(fit["exposure"], [1, 2])
    assert_allclose(fit["flux_fit"].value, [2008, 4016], rtol=0.04)


def test_a_real_binned_stis_frame_is_described_as_calstis_trims_it(data):
    chips = read_exposure(data / "frames/o56502020_raw.fits.gz").chips
    (readout,) = describe_readout(levelled := subtract_bias_level(chips[2]))
    assert (readout.section, readout.prescan) == ("[12:522, 1:1034]", "[2:8, *]")
    assert (readout.register, readout.amplifier, readout.gain) == ("top", "right", 1)
    assert np.std(np.diff(levelled.data[20:1000, 2:8], axis=0)) / 2**0.5 == pytest.approx(
        readout.read_noise, rel=0.15
    )
