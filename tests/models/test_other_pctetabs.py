"""The tables of UVIS and of generation 1, against calwf3 and stis_cti."""

import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import bare, command, far
from numpy.testing import assert_allclose

from acscte import (
    AcscteError,
    Readout,
    TrapModel,
    add_cte,
    correct_cte,
    describe_readout,
    read_exposure,
    subtract_bias_level,
)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.filterwarnings("ignore:.*one pass takes")
@pytest.mark.parametrize(
    "case", ["amp-c-2020", "amp-a-2014-c512a", "amp-b-2024-low-sky", "four-amps-2022"]
)
def test_uvis_tables_bring_us_as_near_the_truth_as_calwf3(data, case, monkeypatch):
    folder = data / "calwf3"
    monkeypatch.setenv("iref", str(folder))
    bias = read_exposure(folder / "synthetic_bic.fits.gz").chips
    true, theirs = (
        read_exposure(folder / f"{case}_{n}.fits.gz").chips for n in ("true", "rac_tmp")
    )
    for number, raw in read_exposure(folder / f"{case}_raw.fits.gz").chips.items():
        seen, scene = subtract_bias_level(raw, bias=bias[number]), true[number].data
        ours = 1.5 * correct_cte(seen, model="header", gain=1.5, read_noise=3.1).data
        calwf3 = 1.5 * (seen.data + theirs[number].data - raw.data)
        transfers = np.fmax.reduce([each.transfers(raw.shape) for each in describe_readout(seen)])
        used = (transfers <= 2051) & (np.ptp(scene, axis=0) > 100)
        assert rms((ours - scene)[used]) <= 1.02 * rms((calwf3 - scene)[used])
        is_bright = used & (scene > 3000)
        assert ours[is_bright].sum() / scene[is_bright].sum() == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*rests on data")
@pytest.mark.parametrize("model", ["stis-0.2", "oref$a02_stis_pcte.fits"])
def test_the_stis_table_gives_the_trails_of_stis_cti(data, model, monkeypatch):
    monkeypatch.setenv("oref", str(data / "stis"))
    case = np.load(data / "stis/case-2017.npz")
    where = {"model": model, "readout": Readout(), "date": 58000, "read_noise": 5.6}
    true, theirs = case["true"], case["trailed"] - case["true"]
    ours = add_cte(bare(true), **where).data - true
    assert rms(ours - theirs) < 0.03 * rms(theirs)
    for part in ((true > 60) & (true < 300), true > 300, theirs > 10):
        assert ours[part].sum() / theirs[part].sum() == pytest.approx(1, abs=0.03)
    fixed = correct_cte(bare(case["observed"]), **where).data
    assert rms(fixed - true) <= 1.05 * rms(case["corrected"] - true)


def old_acs_table():
    """Return a table whose traps release after 1 transfer until 2006, and later after 2."""

    def leak(name, lag, first, last):
        profile = np.eye(3)[lag - 1]
        columns = {"NODE": [1, 2, 3], **{f"LOG_Q_{n}": profile for n in (1, 2, 3, 4)}}
        return fits.BinTableHDU(
            Table(columns), fits.Header({"MJD1": first, "MJD2": last}), name=name
        )

    scales = {f"AMP{name}": np.full(2048, 2.0 if name == "C" else 1.0) for name in "ABCD"}
    return fits.HDUList(
        [
            fits.PrimaryHDU(header=fits.Header({"INSTRUME": "ACS", "SHFT_NIT": 7})),
            fits.BinTableHDU(Table({"Q": [1, 100000], "DTDE": [0.01, 0.01]}), name="DTDE"),
            fits.BinTableHDU(Table({"MJD": [52335, 56000], "SCALE": [1, 1]}), name="CTE_SCALE"),
            fits.BinTableHDU(Table(scales), name="COL_SCALE"),
            leak("CHG_LEAK1", 1, 52335, 53920),
            leak("CHG_LEAK2", 2, 53920, 99999),
        ]
    )


@pytest.mark.parametrize(("date", "lag", "name", "scale"), [(53000, 1, "A", 1), (55000, 2, "C", 2)])
def test_an_old_acs_table_has_the_profile_of_the_date_and_the_amplifiers_scale(
    date, lag, name, scale
):
    old_acs_table().writeto("old_cte.fits")
    TrapModel.read("old_cte.fits").write("old.ecsv")
    pixels = np.zeros((8, 1))
    pixels[4] = 1000
    options = far(8, date) | {"readout": Readout(parallel_offset=2043, name=name)}
    seen = add_cte(bare(pixels), model="old.ecsv", **options).data[:, 0]
    assert_allclose([1000 - seen[4], seen[4 + lag]], 10 * scale, rtol=0.03)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda hdus: hdus[0].header.remove("SHFT_NIT"), "SHFT_NIT"),
        (lambda hdus: hdus[1].data["DTDE"].fill(-1), "no trap can have"),
        (lambda hdus: hdus[1].data["Q"].fill(5), "must increase"),
        (lambda hdus: (hdus.pop(), hdus.pop()), "lacks the extension CHG_LEAK"),
    ],
)
def test_an_unusable_old_table_is_named(spoil, message):
    spoil(hdus := old_acs_table())
    hdus.writeto("old_cte.fits")
    with pytest.raises(AcscteError, match=f"not a usable PCTETAB.*{message}"):
        TrapModel.read("old_cte.fits")


def test_reference_files_are_found_through_iref_or_it_is_named(data, capsys, monkeypatch):
    monkeypatch.setenv("iref", str(data / "calwf3"))
    raw, bias = data / "calwf3/amp-c-2020_raw.fits.gz", "iref$synthetic_bic.fits.gz"
    assert command("correct", raw, "--bias", bias, "-o", "found.fits") == 0
    monkeypatch.delenv("iref")
    shutil.copy(data / "calwf3/amp-c-2020_raw.fits.gz", ".")
    assert command("correct", "amp-c-2020_raw.fits.gz", "--model", "header") == 1
    assert "set iref to its folder" in capsys.readouterr().err
