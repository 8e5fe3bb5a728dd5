"""Subarrays, cuts and readouts: the number of transfers is right, or there is an error."""

import ccdproc
import numpy as np
import pytest
from astropy.nddata import CCDData, Cutout2D
from helpers import bare, chip, hdulist, scene
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    add_cte,
    correct_cte,
    describe_readout,
    read_exposure,
)

LOST = "distance to the register is unknown.*readout=Readout"


def transfers(ccd, direction="parallel"):
    each = [readout.transfers(ccd.shape, direction) for readout in describe_readout(ccd)]
    return np.fmax.reduce(each)


@given(
    st.sampled_from([(2, "ABCD"), (1, "ABCD"), (2, "AC"), (2, "D"), (1, "A"), (1, "BD")]),
    st.integers(0, 4095),
    st.integers(0, 2047),
    st.integers(1, 3000),
    st.integers(1, 30),
)
def test_transfers_of_any_subarray(readout, x, y, width, height):
    number, amplifiers = readout
    shape = min(height, 2048 - y), min(width, 4096 - x)
    ccd = chip(np.zeros(shape, "f4"), number, (x, y), CCDAMP=amplifiers)
    rows, columns = np.indices(shape) + np.reshape([y, x], (2, 1, 1))
    assert_array_equal(transfers(ccd), rows + 1 if number == 2 else 2048 - rows)
    left, right = columns + 1, 4096 - columns
    by_amplifier = {"ABCD": np.minimum(left, right), "AC": left, "A": left}
    assert_array_equal(transfers(ccd, "serial"), by_amplifier.get(amplifiers, right))


@pytest.mark.parametrize(
    ("number", "amplifier", "shape", "ltv", "first", "last"),
    [
        (1, "B", (512, 534), (-3584, -1535), 513, 2),
        (1, "B", (2046, 2070), (-2048, -1), 2047, 2),
        (2, "C", (2046, 2070), (22, -1), 2, 2047),
        (2, "D", (400, 2300), (-1816, -824), 825, 1224),
        (1, "ABCD", (2068, 4144), (24, 20), 2068, 1),
        (2, "ABCD", (2068, 4144), (24, 0), 1, 2068),
    ],
)
def test_transfers_of_raw_apertures(number, amplifier, shape, ltv, first, last):
    ccd = chip(np.zeros(shape, "f4"), number, (-ltv[0], -ltv[1]), CCDAMP=amplifier)
    counts = transfers(ccd)
    assert (counts[0, 100], counts[-1, 100]) == (first, last)
    columns = np.arange(shape[1]) - ltv[0]
    assert_array_equal(np.isnan(counts[0]), (columns < 0) | (columns >= 4096))


@pytest.fixture(scope="module", params=[(2, "wfc", 60676), (1, "wfc", 55105), (1, "ab2010", 55105)])
def full(request):
    number, model, date = request.param
    true = chip(scene((2048, 4096), share=0.002), number, EXPSTART=date)
    trailed = add_cte(true, model=model)
    trailed.data += np.random.default_rng(0).normal(0, 4, true.shape).astype("f4")
    return number, model, true, trailed, correct_cte(trailed, model=model)


@pytest.mark.parametrize(("x", "y"), [(0, 0), (1850, 700), (3696, 1348)])
def test_a_subarray_equals_the_full_frame_away_from_its_edges(full, x, y):
    number, model, _, trailed, fixed = full
    region = np.s_[y : y + 700, x : x + 400]
    part = chip(trailed.data[region], number, (x, y), EXPSTART=trailed.meta["EXPSTART"])
    inner = np.s_[350:-30, 110:-110] if number == 2 else np.s_[30:-350, 110:-110]
    assert_allclose(correct_cte(part, model=model).data[inner], fixed.data[region][inner], atol=1)


@pytest.mark.parametrize("model", ["wfc", "ab2010"])
def test_traps_before_a_cutout_are_filled_to_the_sky(model):
    flat = chip(np.full((20, 20), 60, "f4"), origin=(1500, 1900))
    assert_allclose(add_cte(flat, model=model).data, 60, atol=0.01)


@pytest.fixture(params=[True, False], ids=["sky WCS", "no WCS"])
def ccd(request):
    hdus = hdulist({1: scene((200, 100))}, origin=(2000, 300))
    if not request.param:
        del hdus[1].header["CTYPE*"], hdus[1].header["CR*"]
    return read_exposure(hdus).chips[1]


def cutout(ccd, **options):
    cut = Cutout2D(ccd.data, wcs=ccd.wcs, **options)
    return CCDData(cut.data, unit=ccd.unit, wcs=cut.wcs, meta=ccd.meta)


def saved(ccd, read):
    ccd.write("cut.fits", overwrite=True)
    return read("cut.fits")


def first_chip(path):
    return next(iter(read_exposure(path).chips.values()))


