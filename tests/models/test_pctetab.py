"""STScI's tables: against calacs' own output, and against a trap-by-trap readout."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import bare, chip, command, far, scene, small_flt
from numpy.testing import assert_allclose, assert_array_equal

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    TrapModel,
    add_cte,
    correct_cte,
    read_exposure,
)

CASES = [
    "amp-c-2005",
    "amp-c-2020",
    "amp-a-2024-low-sky",
    "amp-a-2024-low-sky-no-cr-fix",
    "four-amps-2022",
]
LEVELS = np.unique(np.geomspace(1, 30000, 150).astype(int))
SIZES = np.gradient(3 * LEVELS**0.65)
# Profiles that change smoothly with the level, and that no two components can make.
LAGS = np.arange(1, 41)[:, None]
PROFILES = (
    np.exp(-LAGS / (0.7 + 0.5 * np.log(LEVELS))) + 0.3 * (LAGS == 2) * np.sin(np.log(LEVELS)) ** 2
)
PROFILES /= PROFILES.sum(axis=0)


def table(generation=3):
    header = fits.Header({"INSTRUME": "ACS", "CTE_VER": "9", "PCTETRSH": -10.0, "FIXROCR": 1})
    header["CTE_NAME"] = "Par/Serial PixelCTE 2023" if generation == 3 else "PixelCTE 2017"
    hdus = fits.HDUList([fits.PrimaryHDU(header=header)])
    for version in range(1, 6 if generation == 3 else 2):
        sizes = SIZES * (1 if version == 1 else 0.01 * version)
        qprof = np.rec.fromarrays([np.r_[LEVELS, 999999], np.r_[sizes, 5]], names="QLEV_Q,DPDE_W")
        names = "IZ,SENS_0512,SENS_1024,SENS_1536,SENS_2048"
        scales = np.rec.fromarrays([np.arange(8192), *np.ones((4, 8192))], names=names)
        hdus.append(fits.BinTableHDU(qprof, name="QPROF", ver=version))
        hdus.append(fits.BinTableHDU(scales, name="SCLBYCOL", ver=version))
        hdus.append(fits.ImageHDU(PROFILES.copy(), name="RPROF", ver=version))
        hdus.append(fits.ImageHDU(1 - PROFILES.cumsum(axis=0), name="CPROF", ver=version))
        hdus[-4 if generation == 3 else 0].header.update(
            CTEDATE0=52334.86, CTEDATE1=55105.0, PCTETLEN=40, PCTENFOR=5, PCTENPAR=5
        )
    return hdus


@pytest.fixture
def path():
    table().writeto("x_cte.fits")
    return "x_cte.fits"


def trap_by_trap(column, length):
    """The readout as calacs is described to do it: from the highest trap down."""
    column = column.astype(float)
    for _ in range(5):
        for level, size, profile in list(zip(LEVELS, SIZES, PROFILES.T, strict=True))[::-1]:
            age, filled_with = length, 0
            for j in range(len(column)):
                fills = column[j] >= level
                if age < length:
                    column[j] += filled_with * (profile[age:].sum() if fills else profile[age])
                    age += 1
                if fills:
                    age, filled_with = 0, size * (j + 1) / 2048 / 5
                    column[j] -= filled_with
    return column


def assert_as_calacs(ours, theirs):
    median, tail = np.percentile(np.abs(ours - theirs), [50, 99])
    assert median <= 0.1
    assert tail <= 1.2


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("verb", "source", "result"),
    [("forward", "-true_blv_tmp", "-true_ctefmod"), ("correct", "_blv_tmp", "_blc_tmp")],
)
def test_the_command_agrees_with_calacs(data, monkeypatch, case, verb, source, result):
    monkeypatch.setenv("jref", str(data / "calacs"))
    assert (
        command(verb, data / "calacs" / f"{case}{source}.fits.gz", "--model", "header", "-o", ".")
        == 0
    )
    theirs = read_exposure(data / "calacs" / f"{case}{result}.fits.gz").chips
    for number, ours in read_exposure(f"{case}{result}.fits").chips.items():
        assert_as_calacs(ours.data, theirs[number].data)
        assert ours.meta["CTE_NAME"] == theirs[number].meta["CTE_NAME"]
        if verb == "correct":
            assert_as_calacs(10 * ours.uncertainty.array, 10 * theirs[number].uncertainty.array)


@pytest.mark.parametrize("length", [40, 6])
def test_other_profiles_agree_with_a_trap_by_trap_readout(path, length):
    image = scene((2048, 1), noise=5)
    ours = add_cte(chip(image, PCTETLEN=length), model=path, serial=False).data[:, 0]
    assert_as_calacs(ours, trap_by_trap(image[:, 0], length))
    assert len(TrapModel.read(path).traps("parallel", "C").release_profile) < 8


def test_generation_2_has_parallel_traps_alone(path):
    table(generation=2).writeto("old_cte.fits")
    ccd = read_exposure(small_flt()).chips[2]
    old = correct_cte(ccd, model="old_cte.fits")
    assert_array_equal(old.data, correct_cte(ccd, model=path, serial=False).data)
    with pytest.raises(AcscteError, match="no serial traps"):
        correct_cte(ccd, model="old_cte.fits", serial=True)


def test_each_amplifier_has_its_serial_set_and_its_columns():
    hdus = table()
    hdus["SCLBYCOL", 1].data["SENS_2048"] = np.arange(8192)
    hdus["SCLBYCOL", 3].data["SENS_2048"] = np.arange(8192)
    hdus.writeto("x_cte.fits")
    model = TrapModel.read("x_cte.fits")
    totals = [model.traps("serial", name).cumulative_traps(1e5) for name in "ABCD"]
    assert_allclose(totals, SIZES.sum() * np.array([0.02, 0.03, 0.04, 0.05]))
    # Past the middle, amplifier A reads B's columns, from B's far end.
    assert model.traps("parallel", "A").column_scale[3, [0, 2047, 2048]].tolist() == [
        4096,
        6143,
        8191,
    ]
    assert model.traps("serial", "B").column_scale[3, [0, 2047]].tolist() == [8191, 6144]


def test_defaults_are_calacs_and_each_can_be_chosen(path):
    ccd = add_cte(read_exposure(small_flt()).chips[2], model=path, strength=0.7)
    usual = correct_cte(ccd, model=path)
    cards = {"CTEPNOIS": "calacs", "CTEPDAMP": True, "CTEPROCR": "calacs", "CTEPUNCM": "calacs"}
    assert {keyword: usual.meta[keyword] for keyword in cards} == cards
    assert (usual.meta["CTE_VER"], usual.meta["PCTETAB"]) == ("9", path)
    for option in [
        {"noise_mitigation": "adaptive"},
        {"damping": False},
        {"readout_cosmic_rays": "none"},
    ]:
        assert not np.array_equal(correct_cte(ccd, model=path, **option).data, usual.data)
    chosen = correct_cte(
        read_exposure(small_flt()).chips[2],
        noise_mitigation="calacs",
        readout_cosmic_rays="calacs",
        uncertainty_method="calacs",
        calacs_cards=True,
    )
    assert {keyword: chosen.meta[keyword] for keyword in cards} == cards
    assert chosen.meta["CTE_NAME"] == "wfc"


def test_the_header_overrides_a_table_and_arguments_override_both(path):
    ccd = read_exposure(small_flt(PCTENPAR=6, PCTENFOR=4, PCTETLEN=30, FIXROCR=0)).chips[2]

    def ran(**options):
        header = correct_cte(ccd, **options).meta
        return [header[f"CTEP{name}"] for name in ("PASS", "ITER", "TLEN", "ROCR")]

    assert ran(model=path) == ran(header_overrides=True) == [6, 4, 30, "none"]
    assert ran(model=path, header_overrides=False) == [5, 5, 40, "calacs"]
    assert ran(model=path, passes=8)[0] == 8
    ccd.meta["PCTENPAR"] = 10**9
    assert ran()[0] == 4
    with pytest.raises(AcscteError, match="PCTENPAR must be a whole number from 1 to 1000"):
        ran(model=path)


def test_a_subarray_gets_its_own_distance(path):
    image = scene((2048, 8))
    whole = add_cte(chip(image), model=path).data
    assert_allclose(
        add_cte(chip(image[1700:], origin=(0, 1700)), model=path).data[200:], whole[1900:], atol=1
    )


@pytest.mark.parametrize(
    ("variable", "folder"), [("jref", "."), ("CRDS_PATH", "references/hst/acs")]
)
def test_the_headers_table_is_found(path, monkeypatch, variable, folder):
    ccd = read_exposure(small_flt(PCTETAB="jref$own_cte.fits")).chips[2]
    for name in ("jref", "CRDS_PATH"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(AcscteError, match=r"own_cte\.fits.*hst-crds\.stsci\.edu"):
        correct_cte(ccd, model="header")
    Path("cache", folder).mkdir(parents=True)
    shutil.copy(path, Path("cache", folder, "own_cte.fits"))
    monkeypatch.setenv(variable, "cache")
    result = correct_cte(ccd, model="header")
    assert_array_equal(result.data, correct_cte(ccd, model=path).data)
    assert result.meta["PCTETAB"] == "jref$own_cte.fits"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda hdus: hdus[0].header.set("INSTRUME", "WFPC2"), "for WFPC2"),
        (lambda hdus: hdus[1].header.set("EXTNAME", "DTDE"), "lacks the extension CTE_SCALE"),
        (lambda hdus: hdus[3].data.__imul__(0.8), "do not conserve charge"),
        (lambda hdus: hdus[4].data.fill(np.nan), "do not conserve charge"),
        (lambda hdus: hdus.pop(), "lacks the extension CPROF,5"),
        (lambda hdus: hdus[1].header.remove("PCTENPAR"), "lacks the keyword PCTENPAR"),
    ],
)
def test_an_unusable_table_is_named(spoil, message):
    hdus = table()
    spoil(hdus)
    hdus.writeto("x_cte.fits")
    with pytest.raises(AcscteError, match=message):
        TrapModel.read("x_cte.fits")


def test_a_trail_length_that_loses_charge_warns():
    hdus = table()
    hdus[1].header["PCTETLEN"] = 5
    hdus.writeto("x_cte.fits")
    with pytest.warns(AcscteWarning, match="do not conserve charge"):
        TrapModel.read("x_cte.fits")


@pytest.mark.parametrize(
    ("name", "date"), [("wfc", 53500), ("wfc", 60000), ("ab2010", 55105), ("timeless", 55105)]
)
def test_a_model_written_as_a_pctetab_gives_the_same_trails(name, date):
    if name == "timeless":
        parallel = TrapModel.read("wfc").parallel.replace(time_law=None, transfers=4096)
        model = TrapModel(name=name, parallel=parallel)
    else:
        model = TrapModel.read(name)
    model.write("mine.fits", date=date)
    image = np.full((300, 4), 30.0)
    image[50] += [300, 3000, 30000, 80000]
    options = far(300, date) | {"readout": Readout(name="C", parallel_offset=1748)}
    ours, table = (
        add_cte(bare(image), model=m, **options).data - image for m in (model, "mine.fits")
    )
    assert_allclose(table[50], ours[50], rtol=0.08)
    assert_allclose(table[51:54].sum(axis=0), ours[51:54].sum(axis=0), rtol=0.1)


def test_a_table_written_back_is_the_same_table(path):
    TrapModel.read(path).write("again.fits")
    ccd = read_exposure(small_flt()).chips[2]
    assert_allclose(add_cte(ccd, model="again.fits").data, add_cte(ccd, model=path).data, atol=1)


def test_writing_a_bent_time_law_without_a_date_warns():
    with pytest.warns(AcscteWarning, match="from 2020-04-19 on"):
        TrapModel.read("wfc").write("mine.fits")
