"""correct_cte with its defaults, on the same frame."""

import os
import subprocess
import sys

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from acscte import correct_cte, read_exposure

# It prints the times on one thread and on two, in turns.
TIME = """
import sys, time
from acscte import correct_cte, read_exposure
chips = read_exposure(sys.argv[1]).chips.values()
def seconds(threads):
    start = time.perf_counter()
    [correct_cte(ccd, threads=threads) for ccd in chips]
    return time.perf_counter() - start
seconds(2)
print(*[seconds(threads) for threads in (1, 2) * 4])
"""
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def run(bench):
    source = bench.simulated_file()

    def times(environment):
        done = subprocess.run(
            [sys.executable, "-c", TIME, source],
            cwd=bench.folder,
            env=os.environ | {name: str(value) for name, value in environment.items()},
            capture_output=True,
            check=True,
        )
        return np.array(done.stdout.split(), float).reshape(-1, 2)

    for name, processor in (("", {}), (" with AVX2", AVX2)):
        ours = np.concatenate([times(processor) for _ in range(2)])
        one, two = np.median(ours, axis=0)
        bench.report(f"one thread{name}", one, "s")
        bench.report("two threads", two, "s")
        bench.report(
            "one / two: median of neighbouring runs",
            np.median(ours[:, 0] / ours[:, 1]),
            at_least=1.8,
        )
    _accuracy(bench, read_exposure(source).chips[2][:, :768])


def _accuracy(bench, ccd):
    """Compare with four times the passes. The limits are what release 0.1.0 gives."""
    usual = correct_cte(ccd, readout_cosmic_rays="none")
    finer = correct_cte(ccd, readout_cosmic_rays="none", passes=4 * usual.meta["CTEPPASS"]).data
    is_peak = (finer == maximum_filter(finer, 7)) & (finer > 150)
    flux, error = (
        25 * uniform_filter(each, 5)[is_peak] for each in (finer - 50, usual.data - finer)
    )
    bench.report(
        "rms from four times the passes, in 0.001 e-", 1e3 * np.std(usual.data - finer), at_most=58
    )
    bench.report(
        "the same of sources' flux, in ppm", 1e6 * np.std((error / flux)[flux > 300]), at_most=406
    )
