"""The model classes, the model file and the built-in model wfc."""

import pickle
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pytest
from helpers import OCTOBER_2009, bare, far, scene
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import acscte
from acscte import AcscteError, Readout, TimeLaw, TrapModel, Traps, add_cte, correct_cte

HERE = Path(__file__).parents[1]
PAPER_FILE = (Path(acscte.__file__).parent / "models/data/ab2010.ecsv").read_text()
SIMPLE = {"charge": [10, 1000], "trap_density": [0.2, 0.05], "release_profile": [3, 2, 1]}
positive = st.floats(1e-3, 10)


@st.composite
def traps(draw):
    charge = sorted(draw(st.sets(st.integers(1, 10**5), min_size=1, max_size=5)))
    kinds = draw(st.integers(1, 3))

    def table(columns):
        row = st.lists(positive, min_size=columns, max_size=columns)
        return draw(st.lists(row, min_size=kinds, max_size=kinds))

    law = TimeLaw(dates=[52000, 55000], scales=[0, 1], cooling_date=53000, warm_release_time=0.5)
    return Traps(
        charge=charge,
        trap_density=table(len(charge))[0],
        release_profile=table(draw(st.integers(1, 6))),
        profile_share=table(len(charge)),
        time_law=draw(st.sampled_from([None, law])),
        passes=draw(st.none() | st.integers(1, 9)),
        column_scale=table(4) if draw(st.booleans()) else None,
        column_scale_transfers=[1, 500, 900][:kinds],
        scheme=draw(st.sampled_from(["paper", "midpoint", "calacs"])),
    )


@given(
    traps(),
    st.none() | traps() | st.fixed_dictionaries({"A": traps(), "B2": traps()}),
    st.text(min_size=1).filter(str.strip),
)
def test_a_saved_or_pickled_model_is_the_same(parallel, serial, name):
    model = TrapModel(name=name, parallel=parallel, serial=serial, meta={"note": [name, 1.5]})
    model.write("model.ecsv", overwrite=True)
    assert TrapModel.read("model.ecsv") == model
    assert pickle.loads(pickle.dumps(model)) == model
    assert model.replace(parallel=parallel.replace(transfers=7)).checksum != model.checksum


def test_a_file_of_format_1_opens_whole():
    """The file stands for those that users have stored: never change it."""
    model = TrapModel.read(HERE / "data" / "format-1.ecsv")
    law = TimeLaw(dates=[53000, 56000], scales=[0, 2], cooling_date=54000, warm_release_time=0.5)
    parallel = Traps(
        charge=[10, 1000],
        trap_density=[0.5, 0.1],
        release_profile=[[0.5, 0.25, 0.25], [0.25, 0.25, 0.5]],
        profile_share=[[1, 0], [0, 1]],
        time_law=law,
        transfers=1024,
        passes=3,
        iterations=4,
        column_scale=[[1, 2], [3, 4]],
        column_scale_transfers=[1, 1000],
        trap_spacing=2,
        trail_length=2,
        scheme="paper",
    )
    assert model == TrapModel(
        name="every field",
        parallel=parallel,
        serial={"A": Traps(charge=[5], trap_density=[0.01], release_profile=[1])},
        serial_start=55000,
        detector="CAM/CCD",
        noise_mitigation="paper",
        readout_cosmic_rays="fit",
        uncertainty_method="propagated",
        meta={"frames": ["a.fits"]},
    )


def test_a_file_of_format_2_opens_whole():
    """The file stands for those that users have stored: never change it."""
    traps = Traps(charge=[5], trap_density=[0.01], release_profile=[1])
    model = TrapModel.read(HERE / "data" / "format-2.ecsv")
    scaled = traps.replace(amplifier_scale={"A": 1.5})
    assert model == TrapModel(name="binned", parallel=scaled, binning=(2, 1))
    assert [model.traps("parallel", name).trap_density[0] for name in "AB"] == [0.015, 0.01]
    assert pickle.loads(pickle.dumps(model)) == model
    # What release 0.1.0 could read, it still can.
    for version, each in ((2, model), (1, TrapModel(name="plain", parallel=traps))):
        each.write(f"{version}.ecsv")
        assert f"format_version: {version}" in Path(f"{version}.ecsv").read_text()


