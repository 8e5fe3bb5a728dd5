"""Measure the strength on FLTs of the independent simulator, and inspect them with the right model.

    python scripts/strength_recovery.py [STDPSF]

The frames have 512 columns of both chips, with cosmic rays, also during readout, and are calibrated
as by calacs. Half have the default stars and half have none.
"""

import sys
from collections import defaultdict
from itertools import product

import numpy as np

from acscte import inspect_exposure
from acscte.simulation import make_field, simulate_exposure

COLUMNS, SECONDS = 512, (1, 5, 20, 60, 300, 1200)
# The date, the true strength, and the electrons of sky.
EPOCHS = (
    ("2011-01-01", 1.1, 15),
    ("2016-01-01", 0.9, 70),
    ("2020-01-01", 1.15, 40),
    ("2025-06-01", 0.85, 25),
)
# How many frames of each time there are in each epoch; the shortest scatter most.
REPEATS = {1: 6, 5: 4, 20: 4, 60: 4, 300: 4, 1200: 3}
psf = sys.argv[1] if len(sys.argv) > 1 else None
results, seed = defaultdict(list), 2000

for (detector, (date, true, sky)), seconds in product(enumerate(EPOCHS, 70), SECONDS):
    for _ in range(REPEATS[seconds]):
        seed += 1
        field = make_field(columns=COLUMNS, stars=None if seed % 2 else 0, seed=seed)
        options = {"date": date, "strength": true, "sky": sky, "exposure_time": seconds}
        simulated = simulate_exposure(
            field,
            columns=COLUMNS,
            pipeline=True,
            psf=psf,
            seed=seed,
            detector_seed=detector,
            **options,
        )
        inspection = inspect_exposure(simulated.exposure, strength=true)
        found = inspection.strength
        results[seconds].append((found.value / true - 1, found.error / true, inspection.verdict))

for seconds, rows in results.items():
    misses, errors, verdicts = (np.array(column) for column in zip(*rows, strict=True))
    counts = ", ".join(f"{np.sum(verdicts == each)} {each}" for each in ("pass", "fail"))
    print(
        f"{seconds:>5} s: {len(rows)} frames, mean {misses.mean():+.1%} +- "
        f"{misses.std(ddof=1) / len(rows) ** 0.5:.1%}, scatter {misses.std(ddof=1):.1%}, stated "
        f"error {np.median(errors):.1%}; {counts}"
    )
pulls = np.array([abs(miss / error) for rows in results.values() for miss, error, _ in rows])
print(*(f"within {n} sigma: {np.mean(pulls < n):.0%}" for n in (1, 2)), sep=", ")
