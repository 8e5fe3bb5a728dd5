"""Pixels that are not what their header says, and ordinary ones that must raise no alarm."""

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData
from helpers import GAINS, YEAR_2025, command, raw_hdulist
from numpy.testing import assert_allclose, assert_array_equal
from real_frames import HRC, NEOSSAT, STIS, levelled, neossat

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    TrapModel,
    Traps,
    correct_cte,
    correct_parallel_cte,
    correct_serial_cte,
    read_exposure,
    subtract_bias_level,
)
from acscte.calibration import calibrate
from acscte.simulation import make_field, simulate_exposure


@pytest.fixture(scope="module")
def exposure():
    return simulate_exposure(columns=64, first_column=1900, date="2020-06-01", sky=40).exposure


@pytest.fixture
def ccd(exposure):
    copy = exposure.chips[2].copy()
    copy.flags = exposure.chips[2].flags.copy()
    return copy


@pytest.mark.parametrize("has_errors", [True, False])
def test_a_subtracted_sky_is_warned_of_and_the_cure_works(ccd, has_errors):
    plain = {"readout_cosmic_rays": "none"}  # Their fit hangs on a threshold.
    right = correct_cte(ccd, **plain).data
    ccd.data = ccd.data - 40
    ccd.uncertainty = ccd.uncertainty if has_errors else None
    with pytest.warns(AcscteWarning, match="sky seems to have been subtracted.*background="):
        correct_cte(ccd)
    assert np.std(correct_cte(ccd, background=40, **plain).data + 40 - right) < 0.1


def test_a_cut_under_its_parents_header_is_refused_and_a_slice_is_not(ccd):
    with pytest.raises(AcscteError, match="cut"):
        correct_cte(CCDData(ccd.data[1800:], unit=ccd.unit, meta=ccd.meta, wcs=ccd.wcs))
    far = np.s_[-100:]
    assert np.std(correct_cte(ccd[1800:]).data[far] - correct_cte(ccd).data[far]) < 1


def test_a_flip_that_no_card_records_is_warned_of(ccd):
    flipped = CCDData(np.flipud(ccd.data), unit=ccd.unit, meta=ccd.meta)
    with pytest.warns(AcscteWarning, match="trails point toward the register"):
        correct_cte(flipped)
    readout = Readout(register="top", serial_offset=1900, read_noise=4.25)
    assert np.std(correct_cte(flipped, readout=readout).data[::-1] - correct_cte(ccd).data) < 1


def test_a_bright_sky_that_slopes_is_no_flipped_image(ccd):
    sky = np.linspace(30000, 10000, len(ccd.data))[:, None] + np.zeros(ccd.shape)
    sloping = CCDData(np.random.default_rng(0).poisson(sky) * 1.0, unit=ccd.unit, meta=ccd.meta)
    assert correct_cte(sloping).meta["PCTECORR"] == "COMPLETE"


@pytest.mark.parametrize(("value", "flag"), [(-9999, 0), (-99, 4), (0, 4), (30000, 2)])
def test_fill_values_stay_and_do_not_change_their_neighbours(ccd, value, flag):
    right, rows = correct_cte(ccd).data, np.arange(1600, 2000, 40)
    ccd.data[rows, ::4], ccd.flags[rows, ::4], ccd.mask[rows, ::4] = value, flag, bool(flag)
    result = correct_cte(ccd).data
    assert_array_equal(result[rows, ::4], value)
    assert abs(np.median((result - right)[rows + 1, ::4])) < 1


def test_lost_rows_stay_and_do_not_change_the_rows_behind(ccd):
    right = correct_cte(ccd).data
    ccd.data[1500:1600] = 0
    result = correct_cte(ccd).data
    assert not result[1500:1600].any()
    assert abs(np.median((result - right)[1600:1603])) < 1


def test_lost_rows_do_not_enter_the_bias_level():
    hdus = raw_hdulist(np.random.default_rng(0).normal(0, 2, (200, 60)))
    hdus["SCI"].data[60:] = 0
    level = subtract_bias_level(read_exposure(hdus).chips[2]).meta["BIASLEVC"]
    assert level / GAINS["C"] == pytest.approx(4400, abs=0.5)


def test_one_readout_for_two_chips_is_not_guessed_at_and_each_may_name_its_chip(exposure, capsys):
    exposure.write("a_flt.fits")
    assert command("correct", "a_flt.fits", "-o", "one.fits", "--readout", "register=bottom") != 0
    assert "chip=" in capsys.readouterr().err
    flags = []
    for number, name, side in ((2, "C", "bottom"), (1, "A", "top")):
        flags += ["--readout", f"chip={number},name={name},register={side},serial_offset=1900"]
    assert command("correct", "a_flt.fits", *flags) == 0
    for number, ccd in read_exposure("a_flc.fits").chips.items():
        assert_allclose(ccd.data, correct_cte(exposure.chips[number]).data, atol=0.01)