def test_the_models_of_release_0_1_keep_their_checksums():
    checksums = [TrapModel.read(name).checksum for name in ("wfc-0.1", "ab2010")]
    assert checksums == ["a5d0e66a451efc11", "a0346b687ba72030"]


def test_the_models_of_release_0_2_keep_their_checksums():
    checksums = [TrapModel.read(f"{name}-0.2").checksum for name in ("wfc", "uvis", "stis")]
    assert checksums == ["a388e8257a6b1609", "ea06f755e2dcf914", "3fb130842ee149fa"]


@pytest.mark.parametrize("amplifier", "AC")
def test_a_far_star_of_2022_loses_what_stsci_measures_to_serial_traps(amplifier):
    """ACS ISR 2024-07: 0.005 to 0.02 mag, and 0.01 to 0.035 pixel."""
    y, x = np.mgrid[-2:3, -110:3]
    star = np.exp(-(x**2 + y**2) / 1.4)
    ccd = bare(40 + 5000 * star / star.sum())
    options = {"readout": Readout(name=amplifier, serial_offset=1900), "date": "2022-07-01"}
    seen, true = (add_cte(ccd, serial=s, **options).data[:, -5:] - 40 for s in (True, False))
    assert 0.005 < 2.5 * np.log10(true.sum() / seen.sum()) < 0.02
    shift = np.average(x[:, -5:], weights=seen) - np.average(x[:, -5:], weights=true)
    assert 0.01 < shift < 0.035


def test_the_first_serial_pixel_is_the_papers_on_the_mean_of_the_chips():
    row = np.zeros((1, 3))
    row[0, 1] = 20000
    options = [{"readout": Readout(name=n, serial_offset=2046), "date": 55105} for n in "AC"]
    upper, lower = (add_cte(bare(row), **each).data[0, 2] for each in options)
    assert upper > 1.3 * lower
    assert (upper + lower) / 2 == pytest.approx(0.004 * 20000, rel=0.03)


def test_models_are_immutable():
    model = pickle.loads(pickle.dumps(TrapModel.read("wfc")))
    with pytest.raises(FrozenInstanceError):
        model.parallel.passes = 3
    with pytest.raises(ValueError, match="read-only"):
        model.parallel.trap_density[0] = 0
    with pytest.raises(TypeError):
        model.meta["source"] = "me"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_file_saved_on_windows_is_the_same(encoding):
    Path("m.ecsv").write_text(PAPER_FILE + "\n\n", encoding, newline="\r\n")
    assert TrapModel.read("m.ecsv") == TrapModel.read("ab2010")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("# %ECSV 1.0", "hello", "neither FITS nor ECSV"),
        ("format_version: 1", "format_version: 3", "Upgrade acscte"),
        ("acscte trap model", "a star list", "lacks 'format"),
        ("passes: 1", "pases: 1", "'pases' is not one of"),
        ("passes: 1", "passes: 100000", "passes must be a whole number"),
        ("60.0 0.5", "60.0 -0.5", "zero or more"),
        ("60.0 0.5\n", "60.0 nan\n", "finite"),
        ("60.0 0.5", "60.0 0,5", "neither FITS nor ECSV"),
        ("60.0 0.5\n", '60.0 ""\n', "empty cell"),
        ("60.0 0.5", "20.0 0.5", "must increase"),
        ("parallel time_law", "parallel time_low", "'time_low' is not one of"),
        ("profile 1 100.0", "profile 1 1e12", "at most 2048"),
        (PAPER_FILE[PAPER_FILE.index("serial trap_density") :], "# end", "labels under 'traps'"),
        (PAPER_FILE[PAPER_FILE.index("serial time_law") :], "", "cut short"),
    ],
    ids=lambda text: text[:20],
)
def test_a_malformed_model_file_is_named(old, new, message):
    assert old in PAPER_FILE
    Path("m.ecsv").write_text(PAPER_FILE.replace(old, new))
    with pytest.raises(AcscteError, match=f"m.ecsv is not a usable model file.*{message}"):
        TrapModel.read("m.ecsv")


