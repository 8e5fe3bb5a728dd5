"""The independent readout, and the exposures made with it."""

import ast
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from helpers import YEAR_2025, bare, command
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from acscte import AcscteError, Readout, TrapModel, Traps, add_cte, correct_cte, subtract_bias_level
from acscte.simulation import _trap_readout, make_field, simulate_exposure, simulate_readout
from acscte.validation import _truth as truth


@pytest.mark.parametrize("date", [55105, YEAR_2025])
@pytest.mark.parametrize(("sky", "packet"), [(0, 10000), (20, 1000), (100, 5000)])
def test_in_the_mean_it_agrees_with_the_engine_within_3_percent_of_the_trail(date, sky, packet):
    true = np.random.default_rng(0).poisson(sky, (260, 400)).astype(float)
    true[160] += packet
    options = {"readout": Readout(parallel_offset=1788), "date": date, "serial": False}
    single, mean = (
        (step(bare(true), **options).data - true).mean(axis=1)
        for step in (simulate_readout, add_cte)
    )
    assert_allclose(single[160:].cumsum(), mean[160:].cumsum(), atol=0.03 * -mean[160])


def test_it_uses_nothing_of_the_engine_or_the_steps():
    tree = ast.parse(Path(_trap_readout.__file__).read_text())
    modules = {
        node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level
    }
    assert modules == {"_core.compile", "_core.types", "_core.threads", "models"}


@given(st.integers(0, 1000))
def test_whole_electrons_are_conserved_and_only_ever_delayed(seed):
    true = np.pad(np.random.default_rng(seed).poisson(50, (30, 3)), ((0, 300), (0, 0)))
    # A trap that one electron can fill would catch its own release for ever.
    traps = Traps(charge=[1, 2], trap_density=[0, 0.3], release_profile=[2, 1, 1], transfers=30)
    model = TrapModel(name="dense", parallel=traps)
    seen = simulate_readout(bare(true), model=model, readout=Readout(), seed=seed).data
    assert_array_equal(seen.sum(axis=0), true.sum(axis=0))
    assert (seen.cumsum(axis=0) <= true.cumsum(axis=0)).all()
    assert seen.min() == 0
    assert seen[30:].sum() > 0


def test_negative_charge_is_refused():
    with pytest.raises(AcscteError, match="zero or more"):
        simulate_readout(bare(-np.ones((3, 3))), readout=Readout(), date=55105)


def pixels(**options):
    return simulate_exposure(columns=24, **options).exposure.chips[1].data


@pytest.mark.usefixtures("unshared")
def test_a_seed_decides_everything_on_any_number_of_threads():
    assert_array_equal(pixels(seed=1, threads=1), pixels(seed=1, threads=3))
    assert not np.array_equal(pixels(seed=1), pixels(seed=2))


def test_the_truth_table_has_each_stars_place_and_flux():
    field = make_field(columns=40, stars=12, galaxies=0, rates=(100, 1000))
    simulated = simulate_exposure(
        field, columns=40, sky=0, warm_fraction=0, cosmic_rays=0, strength=0
    )
    inner = simulated.truth[abs(simulated.truth["x"] - 20) < 10]
    assert set(inner["chip"]) == {1, 2}
    for star in inner:
        x, y = round(star["x"]), round(star["y"])
        box = simulated.exposure.chips[star["chip"]].data[y - 9 : y + 10, x - 9 : x + 10]
        assert box.sum() == pytest.approx(star["flux"].value, rel=0.05)
        assert box[9, 9] == box.max()


def test_a_raw_file_is_the_same_charge_on_a_bias():
    simulated = simulate_exposure(columns=40, kind="raw", date=YEAR_2025, strength=0, sky=100)
    for number, rows in ((2, np.s_[:2048]), (1, np.s_[20:])):
        raw = simulated.exposure.chips[number]
        assert (raw.shape, raw.data.dtype, raw.meta["ATODGNC"]) == ((2068, 64), np.uint16, 0)
        difference = (subtract_bias_level(raw).data * 2.02 - simulated.scene[number].data)[
            rows, 24:
        ]
        assert np.median(difference) == pytest.approx(0, abs=1)


def test_an_stdpsf_library_can_be_used(data):
    field = make_field(columns=40, stars=1, galaxies=0, rates=(100, 100))
    field["x"], field["y"] = 20.0, 1000.0
    options = {"columns": 40, "sky": 0, "warm_fraction": 0, "cosmic_rays": 0}
    real, built_in = (
        simulate_exposure(field, psf=psf, **options).scene[2].data[998:1003, 18:23] / 1e4
        for psf in (data / "psf" / "PSFSTD_ACSWFC_F606W.fits", None)
    )
    assert 0.19 < real[2, 2] < 0.25  # Section 4.6.
    assert 0.19 < built_in[2, 2] < 0.25
    assert built_in.sum() == pytest.approx(real.sum(), rel=0.05)


