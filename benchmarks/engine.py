"""4096 x 4096 pixels, ab2010, 5 iterations, parallel only, no noise mitigation."""

import numpy as np
from astropy.nddata import CCDData

from acscte import TrapModel, correct_parallel_cte, engine, read_exposure

from .measure import OCTOBER_2009, best_times


def run(bench):
    chips = list(read_exposure(bench.plain_file(OCTOBER_2009)).chips.values())
    traps = TrapModel.read("ab2010").parallel

    def bare(threads):
        for chip in chips:
            transfer = engine.plan_transfer(chip.data, traps, date=OCTOBER_2009)
            out = np.zeros(chip.shape, np.float32)
            engine.correct(chip.data, transfer, engine.Method(threads=threads), out)

    def step(images=chips, **options):
        for chip in images:
            correct_parallel_cte(
                chip, model="ab2010", noise_mitigation="none", threads=2, **options
            )

    pixels = [CCDData(chip.data, unit=chip.unit, meta=chip.meta, wcs=chip.wcs) for chip in chips]
    one, two, plain, with_errors, propagated = best_times(
        lambda: bare(1),
        lambda: bare(2),
        lambda: step(pixels),
        lambda: step(uncertainty_method="fraction"),
        lambda: step(uncertainty_method="propagated"),
        repeats=9,
    )
    bench.report("engine, one thread", one, "s")
    bench.report("engine, two threads", two, "s")
    if arcticpy := bench.time_arcticpy(OCTOBER_2009, 1, 8192):
        bench.report("arcticpy, express=1", arcticpy, "s")
        bench.report("arcticpy / engine on one thread", arcticpy / one, at_least=15)
        bench.report("arcticpy / engine on two threads", arcticpy / two, at_least=30)
    bench.report("step / engine", plain / two, at_most=1.3)
    bench.report("step that also grows ERR and copies DQ / engine", with_errors / two)
    bench.report("the same with propagated ERR / engine", propagated / two)
    bench.report("propagated / grown ERR", propagated / with_errors, at_most=1.33)
