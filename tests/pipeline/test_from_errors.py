"""The dark, the flash and the flat, recovered from ERR."""

import warnings
from copy import deepcopy

import numpy as np
import pytest
import stsci_programs as stsci
from astropy.io import fits
from astropy.nddata import InverseVariance, VarianceUncertainty
from helpers import command
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from acscte import (
    AcscteError,
    AcscteWarning,
    add_cte,
    correct_cte,
    correct_parallel_cte,
    correct_serial_cte,
    read_exposure,
)
from acscte.detector import oriented
from acscte.simulation import make_field, simulate_exposure
from acscte.steps import Settings, describe_for
from acscte.steps._charge import read_charge

FAR = np.s_[1024:]
# Whether a hot pixel is taken for a readout cosmic ray hangs on a threshold.
PLAIN = {"readout_cosmic_rays": "none"}


def recovered(ccd):
    """Return the first amplifier's flat, dark and flash, and its flags."""
    frame = describe_for(ccd, Settings.of(ccd.meta, {}))
    readout = frame.readouts[0]
    return *read_charge(frame, readout, None).removed, oriented(readout, ccd.flags)


def reference(ccd, folder, keyword):
    return fits.getdata(folder / ccd.meta[keyword].removeprefix("jref$"))


def test_the_dark_the_flash_and_the_flat_are_those_of_the_files(flt, folder):
    flat, dark, flash, _ = recovered(flt)
    true = 500 * reference(flt, folder, "DARKFILE")
    assert np.median(np.abs(dark - true)) < 1
    assert np.median(dark[true > 100] / true[true > 100]) == pytest.approx(1, abs=0.03)
    by_band = lambda image: image.reshape(8, -1).mean(axis=1)  # noqa: E731
    true_flat, true_flash = (by_band(reference(flt, folder, k)) for k in ("PFLTFILE", "FLSHFILE"))
    assert np.ptp(true_flat) > 0.02
    assert_allclose(by_band(flat), true_flat, atol=0.007)
    assert np.ptp(true_flash) > 1.2
    assert_allclose(by_band(flash), true_flash, atol=0.6)


def test_the_flt_of_acs2d_comes_out_as_in_the_pipelines_order(acs2d):
    options = PLAIN | {"serial": False, "model": "wfc-0.2"}  # That made the file's trails.
    subtracted = 500 * acs2d("dkc") + 0.6 * acs2d("fls")
    wanted = (correct_cte(acs2d("blv_tmp"), **options).data - subtracted) / acs2d("pfl")
    stars = acs2d("true") - acs2d("true").min()
    fixed, old = (correct_cte(acs2d("flt"), references=way, **options) for way in (None, "mean"))
    assert (fixed.meta["CTEREFS"], old.meta["CTEREFS"]) == ("ERR", "MEAN")
    assert (fixed.data - wanted)[FAR].std() < 1.6
    assert abs((fixed.data - wanted)[stars > 1].sum()) < 0.005 * stars.sum()
    assert (old.data - wanted)[FAR].std() > 3
    assert (old.data - wanted)[stars > 1].sum() > 0.01 * stars.sum()


@pytest.mark.parametrize(
    "camera",
    [
        pytest.param(stsci.WFC, marks=stsci.needs("acs2d.e"), id="wfc"),
        pytest.param(stsci.UVIS, marks=stsci.needs("wf3ccd.e", "wf32d.e"), id="uvis"),
    ],
)
def test_flts_that_stscis_programs_make_now(camera):
    strip = stsci.Strip(camera, 2020, columns=64)
    for seconds, sky, flash in ((100, 10, 12), (500, 30, 0)):
        read = strip.calibrate(strip.stars()[0] + sky, seconds, flash)
        wanted = strip.in_pipelines_order(read, seconds, flash, **PLAIN)
        assert (correct_cte(strip.flt(), **PLAIN).data - wanted)[FAR].std() < 1.6
        exact = correct_cte(strip.flt(), references=[".", "dkc.fits"], **PLAIN)
        assert_allclose(exact.data, wanted, rtol=1e-6, atol=0.01)


def test_it_is_nearer_the_truth_than_the_mean_alone(simulated, flt):
    scene, is_hot = simulated[0].scene[2].data, flt.flags[FAR] & 16 != 0
    new, old = ((correct_cte(flt, references=w).data - scene)[FAR] for w in ("err", "mean"))
    assert abs(new[is_hot].mean()) < abs(old[is_hot].mean()) / 2
    assert new.std() < old.std()