def test_the_command_writes_a_valid_file_and_its_truth():
    assert (
        command(
            "simulate", "-o", "a_raw.fits", "--columns", 30, "--stars", 9, "--date", "2020-01-01"
        )
        == 0
    )
    with fits.open("a_raw.fits") as hdus:
        hdus.verify("exception")
        assert hdus["SCI", 2].data.dtype == np.uint16
    assert "star" in QTable.read("a_raw_truth.ecsv")["kind"]
    assert command("correct", "a_raw.fits") == 0
    assert command("simulate", "-o", "a_raw.fits", "--columns", 30) == 2


def narrow(field, **options):
    return simulate_exposure(field, columns=128, seed=5, **options)


def error_spreads(epochs, **options):
    table = truth.error_spreads(narrow, 128, epochs, options)
    return np.array([table[name] for name in table.colnames[2:]])


def test_sums_of_pixels_scatter_by_their_stated_error():
    assert_allclose(error_spreads({"2009-10-01": [15], "2025-01-01": [20]}), 1, atol=0.1)


def test_errors_that_are_right_for_one_pixel_are_too_small_for_sums():
    on_sky = error_spreads({"2025-01-01": [20]}, uncertainty_method="single-pixel")[::2]
    assert on_sky.min() > 1.1


@pytest.mark.parametrize("method", ["propagated", "single-pixel"])
def test_no_error_falls_below_the_read_noise(method):
    ccd = narrow(None, date=YEAR_2025, sky=40).exposure.chips[2]
    ccd.uncertainty.array[:] = ccd.meta["READNSEC"]
    errors = correct_cte(ccd, uncertainty_method=method).uncertainty.array
    assert errors.min() >= 0.999 * ccd.meta["READNSEC"]


def test_the_default_mitigation_adds_less_noise_and_bias_than_the_papers():
    table = truth.noise_against_bias(narrow, 128, "2025-01-01", [15], {})
    row = {each["noise_mitigation"]: each for each in table}
    assert row["adaptive"]["noise_growth"] < row["paper"]["noise_growth"] / 2
    assert abs(row["adaptive"]["bias_250"]) < abs(row["paper"]["bias_250"])
    assert row["uncorrected"]["bias_1000"] < -0.3


def test_readout_cosmic_rays_are_levelled_and_stars_are_left_alone():
    row = {
        r["readout_cosmic_rays"]: r
        for r in truth.readout_cosmic_rays(narrow, 128, "2025-01-01", [20], {})
    }
    assert abs(row["fit"]["median_trail"]) < abs(row["none"]["median_trail"]) / 3
    assert abs(row["fit"]["deepest_tenth"]) < abs(row["none"]["deepest_tenth"]) / 2
    crowded = make_field(columns=128, stars=3000, rates=(5, 2000))
    ccd = narrow(crowded, date=YEAR_2025, sky=50, cosmic_rays=0, warm_fraction=0).exposure.chips[2]
    fitted, plain = (correct_cte(ccd, readout_cosmic_rays=how).data for how in ("fit", "none"))
    assert np.abs(fitted - plain).sum() < 1e-3 * np.abs(plain - ccd.data).sum()


@pytest.mark.parametrize("sky", [0, 3, 15, 100])
def test_the_ray_fit_changes_under_1_star_in_500_by_2_percent(sky):
    field = make_field(columns=256, stars=1000, galaxies=0, rates=(10, 300), seed=70 + sky)
    made = simulate_exposure(
        field, columns=256, date=YEAR_2025, sky=sky, seed=90 + sky, cosmic_rays=0, warm_fraction=0
    )
    shares = []
    for number, ccd in made.exposure.chips.items():
        change = correct_cte(ccd).data - correct_cte(ccd, readout_cosmic_rays="none").data
        for star in made.truth[made.truth["chip"] == number]:
            y, x = round(star["y"]), round(star["x"])
            box = change[max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 3]
            shares.append(box.sum() / star["flux"].value)
    assert len(shares) > 900
    assert np.mean(np.abs(shares) > 0.02) < 0.002


def test_the_ray_fit_decides_the_same_in_a_subarray():
    ccd = simulate_exposure(columns=320, date=YEAR_2025, cosmic_rays=5, seed=11).exposure.chips[2]
    inside = np.s_[:995, 12:244]
    whole = correct_cte(ccd).data[inside]
    assert np.abs(whole - correct_cte(ccd, readout_cosmic_rays="none").data[inside]).max() > 20
    assert_allclose(correct_cte(ccd[:1024, :256]).data[inside], whole, atol=1)
