"""4096 x 4096 pixels of October 2009: ab2010, 5 iterations, parallel only. And the kernel alone."""

import numpy as np
from numba import njit

from acscte import TrapModel, correct_parallel_cte, engine, read_exposure
from acscte.engine._lanes import WIDTH, larger, load, store, zeros
from acscte.engine._ring import new_rings
from acscte.engine._workspace import Strip

from .measure import JUNE_2025, OCTOBER_2009, median_times, plain_frame


def run(bench):
    chips = list(read_exposure(bench.plain_file(OCTOBER_2009)).chips.values())

    def step(**options):
        for chip in chips:
            correct_parallel_cte(chip, model="ab2010", threads=2, **options)

    usual, bare = median_times(step, lambda: step(noise_mitigation="none"), repeats=7)
    bench.report("correct_parallel_cte", usual, "s")
    bench.report("the same without noise mitigation", bare, "s")
    turns = []
    while len(turns) < 3 and (arcticpy := bench.time_arcticpy(OCTOBER_2009, 1, 8192)):
        turns.append((arcticpy, *median_times(step, repeats=3)))
    if turns:
        arcticpy, ours = np.median(turns, axis=0)
        bench.report("arcticpy, express=1", arcticpy, "s")
        bench.report("arcticpy / correct_parallel_cte", arcticpy / ours, at_least=50)

    pixels = plain_frame((2048, WIDTH))
    strip = Strip(engine.plan_transfer(pixels, TrapModel.read("wfc").parallel, date=JUNE_2025))

    def one_pass():
        strip.load(pixels, slice(None))
        strip.read_out(1)

    rings = new_rings(strip.transfer.tables)
    rings[:] = 1
    strip.change[:] = 0
    lags = int(strip.transfer.tables.lags.sum())
    weights = np.ones(lags, np.float32)
    with_load, loading, limit = median_times(
        one_pass,
        lambda: strip.load(pixels, slice(None)),
        lambda: _bare_sums(rings, weights, lags, strip.change),
        repeats=300,
    )
    bench.report("one pass of wfc, for each pixel", 1e9 * (with_load - loading) / pixels.size, "ns")
    bench.report(f"a bare sum over its {lags} lags", 1e9 * limit / pixels.size, "ns")


@njit(_nrt=False)
def _bare_sums(rings, weights, lags, out):
    """A load, a maximum and a multiply-add for each lag, and nothing else."""
    for j in range(len(out)):
        filled, held = load(out, j), zeros()
        for n in range(np.uintp(lags)):
            filled = larger(filled, load(rings, n))
            held = held + filled * weights[n]
        store(out, j, held * 0)