@pytest.mark.filterwarnings("ignore:The model")
@pytest.mark.parametrize("name", ["idsj02axq_flc", "obri05010_flt", "od9m99010_flt"])
def test_the_hot_pixels_of_real_files_are_those_that_dq_flags(data, name):
    (ccd,) = read_exposure(data / f"frames/{name}.fits.gz").chips.values()
    ccd.meta["PCTECORR"] = "PERFORM"  # calwf3 sets the ERR of an FLC just as that of an FLT.
    flat, dark, _, flags = recovered(ccd)
    is_flagged, is_clear = flags & 16 != 0, dark > 0.2 * ccd.meta["EXPTIME"]
    assert is_clear.sum() > 200
    assert is_flagged[is_clear].mean() > 0.98
    assert is_flagged[dark >= np.sort(dark, axis=None)[-is_flagged.sum()]].mean() > 0.7
    assert_allclose(flat * ccd.meta.get("PHTRATIO", 1), 1, atol=0.03)
    # STIS's last column has a flat with an error of 10%, which looks like millions of electrons.
    assert dark.max() < 1e5


def test_no_real_flt_gets_a_warning_about_its_pixels(data):
    paths = sorted(data.glob("frames/*_flt.fits.gz"))
    assert len(paths) == 8
    for path in paths:
        fixed = correct_cte(read_exposure(path).chips[1])  # Any warning is an error here.
        assert fixed.meta["CTEREFS"] == "ERR"


def without(ccd):
    ccd.uncertainty = None


def with_errors(make):
    def change(ccd):
        ccd.uncertainty.array = make(ccd.data, ccd.uncertainty.array).astype(np.float32)

    return change


def with_flagged_errors(value):
    def change(ccd):
        ccd.uncertainty.array[ccd.flags != 0] = value

    return change


def rebuilt_without_flags(ccd):
    ccd.uncertainty.array = np.sqrt(ccd.data.clip(0) + 30)
    ccd.flags = ccd.mask = None


@pytest.mark.parametrize(
    ("change", "sign"),
    [
        (without, "there is none"),
        (with_errors(lambda _, old: 0 * old), "zero or not finite"),
        (with_errors(lambda _, old: np.nan * old), "zero or not finite"),
        (with_errors(lambda _, old: 0 * old + 7), "constant"),
        (with_errors(lambda _, old: 1.15 * old), "grows by 1.3"),
        (with_errors(lambda _, old: old / 500), "grows by 0.00"),
        (with_errors(lambda _, old: old**2), "grows by"),
        (with_errors(lambda _, old: old[::-1]), "grows by"),
        (with_errors(lambda pixels, _: np.sqrt(pixels.clip(0) + 16)), "hot pixels that DQ flags"),
        (with_flagged_errors(1e5), "flagged pixels has been changed"),
        (with_flagged_errors(99.5), "flagged pixels has been changed"),
        (with_flagged_errors(np.inf), "flagged pixels has been changed"),
        (with_flagged_errors(np.nan), "flagged pixels has been changed"),
        (with_flagged_errors(0), "flagged pixels has been changed"),
        (rebuilt_without_flags, "from the calibrated pixels alone"),
    ],
)
def test_an_err_that_is_not_the_pipelines_is_noticed(flt, change, sign):
    change(flt)
    with pytest.warns(AcscteWarning, match=f"cannot be recovered from ERR, since .*{sign}"):
        fixed = correct_cte(flt, background=10)
    old = correct_cte(flt, references="mean", background=10)
    assert fixed.meta["CTEREFS"] == "MEAN"
    assert_array_equal(fixed.data, old.data)


@pytest.mark.parametrize("kind", [VarianceUncertainty, InverseVariance])
def test_any_kind_of_uncertainty_serves(flt, kind):
    usual = correct_cte(flt, **PLAIN)
    flt.uncertainty = flt.uncertainty.represent_as(kind)
    assert np.abs(correct_cte(flt, **PLAIN).data - usual.data).mean() < 0.001


def test_a_flat_with_large_errors_is_no_dark(flt):
    usual = correct_cte(flt, **PLAIN)
    flt.uncertainty.array = np.hypot(flt.uncertainty.array, 0.015 * flt.data)
    is_star = flt.data > 300
    fixed = correct_cte(flt, **PLAIN)
    assert fixed.meta["CTEREFS"] == "ERR"
    assert fixed.data[is_star].sum() == pytest.approx(usual.data[is_star].sum(), rel=0.002)
    assert np.abs(fixed.data / usual.data - 1)[is_star].max() < 0.15


@pytest.mark.parametrize("error", [100, 123.4, 1e6])
def test_a_few_pixels_that_are_masked_by_their_error_are_no_dark(flt, error):
    usual, box = correct_cte(flt, **PLAIN), np.s_[1800:1803, 49:52]
    assert not flt.flags[box].any()
    flt.uncertainty.array[box] = error
    fixed = correct_cte(flt, **PLAIN)
    assert np.abs(fixed.data - usual.data).max() < 10
    assert (fixed.flags != usual.flags).sum() < 5