@pytest.mark.parametrize(
    "change",
    [
        {"charge": [0, 10]},
        {"trap_density": [1]},
        {"release_profile": [0, 0]},
        {"release_profile": [2, -1]},
        {"release_profile": [[1], [1]]},
        {"column_scale": [[1], [1]]},
        {"time_law": (0, 1)},
    ],
)
def test_impossible_traps_are_refused(change):
    with pytest.raises(AcscteError):
        Traps(**SIMPLE | change)


def test_column_scales_count_from_the_amplifier():
    image, plain = (
        scene((50, 3), share=0.1),
        TrapModel(name="m", parallel=Traps(**SIMPLE, passes=2)),
    )
    scaled = plain.replace(parallel=plain.parallel.replace(column_scale=[9, 0, 1, 0.5]))
    readout = Readout(amplifier="right", serial_offset=1)
    result = add_cte(bare(image), model=scaled, readout=readout).data
    for column, strength in enumerate([0.5, 1, 0]):
        expected = add_cte(bare(image), model=plain, readout=readout, strength=strength)
        assert_array_equal(result[:, column], expected.data[:, column])
    with pytest.raises(AcscteError, match="scales 4 columns"):
        add_cte(bare(image), model=scaled, readout=Readout(serial_offset=2))


def trail_of(packets, model, date):
    image = np.zeros((400, len(packets)))
    image[40] = packets
    options = {"readout": Readout(parallel_offset=2007), "serial": False}
    return add_cte(bare(image), model=model, date=date, **options).data[41:]


def test_the_older_wfc_gives_the_papers_trails_in_october_2009():
    packets = np.geomspace(200, 84000, 40)
    wfc, paper = (trail_of(packets, m, OCTOBER_2009).sum(axis=0) for m in ("wfc-0.2", "ab2010"))
    assert_allclose(wfc, paper, rtol=0.05)


def test_traps_release_sooner_before_the_cooling():
    warm, cold = (trail_of([30000], "wfc-0.2", date)[:, 0].cumsum() for date in (53919, 53920))
    assert warm[-1] == pytest.approx(cold[-1], rel=0.01)
    assert warm[6 - 1] == pytest.approx(cold[10 - 1], rel=0.03)


def test_wfc_grows_within_15_percent_of_the_papers_law():
    wfc, paper = (TrapModel.read(m).parallel.time_law for m in ("wfc", "ab2010"))
    for date in range(53000, 63000, 1000):
        assert wfc.scale(date) == pytest.approx(paper.scale(date), rel=0.15)


@given(st.floats(52400, 62867), st.sampled_from([0, 5, 20, 100, 500]))
@pytest.mark.filterwarnings("ignore:.*years in the future")
def test_doubling_the_passes_of_wfc_hardly_changes_a_stars_correction(date, sky):
    y, x = np.mgrid[-40:40, -2:3]
    star = np.exp(-(x**2 + y**2) / 1.6) / 5
    true = bare(sky + np.hstack([flux * star for flux in (50, 250, 1e3, 1e4, 1e5)]))
    options = far(80, date, serial=False)
    trailed = add_cte(true, **options)

    def fluxes(ccd):
        return ccd.data[38:43].reshape(5, -1, 5).sum(axis=(0, 2))

    once, twice = (
        fluxes(
            correct_cte(
                trailed, passes=n * trailed.meta["CTEPPASS"], noise_mitigation="none", **options
            )
        )
        for n in (1, 2)
    )
    limits = np.array([0.035, 0.02, 0.02, 0.02, 0.02])
    assert np.all(np.abs(twice - once) < limits * (once - fluxes(trailed)))
