"""Measure the strength on FLTs of the independent simulator, and compare with the truth.

    python scripts/strength_recovery.py [STDPSF]

The frames have 1,024 columns of both chips, with cosmic rays, also during readout. Half
have the default stars and half have none. They have no warm pixels, except in the last
set, whose FLTs are calibrated as by calacs.
"""

import sys
from itertools import count, product

import numpy as np

from acscte import measure_strength
from acscte.simulation import make_field, simulate_exposure

COLUMNS, DATES = 1024, ("2012-01-01", "2016-01-01", "2021-01-01", "2025-06-01")
psf = sys.argv[1] if len(sys.argv) > 1 else None
seeds, pulls = count(200), []


def miss(date, seconds, sky, stars, warm_fraction):
    seed = next(seeds)
    true = np.random.default_rng(seed).uniform(0.85, 1.15)
    common = {"columns": COLUMNS, "date": date, "exposure_time": seconds, "detector_seed": seed}
    common["warm_fraction"] = warm_fraction
    field = make_field(columns=COLUMNS, stars=stars, seed=seed)
    chips = simulate_exposure(
        field, sky=sky, strength=true, psf=psf, seed=seed, pipeline=bool(warm_fraction), **common
    ).exposure.chips
    measured = measure_strength(chips)
    return measured.value / true - 1, measured.error / true


for seconds, sky, warm in ((300, 20, 0), (600, 50, 0), (1200, 100, 0), (600, 50, 0.02)):
    cases = product(DATES, (None, 0), range(1 if warm else 2))
    misses, errors = np.transpose([miss(d, seconds, sky, stars, warm) for d, stars, _ in cases])
    print(
        f"{seconds:>5} s, sky {sky:>3} e-, warm fraction {warm}: {len(misses)} frames, mean "
        f"{misses.mean():+.1%}, from {misses.min():+.1%} to {misses.max():+.1%}, stated error "
        f"{errors.mean():.1%}",
        flush=True,
    )
    pulls.extend(np.abs(misses / errors))
print(*(f"within {n} sigma: {np.mean(np.array(pulls) < n):.0%}" for n in (1, 2)), sep=", ")