@pytest.mark.parametrize("where", [np.s_[-12:], np.s_[1500:1512, 60:72], np.s_[:, 90]])
def test_a_flat_that_is_very_low_somewhere_harms_nothing_elsewhere(flt, where):
    usual, is_elsewhere = correct_cte(flt, **PLAIN), np.ones(flt.shape, bool)
    is_elsewhere[where] = False
    flt.data[where] *= 10
    flt.uncertainty.array[where] *= 10
    new, old = (correct_cte(flt, references=way, **PLAIN) for way in ("err", "mean"))
    is_star = is_elsewhere & (usual.data > 300)
    is_star[:1700] = False
    assert new.data[is_star].sum() == pytest.approx(usual.data[is_star].sum(), rel=0.004)
    assert (new.flags & ~usual.flags != 0).sum() < 100
    assert (new.data - usual.data)[is_elsewhere].std() < (old.data - usual.data)[is_elsewhere].std()


@pytest.mark.parametrize("flat", [0.5, 0.3, 0.1])
def test_a_vignetted_flat_is_warned_of(flt, flat):
    flt.data[1700:] /= flat
    flt.uncertainty.array[1700:] /= flat
    with pytest.warns(AcscteWarning, match=f"flat falls to about {flat}"):
        correct_cte(flt)


@pytest.mark.parametrize("card", ["MEANDARK", "MEANFLSH"])
def test_a_missing_mean_is_warned_of(flt, card):
    del flt.meta[card]
    with pytest.warns(AcscteWarning, match=f"lacks {card}"):
        correct_cte(flt)
    assert correct_cte(flt, background=16).meta["CTEREFS"] == "ERR"


def test_a_post_flash_does_not_hide_a_sky_that_astrodrizzle_has_measured(flt):
    flt.meta["MDRIZSKY"] = 30.0
    correct_cte(flt)  # Any warning is an error here.
    flt.data -= 30
    with pytest.warns(AcscteWarning, match="MDRIZSKY shows about 30"):
        correct_cte(flt)


def test_what_the_dark_leaves_of_hot_pixels_is_no_flipped_image():
    options = {"date": "2020-01-01", "exposure_time": 3000, "sky": 10, "cosmic_rays": 0}
    ccd = simulate_exposure(
        make_field(stars=0, galaxies=0), columns=96, pipeline=True, **options
    ).exposure.chips[2]
    with pytest.warns(AcscteWarning, match="trails point toward"):
        correct_cte(ccd, references="mean")
    assert correct_cte(ccd).meta["CTEREFS"] == "ERR"


def test_charge_below_zero_is_no_warm_pixel():
    options = {"date": "2020-01-01", "exposure_time": 10, "sky": 0.5, "warm_fraction": 0}
    ccd = simulate_exposure(columns=64, pipeline=True, **options).exposure.chips[2]
    dark = recovered(ccd)[1]
    assert (ccd.data < -5).mean() > 0.05
    assert dark[ccd.data < -5].max() < 0.5


def test_an_over_subtracted_hot_pixel_is_corrected_and_a_fill_value_is_not(flt):
    (j, i), (y, x) = np.argwhere(flt.flags[1500:] & 16)[[0, 50]] + (1500, 0)
    flt.data[j, i], flt.data[y, x] = -300.25, -999
    flt.data[1800, 7] = np.nan
    fixed = correct_cte(flt).data
    assert fixed[j, i] != flt.data[j, i]
    assert fixed[y, x] == -999
    assert np.argwhere(~np.isfinite(fixed)).tolist() == [[1800, 7]]


def test_a_slice_corrects_its_over_subtracted_hot_pixels_too(flt):
    j, i = np.argwhere(flt.flags[1500:] & 16)[0] + (1500, 0)
    flt.data[j, i], flt.data[j, i + 30] = -300.25, -99
    flt.mask[j, i + 30] = True
    whole, part = (correct_cte(each, **PLAIN).data for each in (flt, flt[:, :]))
    assert abs(whole[j, i] - flt.data[j, i]) > 5
    assert part[j, i] == pytest.approx(whole[j, i], abs=2)
    assert part[j, i + 30] == -99


def test_flags_are_only_added_and_mostly_far_from_the_register(flt):
    fixed = correct_cte(flt)
    assert_array_equal(fixed.flags & flt.flags, flt.flags)
    assert_array_equal(fixed.mask, fixed.flags != 0)
    near, *_, far = ((fixed.flags & ~flt.flags & 16) != 0).reshape(4, -1).sum(axis=1)
    assert far > 2 * near
    assert far > 50


def test_the_input_is_not_changed_and_threads_do_not_matter(flt):
    before = deepcopy(flt)
    one, two = (correct_cte(flt, threads=n) for n in (1, 2))
    assert_array_equal(one.data, two.data)
    assert_array_equal(flt.data, before.data)
    assert_array_equal(flt.flags, before.flags)


