"""Units, uncertainties, provenance and options of the steps."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import (
    CCDData,
    InverseVariance,
    StdDevUncertainty,
    UnknownUncertainty,
    VarianceUncertainty,
)
from astropy.time import Time
from helpers import GAINS, OCTOBER_2009, bare, chip, far, scene, small_flt
from numpy.testing import assert_allclose, assert_array_equal

import acscte
from acscte import (
    AcscteError,
    ConvergenceWarning,
    Readout,
    TrapModel,
    add_cte,
    correct_cte,
    correct_parallel_cte,
    correct_serial_cte,
    read_exposure,
    split_read_noise,
)

STEPS = [correct_cte, correct_parallel_cte, correct_serial_cte, add_cte]
IMAGE = scene((96, 40), noise=5)
FAR_CORNER = (1900, 1952)


@pytest.fixture
def ccd():
    return read_exposure(small_flt(OBSERVER="kept")).chips[2]


@pytest.mark.parametrize("step", [*STEPS, lambda ccd: split_read_noise(ccd)[0]])
def test_a_step_keeps_everything_and_shares_nothing(ccd, step):
    before = ccd.copy()
    result = step(ccd)
    assert result.data.dtype == result.uncertainty.array.dtype == np.float32
    assert (result.unit, result.meta["OBSERVER"]) == (u.electron, "kept")
    assert result.wcs.wcs.compare(ccd.wcs.wcs)
    assert not np.array_equal(result.data, ccd.data)
    for name in ("mask", "flags"):
        assert_array_equal(getattr(result, name), getattr(ccd, name))
        assert not np.shares_memory(getattr(result, name), getattr(ccd, name))
    assert not np.shares_memory(result.uncertainty.array, ccd.uncertainty.array)
    assert_array_equal(ccd.data, before.data)
    assert_array_equal(ccd.uncertainty.array, before.uncertainty.array)
    assert ccd.meta == before.meta


@pytest.mark.parametrize("unit", [u.adu, u.DN, u.count])
def test_adu_give_the_electrons_result_in_adu(ccd, unit):
    counts = CCDData(
        ccd.data / GAINS["C"],
        unit=unit,
        meta=ccd.meta,
        uncertainty=StdDevUncertainty(np.full(ccd.shape, 7 / GAINS["C"])),
    )
    result, expected = correct_cte(counts), correct_cte(ccd)
    assert result.unit == unit
    assert_allclose(result.data * GAINS["C"], expected.data, atol=0.05)
    assert_allclose(result.uncertainty.array * GAINS["C"], expected.uncertainty.array, rtol=0.02)


@pytest.mark.parametrize(
    ("given", "returned"),
    [(">f4", "f4"), ("f8", "f8"), (">f8", "f8"), ("i2", "f4"), ("u2", "f4"), (">i4", "f8")],
)
def test_any_real_type_gives_the_same_result(given, returned):
    result = correct_cte(bare(IMAGE.round().astype(given)), **far(96))
    assert result.data.dtype == returned
    assert_allclose(result.data, correct_cte(bare(IMAGE.round()), **far(96)).data, atol=0.01)


def test_quantities_times_and_mappings_are_taken():
    plain = correct_cte(bare(IMAGE, "adu"), gain=2, **far(96))
    fancy = correct_cte(
        bare(IMAGE, "adu"),
        readout=Readout(parallel_offset=1952, name="X"),
        date=Time("2009-10-01"),
        gain={"X": 2 * u.electron / u.adu},
        read_noise=4 * u.electron,
        background=0 * u.electron,
    )
    assert_array_equal(fancy.data, plain.data)


@pytest.mark.parametrize("kind", [StdDevUncertainty, VarianceUncertainty, InverseVariance])
@pytest.mark.parametrize(
    ("options", "share"),
    [({"uncertainty_method": "fraction"}, 0.1), ({"uncertainty_fraction": 0.3}, 0.3)],
)
def test_uncertainty_grows_by_a_share_of_the_correction(ccd, kind, options, share):
    ccd.uncertainty = ccd.uncertainty.represent_as(kind)
    result = correct_cte(ccd, **options)
    assert type(result.uncertainty) is kind
    errors = result.uncertainty.represent_as(StdDevUncertainty).array
    assert_allclose(errors, np.hypot(7, share * (result.data - ccd.data)), rtol=1e-4)
    assert result.meta["CTEPUNCF"] == share


@pytest.mark.parametrize("kind", [VarianceUncertainty, InverseVariance])
def test_propagated_uncertainty_is_the_same_in_every_kind(ccd, kind):
    expected = correct_cte(ccd).uncertainty.array
    ccd.uncertainty = ccd.uncertainty.represent_as(kind)
    result = correct_cte(ccd).uncertainty.represent_as(StdDevUncertainty)
    assert_allclose(result.array, expected, rtol=1e-5)


def test_add_cte_leaves_the_uncertainty_alone(ccd):
    assert_array_equal(add_cte(ccd).uncertainty.array, ccd.uncertainty.array)


def test_correct_cte_is_serial_and_then_parallel(ccd):
    in_turn = correct_parallel_cte(correct_serial_cte(ccd))
    assert_allclose(correct_cte(ccd).data, in_turn.data, atol=0.05)


@pytest.mark.parametrize(
    ("date", "serial", "runs"),
    [(54961, None, False), (54962, None, True), (54961, True, True), (54962, False, False)],
)
def test_serial_runs_from_sm4_unless_asked(ccd, date, serial, runs):
    result = correct_cte(ccd, date=date, serial=serial)
    assert ("CTESSTAT" in result.meta) == runs
    assert np.array_equal(result.data, correct_parallel_cte(ccd, date=date).data) != runs


def test_the_header_records_what_ran(ccd):
    options = {"model": "ab2010", "passes": 3, "iterations": 4, "strength": 0.5}
    header = correct_parallel_cte(
        ccd, noise_mitigation="none", add_keyword={"MINE": 1}, **options
    ).meta
    expected = {
        "ACSCTE": acscte.__version__,
        "PCTECORR": "COMPLETE",
        "PCTEFRAC": 0.5,
        "CTEPMODL": "ab2010",
        "CTEPHASH": TrapModel.read("ab2010").checksum,
        "CTEPPASS": 3,
        "CTEPITER": 4,
        "CTEPNOIS": "none",
        "CTEMJD": OCTOBER_2009,
        "MINE": 1,
    }
    assert {keyword: header[keyword] for keyword in expected} == expected


@pytest.mark.parametrize("name", ["é\n'x'" * 30, "mine: 1", "a" * 60 + "&"])
def test_a_models_name_stays_text_in_a_saved_header(ccd, name):
    result = correct_cte(ccd, model=TrapModel.read("wfc").replace(name=name))
    result.write("out.fits")
    saved = fits.getheader("out.fits")["CTEPMODL"]
    assert saved.encode().decode("unicode_escape") == name


@pytest.mark.parametrize("step", STEPS)
def test_a_repeat_is_refused_unless_forced(ccd, step):
    once = step(ccd)
    with pytest.raises(AcscteError, match=r"already.*force=True"):
        step(once)
    assert not np.array_equal(step(once, force=True).data, once.data)


def test_a_second_split_is_refused(ccd):
    with pytest.raises(AcscteError, match="already been split"):
        split_read_noise(split_read_noise(ccd)[0])


def test_adding_and_correcting_alternate_without_header_edits():
    ccd = chip(IMAGE, origin=FAR_CORNER, PCTECORR="COMPLETE")
    for step, switch in [(add_cte, "PERFORM"), (correct_cte, "COMPLETE")] * 2:
        ccd = step(ccd)
        assert ccd.meta["PCTECORR"] == switch


def test_a_result_survives_ccddata_write_and_read(ccd):
    result = correct_cte(ccd)
    result.write("out.fits")
    for again in (CCDData.read("out.fits"), read_exposure("out.fits").chips[2]):
        assert_array_equal(again.data, result.data)
        assert_array_equal(again.uncertainty.array, result.uncertainty.array)
        assert again.meta["CTEPMODL"] == "wfc"
        with pytest.raises(AcscteError, match="already corrected"):
            correct_cte(again)


def test_a_header_may_be_a_lower_case_dict(ccd):
    plain = CCDData(
        ccd.data,
        unit=ccd.unit,
        meta={k.lower(): v for k, v in ccd.meta.items()} | {"pctecorr": "OMIT"},
    )
    result = correct_cte(plain)
    assert_array_equal(result.data, correct_cte(ccd).data)
    assert "pctecorr" not in result.meta
    assert result.meta["PCTECORR"] == "COMPLETE"


def test_subtracted_dark_and_flash_filled_traps():
    flt = chip(IMAGE - 25, origin=FAR_CORNER, science={"MEANDARK": 5.0, "MEANFLSH": 20.0})
    as_read_out = correct_cte(chip(IMAGE, origin=FAR_CORNER)).data
    assert_allclose(correct_cte(flt).data + 25, as_read_out, atol=0.05)
    assert np.abs(correct_cte(flt, background=0).data + 25 - as_read_out).max() > 10


@pytest.mark.parametrize("step", [add_cte, correct_cte])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_gap_stays_and_spoils_no_neighbour(step, value):
    image = scene((96, 40), share=0)
    image[20, 30] = 5000
    clean = step(chip(image, origin=FAR_CORNER))
    image[[0, 50, 51, 95], 5] = image[:, 9] = image[10] = value
    result, gaps = step(chip(image, origin=FAR_CORNER)), ~np.isfinite(image)
    assert_array_equal(result.data[gaps], image[gaps])
    assert_allclose(result.data[~gaps], clean.data[~gaps], atol=1e-3)
    assert np.isfinite(result.uncertainty.array).all()


@pytest.mark.parametrize("treatment", ["fit", "calacs"])
def test_a_gap_behind_a_warm_pixel_is_no_hollow(treatment):
    image = scene((96, 40), share=0)
    image[20, 30] = 30000
    trailed = add_cte(chip(image, origin=FAR_CORNER, EXPSTART=58000))
    trailed.data[21, 30] = np.nan
    fixed = correct_cte(trailed, readout_cosmic_rays=treatment)
    assert fixed.data[20, 30] == pytest.approx(30000, rel=1e-3)


@pytest.mark.parametrize("row", [39, 40, 41])
def test_a_gap_in_a_star_hardly_changes_its_other_pixels(row):
    y, x = np.indices((96, 40))
    image = 30 + 20000 * np.exp(-((y - 40.2) ** 2 + (x - 19.7) ** 2) / 1.6)
    trailed = add_cte(chip(image.astype("f4"), origin=FAR_CORNER))
    clean = correct_cte(trailed).data
    trailed.data[row, 20] = np.nan
    assert np.nanmax(abs(correct_cte(trailed).data - clean)) < 0.12 * (clean - trailed.data)[38, 20]


@pytest.mark.parametrize("mitigation", ["adaptive", "paper", "calacs", "none"])
def test_saturated_columns_and_sinks_give_finite_results(mitigation):
    image = IMAGE.copy()
    image[:, 3], image[30:60, 7], image[::9, 11], image[50, 20] = (84700, 131000, -300, 3e38)
    result = correct_cte(chip(image, origin=FAR_CORNER), noise_mitigation=mitigation)
    assert np.isfinite([result.data, result.uncertainty.array]).all()
    assert np.abs(result.data - image).max() < 5000


@pytest.mark.parametrize("model", ["wfc", "ab2010"])
def test_an_unconverged_inversion_says_so(ccd, model):
    with pytest.warns(ConvergenceWarning, match="more iterations") as caught:
        result = correct_cte(ccd, model=model, iterations=1, noise_mitigation="none")
    assert caught[0].filename == __file__
    assert result.meta["CTEPCONV"] is False


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"iterations": 0}, "iterations must be a whole number from 1 to 1000"),
        ({"passes": 10**6}, "passes must be a whole number from 1 to 1000"),
        ({"passes": 2.5}, "passes must be a whole number"),
        ({"strength": -1}, "strength must be one finite number"),
        ({"strength": np.nan}, "strength must be one finite number"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"serial": "no"}, "serial must be True or False"),
        ({"noise_mitigation": "best"}, "must be one of 'adaptive'"),
        ({"model": "ab2011"}, "no model 'ab2011'.*ab2010, .*stis, .*uvis, .*wfc"),
        ({"date": "yesterday"}, "date must be one Time"),
        ({"date": 2020.3}, "A number counts as an MJD"),
        ({"date": "2001-01-01"}, "before the detector's installation"),
        ({"read_noise": 4 * u.s}, "read_noise must be in 'electron'"),
        ({"read_noise": {"c": 4}}, "'c', which is no amplifier's name"),
        ({"add_keyword": {"A": [1, 2]}}, "add_keyword cannot set 'A'"),
        ({"readout": "C"}, "readout must be a Readout"),
        ({"readout": [Readout(), Readout()]}, "cover the same pixels"),
        ({"readout": Readout(section="[1:99,*]")}, "does not lie in the image"),
        ({"uncertainty_method": "propagated", "uncertainty_fraction": 1}, "no meaning"),
    ],
)
def test_bad_options_are_named(ccd, options, message):
    with pytest.raises(AcscteError, match=message):
        correct_cte(ccd, **options)


def test_bad_images_are_named():
    with pytest.raises(TypeError, match="Expected a CCDData"):
        correct_cte(IMAGE)
    with pytest.raises(TypeError, match="no option 'iterations'"):
        add_cte(bare(IMAGE), iterations=3)
    with pytest.raises(TypeError, match="no option 'serial'"):
        correct_parallel_cte(bare(IMAGE), serial=True)
    for image, message in [
        (bare(IMAGE[None]), "two axes"),
        (bare(IMAGE[:0]), "two axes"),
        (bare(IMAGE, "electron/s"), "count rates"),
        (bare(IMAGE, "Jy"), "electrons or ADU"),
        (bare(IMAGE, uncertainty=UnknownUncertainty(IMAGE)), "StdDevUncertainty"),
    ]:
        with pytest.raises(AcscteError, match=message):
            correct_cte(image, **far(96))


def test_one_error_lists_all_that_is_missing():
    with pytest.raises(AcscteError, match=r"date.*CCDCHIP, CCDAMP, LTV1.*gain.*read noise"):
        correct_cte(bare(IMAGE, "adu"))


def test_plain_ccddata_read_works_where_its_header_suffices(ccd):
    small_flt().writeto("a_flt.fits")
    assert_array_equal(correct_cte(CCDData.read("a_flt.fits")).data, correct_cte(ccd).data)
    with pytest.raises(AcscteError, match=r"date.*\(CCDAMP;.*read noise.*read_exposure"):
        correct_cte(CCDData.read("a_flt.fits", hdu=("SCI", 1)))