@pytest.mark.parametrize(
    "cut",
    [
        lambda ccd: ccd[50:150, 30:90],
        lambda ccd: ccd[20:, 10:][30:130, 20:80],
        lambda ccd: ccdproc.trim_image(ccd, "[31:90, 51:150]"),
        lambda ccd: ccdproc.trim_image(ccd[50:150, 30:90]),
        lambda ccd: cutout(ccd, position=(59.5, 99.5), size=(100, 60)),
        lambda ccd: saved(ccd[50:150, 30:90], CCDData.read),
        lambda ccd: saved(ccd[50:150, 30:90], first_chip),
    ],
)
def test_a_cut_keeps_its_transfers(ccd, cut):
    part = cut(ccd)
    for direction in ("parallel", "serial"):
        assert_array_equal(transfers(part, direction), transfers(ccd, direction)[50:150, 30:90])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda ccd: CCDData(ccd.data[50:], unit=ccd.unit, meta=ccd.meta),
        lambda ccd: ccdproc.block_reduce(ccd, 2),
        lambda ccd: ccd[::2, ::2],
        lambda ccd: cutout(ccd, position=(0, 0), size=21, mode="partial"),
        lambda ccd: cutout(ccd, position=(49.5, 149.5), size=ccd.shape, mode="partial"),
    ],
)
@pytest.mark.filterwarnings("ignore:The following attributes were set")
@pytest.mark.filterwarnings("ignore:cdelt will be ignored")  # older astropy, on a strided slice
def test_an_untraceable_cut_is_refused(ccd, spoil):
    with pytest.raises(AcscteError, match=LOST):
        correct_cte(spoil(ccd))


def test_a_cut_of_plain_ccddata_is_refused_until_it_is_described():
    cards = {"SIZAXIS1": 100, "SIZAXIS2": 200, "CRPIX1": 50.0, "CRPIX2": 100.0}
    hdulist({2: scene((200, 100))}, science=cards).writeto("a_flt.fits")
    plain = CCDData.read("a_flt.fits")
    for part in (
        plain[50:],
        ccdproc.trim_image(plain, "[:, 51:200]"),
        saved(plain[50:], CCDData.read),
        saved(plain[50:], first_chip),
        saved(ccdproc.trim_image(plain, "[:, 51:200]"), first_chip),
    ):
        with pytest.raises(AcscteError, match=LOST):
            correct_cte(part)
    described = correct_cte(plain[50:], readout=Readout(name="C", parallel_offset=50))
    assert_array_equal(described.data, correct_cte(read_exposure("a_flt.fits").chips[2][50:]).data)


@pytest.mark.parametrize(("x", "y"), [(20, 10), (512, 0), (1000, 1700)])
def test_a_saved_cut_of_a_subarray_is_known_by_its_ltv(x, y):
    # The cards of the real subarray jeis02iqq, of amplifier B.
    cards = {"SIZAXIS1": 2048, "SIZAXIS2": 2048, "CENTERA1": 3109, "CENTERA2": 1015}
    cards |= {"CRPIX1": 1024.0 - x, "CRPIX2": 1024.0 - y}
    stale, updated = (
        chip(scene((30, 30)), 1, origin, CCDAMP="B", science=cards)
        for origin in ((2048, 0), (2048 + x, y))
    )
    assert transfers(updated)[0, 0] == 2048 - y
    with pytest.raises(AcscteError, match=LOST):
        correct_cte(stale)


def test_a_cut_that_changed_no_card_is_warned_of():
    cards = {"SIZAXIS1": 4096, "SIZAXIS2": 2048, "CRPIX1": 2048.0, "CRPIX2": 1024.0}
    with pytest.warns(AcscteWarning, match="smaller than SIZAXIS1"):
        correct_cte(chip(scene((30, 30)), science=cards))


def test_a_refined_wcs_is_no_cut(ccd):
    expected = transfers(ccd)
    ccd.wcs.wcs.crpix += (1.3, -0.4)
    assert_array_equal(transfers(ccd), expected)


def test_a_cut_whose_ltv_was_updated_by_hand_is_checked(ccd):
    part = ccd[50:].copy()
    part.meta["LTV2"] -= 50
    assert_array_equal(transfers(part), transfers(ccd)[50:])
    part.meta["LTV2"] -= 1
    with pytest.raises(AcscteError, match="different cutouts"):
        correct_cte(part)


@pytest.mark.parametrize(
    ("origin", "cards", "message"),
    [
        ((0, 2060), {}, "does not lie on chip 2"),
        ((0, -5), {}, "does not lie on chip 2"),
        ((4120, 0), {}, "does not lie on chip 2"),
        ((0, 0.5), {}, "between pixels"),
        ((0, 0), {"CCDAMP": "B"}, "chip 2 is read by the amplifiers C and D"),
    ],
)
def test_impossible_geometry_is_refused(origin, cards, message):
    with pytest.raises(AcscteError, match=message):
        correct_cte(chip(scene((20, 20)), 2, origin, **cards))


def test_old_small_apertures_warn():
    cards = {"SUBARRAY": True, "CCDAMP": "B"}
    with pytest.warns(AcscteWarning, match="another speed"):
        correct_cte(chip(scene((512, 9)), 1, (3584, 1535), **cards))
    correct_cte(chip(scene((512, 9)), 1, (3584, 1536), EXPSTART=57700, **cards))
    correct_cte(chip(scene((2046, 9)), 1, (3584, 1), **cards)[:100])


def test_readouts_describe_a_ccd_with_several_amplifiers():
    image = scene((60, 30), noise=5)
    lower = Readout(section="[3:30, 1:30]", gain=1.5, parallel_offset=900)
    upper = Readout(section="[3:30, 31:60]", register="top", gain=3, parallel_offset=900)
    options = {"date": "2020-01-01", "read_noise": 4}
    result = correct_cte(bare(image, "adu"), readout=[lower, upper], **options).data
    alone = Readout(parallel_offset=900)
    assert_array_equal(result[:, :2], image[:, :2])
    for part, gain in ((np.s_[:30, 2:], 1.5), (np.s_[:29:-1, 2:], 3)):
        expected = correct_cte(bare(image[part], "adu"), readout=alone, gain=gain, **options)
        assert_array_equal(result[part], expected.data)