def test_steps_in_the_wrong_order_are_warned_of(ccd):
    with pytest.warns(AcscteWarning, match="wrong order.*correct_cte"):
        correct_serial_cte(correct_parallel_cte(ccd))
    correct_parallel_cte(correct_serial_cte(ccd))


def test_arithmetic_that_dropped_the_header_is_named_and_the_cure_works(ccd):
    with pytest.raises(AcscteError, match="handle_meta"):
        correct_cte(ccd.multiply(1 * u.one))
    kept = ccd.multiply(1 * u.one, handle_meta="first_found")
    assert np.std(correct_cte(kept).data - correct_cte(ccd).data) < 0.05


def assert_corrected_in_silence(ccd, **options):
    # Any warning fails a test.
    assert not np.array_equal(correct_cte(ccd, **options).data, ccd.data)


@pytest.mark.parametrize("date", ["2003-01-01", YEAR_2025])
@pytest.mark.parametrize(("sky", "seconds"), [(0, 1), (3, 30), (200, 1200)])
@pytest.mark.parametrize("stars", [0, 6000])
def test_ordinary_frames_raise_no_alarm(date, sky, seconds, stars):
    field = make_field(columns=48, stars=stars, galaxies=2)
    made = simulate_exposure(field, columns=48, date=date, sky=sky, exposure_time=seconds)
    for ccd in made.exposure.chips.values():
        assert_corrected_in_silence(ccd)
        assert_corrected_in_silence(ccd[:512] if ccd.meta["CCDCHIP"] == 2 else ccd[1536:])


def test_real_frames_raise_no_alarm(data):
    frames = {NEOSSAT: neossat(), **dict.fromkeys(data.glob("frames/o565*"), STIS)}
    frames |= dict.fromkeys(data.glob("frames/j8bt*"), HRC)
    assert len(frames) > 3
    traps = Traps(charge=[1], trap_density=[0.1], release_profile=[0.5, 0.3, 0.2])
    for path, readout in frames.items():
        for ccd in levelled(data / path, readout).values():
            binning = tuple(ccd.meta.get(f"BINAXIS{axis}", 1) for axis in (1, 2))
            any_ccd = TrapModel(name="any", parallel=traps, binning=binning)
            assert_corrected_in_silence(ccd, readout=readout, model=any_ccd)


@pytest.mark.parametrize("date", ["2005-01-01", "2009-10-01", YEAR_2025])
@pytest.mark.parametrize("seconds", [10, 500, 1000])
def test_the_noise_of_one_raw_bias_frame_is_not_taken_for_a_sky(date, seconds):
    dark, bias = (
        simulate_exposure(columns=128, kind="raw", dark=True, date=date, exposure_time=t, seed=t)
        for t in (seconds, 0)
    )
    for number, raw in dark.exposure.chips.items():
        assert_corrected_in_silence(subtract_bias_level(raw, bias=bias.exposure.chips[number]))


def test_an_exposure_given_as_the_bias_frame_is_warned_of():
    raw = simulate_exposure(columns=16, kind="raw").exposure.chips[2]
    with pytest.warns(AcscteWarning, match="bias frame is an exposure of 100 s"):
        subtract_bias_level(raw, bias=raw)


def test_one_readout_for_two_amplifiers_is_warned_of():
    ccd = simulate_exposure(columns=32, first_column=2032).exposure.chips[2]
    with pytest.warns(AcscteWarning, match="C and D each read a part"):
        correct_cte(ccd, readout=Readout(name="C"))
    with pytest.raises(AcscteError, match="found by each readout's name="):
        correct_cte(ccd[:, :16], readout=Readout())


def test_an_image_that_is_all_flagged_as_lost_does_not_pass_for_corrected(ccd):
    ccd.flags[:] = 1
    with pytest.warns(AcscteWarning, match="100% of an amplifier's pixels"):
        correct_cte(ccd)


def test_calibrate_and_inspect_name_a_subtracted_sky_and_its_cure_works(capsys):
    exposure = simulate_exposure(columns=128, date="2020-01-01", exposure_time=900, sky=60).exposure
    for ccd in exposure.chips.values():
        ccd.data = ccd.data - 60
    exposure.write("a_flt.fits")
    with pytest.warns(AcscteWarning, match="sky seems"):
        assert calibrate("a_flt.fits", strength_only=True).tables["strength"]["strength"] < 0.9
    cured = calibrate("a_flt.fits", strength_only=True, background=60).tables["strength"]
    assert cured["strength"][0] == pytest.approx(1, abs=0.06)
    assert command("inspect", "a_flt.fits") in (1, 2)
    assert "--background" in capsys.readouterr().out.splitlines()[0]
