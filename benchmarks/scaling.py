"""Time and memory of the step against the number of pixels."""

import tracemalloc
from functools import partial

from astropy.nddata import CCDData

from acscte import Readout, correct_cte

from .measure import JUNE_2025, median_times, plain_frame


def run(bench):
    costs = {}
    for frames in (1, 3, 10):
        ccd = CCDData(plain_frame((2048, 8192 * frames)), unit="electron")
        starts = range(0, ccd.shape[1], 2048)
        readouts = [Readout(section=f"[{x + 1}:{x + 2048},*]", read_noise=4) for x in starts]
        step = partial(correct_cte, ccd, readout=readouts, date=JUNE_2025)
        seconds = median_times(step, repeats=3)[0]
        tracemalloc.start()
        step()
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        costs[frames] = seconds / frames, megabytes / frames
        bench.report(f"{frames} x 4096 x 4096 pixels: time", seconds, "s")
        bench.report(f"{frames} x 4096 x 4096 pixels: memory allocated", megabytes, "MB")
    for n, name in enumerate(("time", "memory")):
        bench.report(f"{name} per pixel at 10 x / at 1 x", costs[10][n] / costs[1][n], at_most=1.2)
