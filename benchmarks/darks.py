"""Full-frame darks to a model."""

from acscte import add_cte
from acscte.simulation import simulate_exposure

from .measure import COMMAND, run_process

STACK = """
import sys
from acscte.calibration import stack_darks
stack_darks(sys.argv[2:] * int(sys.argv[1]))
"""


def run(bench):
    darks = [bench.folder / f"dark{n}_flt.fits" for n in range(8)]
    for n, path in enumerate(darks):
        # The engine trails a full frame far sooner than single traps do.
        dark = simulate_exposure(dark=True, exposure_time=1000, strength=0, seed=n).exposure
        dark.chips = {number: add_cte(ccd) for number, ccd in dark.chips.items()}
        dark.write(path)
    command = [*COMMAND, "calibrate", *darks, "-o", "m.ecsv", "--overwrite"]
    (seconds,), (memory,) = bench.in_turns([(command, {})], 3)
    bench.report("acscte calibrate, eight frames", seconds, "s")
    bench.report("peak memory", memory, "MB", at_most=2000)
    few, many = (run_process([COMMAND[0], "-c", STACK, repeats, *darks]) for repeats in (2, 21))
    bench.report("stacking 168 frames", many[0], "s")
    bench.report("time per frame, against 16 frames", (many[0] / 168) / (few[0] / 16), at_most=1.2)
    bench.report("peak memory", many[1], "MB", at_most=2000)
    bench.report("against 16 frames", many[1] / few[1], at_most=1.1)
