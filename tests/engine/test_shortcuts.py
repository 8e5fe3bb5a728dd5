"""What makes the engine fast must not make it wrong."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import YEAR_2025, bare, command, hdulist, scene
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from acscte import (
    AcscteError,
    Readout,
    TrapModel,
    Traps,
    add_cte,
    correct_cte,
    engine,
    read_exposure,
)
from acscte.engine._look_up_tables import polynomials
from acscte.models import traps_by_profile

WHERE = {"readout": Readout(read_noise=4), "date": YEAR_2025, "readout_cosmic_rays": "none"}


def one_pass_losses(traps, charge):
    model = TrapModel(
        name="one pass", parallel=traps.replace(scheme="paper", passes=1, transfers=1)
    )
    return charge - add_cte(bare(charge[None]), model=model, readout=Readout()).data[0]


@pytest.mark.parametrize("name", ["wfc", "uvis", "stis"])
def test_the_built_in_traps_are_polynomials_that_give_the_tabulated_loss(name):
    traps = TrapModel.read(name).parallel.replace(time_law=None)
    assert polynomials(partial(traps_by_profile, traps)) is not None
    traps, charge = traps.replace(trap_density=traps.trap_density / 10), np.geomspace(1, 1e6, 300)
    assert_allclose(one_pass_losses(traps, charge), traps.cumulative_traps(charge), 1e-3, 0.05)


def test_a_sharp_peak_of_traps_is_not_smoothed_away():
    traps = Traps(charge=[1000, 1010, 1020], trap_density=[0, 0.9, 0], release_profile=[1])
    assert polynomials(partial(traps_by_profile, traps)) is None
    assert_allclose(one_pass_losses(traps, np.array([990.0, 1030])), [0, 9], atol=0.1)


@pytest.mark.filterwarnings("ignore:.*one pass takes")
@pytest.mark.parametrize("sky", [15, 50])
def test_the_default_is_near_a_run_with_four_times_the_passes(sky):
    random = np.random.default_rng(0)
    true = bare(random.poisson(scene((2048, 64), sky)).astype("f4"))
    seen = add_cte(true, readout=Readout(), date=YEAR_2025)
    seen.data += random.normal(0, 4, seen.shape)
    usual = correct_cte(seen, **WHERE)
    finer, coarse = (correct_cte(seen, passes=n, **WHERE) for n in (4 * usual.meta["CTEPPASS"], 3))
    error, worse = (np.std(each.data - finer.data) for each in (usual, coarse))
    assert error < 0.005 * np.std(usual.data - seen.data)
    assert worse > 4 * error


@given(st.integers(1, 700), st.integers(2, 5), st.sampled_from([1, 11, 40]))
def test_overlapping_tasks_give_the_bits_of_one(width, threads, passes):
    ccd = bare(scene((30, width), noise=5))
    options = WHERE | {"readout": Readout(read_noise=4, parallel_offset=2000), "date": 52800}
    one, several = (correct_cte(ccd, threads=n, passes=passes, **options) for n in (1, threads))
    assert_array_equal(one.data, several.data)


def test_the_command_in_place_gives_the_bits_of_the_step():
    hdulist({2: scene((96, 200), noise=5)}, origin=(1950, 1952)).writeto("a_flt.fits")
    expected = correct_cte(read_exposure("a_flt.fits").chips[2])
    assert command("correct", "a_flt.fits") == 0
    written = read_exposure("a_flc.fits").chips[2]
    assert_array_equal(written.data, expected.data)
    assert_array_equal(written.uncertainty.array, expected.uncertainty.array)


def test_a_large_array_is_read_whole_in_threads_and_a_truncated_one_refused():
    pixels = np.arange(2048 * 2100, dtype="f4").reshape(2048, -1)
    hdulist({2: pixels}).writeto(path := Path("a_flt.fits"))
    assert_array_equal(read_exposure(path).chips[2].data, pixels)
    path.write_bytes(path.read_bytes()[: pixels.nbytes - 10**6])
    with pytest.raises(AcscteError, match="truncated"):
        read_exposure(path)


@pytest.mark.parametrize(("sky", "skipped"), [(3, 0), (40, 0), (15, 1500)])
def test_passes_by_bands_are_about_as_exact_as_those_over_all_rows(sky, skipped):
    image = scene((2048 - skipped, 70), sky).astype("f4")
    traps = TrapModel.read("wfc").parallel

    def trails(forward, passes):
        out = np.empty_like(image)
        place = {"date": YEAR_2025, "rows_skipped": skipped}
        forward(image, engine.plan_transfer(image, traps.replace(passes=passes), **place), out, 1)
        return out

    def by_bands(image, transfer, out, threads):
        out[:] = image
        engine.trail_by_bands(out, transfer, threads)
        out -= image

    exact = trails(engine.forward, 100)
    banded, plain = (trails(each, None) for each in (by_bands, engine.forward))
    assert np.std(banded - exact) < 2 * np.std(plain - exact) < 0.002 * np.std(exact)