def test_one_direction_after_the_other_is_like_both_at_once(flt):
    stepwise = correct_parallel_cte(correct_serial_cte(flt), **PLAIN)
    assert stepwise.meta["CTEREFS"] == "ERR"
    assert (stepwise.data - correct_cte(flt, **PLAIN).data).std() < 0.5


def test_trailing_keeps_err_in_step_so_that_a_correction_undoes_it():
    options = {"date": "2020-01-01", "exposure_time": 500, "sky": 60, "strength": 0}
    ccd = simulate_exposure(columns=64, pipeline=True, **options).exposure.chips[2]
    trailed = add_cte(ccd)
    back = correct_cte(trailed, noise_mitigation="none", **PLAIN)
    assert (trailed.meta["CTEREFS"], back.meta["CTEREFS"]) == ("ERR", "ERR")
    assert (back.data - ccd.data).std() < 0.1 * (trailed.data - ccd.data).std()
    # An ERR that add_cte has left alone no longer shows the dark.
    assert correct_cte(add_cte(ccd, references="mean")).meta["CTEREFS"] == "MEAN"


def test_a_given_background_replaces_only_the_level(flt):
    usual, mean = correct_cte(flt, **PLAIN), flt.meta["MEANDARK"] + flt.meta["MEANFLSH"]
    flt.data -= 30
    fixed = correct_cte(flt, background=mean + 30, **PLAIN)
    assert (fixed.data + 30 - usual.data).std() < 0.3


@given(rows=st.integers(1, 300), columns=st.integers(1, 192), top=st.integers(300, 2048))
def test_any_cutout_is_finite_and_near_the_whole(simulated, rows, columns, top):
    ccd = simulated[0].exposure.chips[2]
    part = ccd[top - rows : top, :columns]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AcscteWarning)
        new, old = (correct_cte(part, references=way).data for way in ("err", "mean"))
    assert np.isfinite(new).all()
    assert np.median(np.abs(new - old)) < 3 or new.size < 100


def uvis_chip(number=2, **cards):
    field = make_field(columns=48, stars=300, galaxies=0, rates=(10, 100))
    made = simulate_exposure(field, columns=48, model="uvis", date="2020-01-01", pipeline=True)
    ccd = made.exposure.chips[number]
    ccd.meta.update(cards)
    return ccd


@pytest.mark.parametrize("way", ["err", "mean"])
def test_the_flux_scale_of_uvis_chip_2_is_undone(way):
    plain, scaled = uvis_chip(), uvis_chip(FLUXCORR="COMPLETE", PHTRATIO=0.77)
    scaled.data *= 0.77
    scaled.uncertainty.array *= 0.77
    wanted, fixed = (correct_cte(each, references=way, **PLAIN) for each in (plain, scaled))
    assert np.percentile(np.abs(fixed.data / 0.77 - wanted.data), 99.9) < 0.01
    assert_allclose(np.median(fixed.uncertainty.array / wanted.uncertainty.array), 0.77, 1e-4)


def test_chip_1_has_no_flux_scale_and_chip_2_needs_one():
    unscaled = correct_cte(uvis_chip(1, FLUXCORR="COMPLETE", PHTRATIO=0.0))
    assert_array_equal(unscaled.data, correct_cte(uvis_chip(1)).data)
    with pytest.raises(AcscteError, match="PHTRATIO"):
        correct_cte(uvis_chip(FLUXCORR="COMPLETE", PHTRATIO=0.0))


def test_the_superbias_in_stis_err_is_no_subtracted_sky_but_a_real_sky_is():
    options = {"model": "stis", "date": "2010-01-01", "columns": 256, "pipeline": True}
    short = simulate_exposure(exposure_time=1, sky=0, **options).exposure.chips[1]
    assert np.median(short.uncertainty.array**2) > short.meta["READNSE"] ** 2 + 6
    assert correct_cte(short).meta["CTEREFS"] == "ERR"
    deep = simulate_exposure(sky=60, **options).exposure.chips[1]
    deep.data -= 60
    with pytest.warns(AcscteWarning, match="A sky seems"):
        correct_cte(deep)


def test_the_command_says_when_it_falls_back(simulated, capsys):
    simulated[0].exposure.write("a_flt.fits")
    with fits.open("a_flt.fits", "update") as hdus:
        hdus["ERR", 2].data[:] = 5
    assert command("correct", "a_flt.fits") == 0
    assert "since it is constant" in capsys.readouterr().err
    chips = read_exposure("a_flc.fits").chips
    assert (chips[2].meta["CTEREFS"], chips[1].meta["CTEREFS"]) == ("ERR", "MEAN")
