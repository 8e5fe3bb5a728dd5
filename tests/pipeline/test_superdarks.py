"""Correcting a dark reference file, and flagging its hot pixels anew."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from helpers import command
from numpy.testing import assert_array_equal

from acscte import AcscteError, add_cte, correct_cte, read_exposure
from acscte.simulation import simulate_readout

HOT = 0.015


@pytest.fixture(scope="module")
def uvis():
    """Return the true rates of a UVIS strip in 2021, and a superdark that is flagged as STScI's."""
    random, shape = np.random.default_rng(0), (2051, 256)
    rates = 0.002 + 0.0006 / (random.random(shape) + 1e-4)
    cards = {"INSTRUME": "WFC3", "DETECTOR": "UVIS", "CCDCHIP": 2, "LTV1": 0.0, "LTV2": 0.0}
    frame = cards | {"CCDAMP": "ABCD", "EXPSTART": 59300.0}
    darks = [
        simulate_readout(
            CCDData(random.poisson(900 * rates + 20), unit="electron", meta=frame), seed=n
        ).data
        for n in range(8)
    ]
    seen = (np.mean(darks, axis=0) + random.normal(0, 1.1, shape) - 20) / 900
    flags = (16 * (seen > HOT)).astype(np.int16)
    flags[5, 5] |= 32
    cards |= {"FILETYPE": "DARK", "CCDAMP": "ANY", "USEAFTER": "Mar 27 2021 00:00:00"}
    return rates, CCDData(seen, unit="electron/s", meta=fits.Header(cards), flags=flags)


def by_quarter(is_flagged):
    return is_flagged[:2048].reshape(4, -1).sum(axis=1)


def test_as_many_hot_pixels_are_flagged_far_from_the_register_as_near_it(uvis):
    rates, dark = uvis
    fixed = correct_cte(dark)
    is_hot, old, new = rates > HOT, dark.flags & 16 != 0, fixed.flags & 16 != 0
    assert by_quarter(old & is_hot)[-1] < 0.8 * by_quarter(is_hot)[-1]
    assert np.abs(by_quarter(new) / by_quarter(new)[0] - 1).max() < 0.05
    found = [by_quarter(each & is_hot)[-1] for each in (old, fixed.data > HOT, new)]
    assert found[0] < found[1] < found[2]
    assert fixed.flags[5, 5] & 32
    assert not (fixed.flags & 64).any()


def test_a_dark_without_flags_gets_the_instruments_threshold(uvis):
    rates, dark = uvis
    blank = dark.copy()
    blank.flags = np.zeros_like(dark.flags)
    counts = by_quarter(correct_cte(blank).flags == 16)
    assert np.abs(counts / by_quarter(rates > HOT) - 1).max() < 0.1


def test_hot_pixels_get_their_rates_back(uvis):
    rates, dark = uvis
    fixed, is_hot = correct_cte(dark), (rates > 0.5) & (np.arange(2051) > 1024)[:, None]
    assert dark.data[is_hot].sum() < 0.9 * rates[is_hot].sum()
    assert fixed.data[is_hot].sum() == pytest.approx(rates[is_hot].sum(), rel=0.02)
    assert fixed.unit == dark.unit
    assert fixed.meta["CTEMJD"] == 59300


def test_it_is_like_the_mean_of_darks_that_were_corrected_one_by_one(acs2d, data):
    dark = read_exposure(data / "acs2d/synthetic_drk.fits.gz").chips[2]
    fixed = correct_cte(dark, model="wfc-0.2", date=60462, serial=False)  # As the file was made.
    assert (fixed.data - acs2d("dkc")).std() < 0.05 * (dark.data - acs2d("dkc")).std()


def test_the_command_writes_a_dkc_that_is_not_corrected_twice(flt, folder, capsys):
    source = folder / flt.meta["DARKFILE"].removeprefix("jref$")
    assert command("correct", source, "-o", ".") == 0
    name = source.name.replace("_drk", "_dkc")
    with fits.open(name) as new, fits.open(source) as old:
        assert (new[0].header["FILETYPE"], new[0].header["CTEBKGD"]) == ("CTEDARK", 60)
        assert_array_equal(new["ERR", 2].data, old["ERR", 2].data)
        assert new["SCI", 2].data.max() > old["SCI", 2].data.max()
        assert set(np.unique(new["DQ", 2].data)) == {0, 16, 64}
    assert command("correct", name) == 1
    assert "already corrected" in capsys.readouterr().err


def test_what_cannot_be_done_to_a_superdark(uvis):
    dark = uvis[1].copy()
    with pytest.raises(AcscteError, match="cannot be measured on a superdark"):
        correct_cte(dark, strength="auto")
    with pytest.raises(AcscteError, match="is for ACS/WFC"):
        correct_cte(dark, model="wfc")
    with pytest.raises(AcscteError, match="superdark"):
        add_cte(dark)
    dark.meta["FILETYPE"] = "CTEDARK"
    with pytest.raises(AcscteError, match="already corrected"):
        correct_cte(dark)
    del dark.meta["USEAFTER"]
    with pytest.raises(AcscteError, match="no date"):
        correct_cte(dark)
