"""Count warnings on ordinary simulated frames, and how many altered ones are caught.

python scripts/false_alarms.py
"""

import warnings
from collections import Counter
from itertools import product

import numpy as np
from astropy.nddata import CCDData

from acscte import correct_cte
from acscte.simulation import make_field, simulate_exposure

DATES = ("2002-06-01", "2009-10-01", "2017-01-01", "2026-01-01")
# Sky in electrons, and seconds.
DEPTHS = ((0, 0.5), (2, 10), (15, 100), (50, 500), (300, 1400))
STARS, COLUMNS = (0, 300, 20_000), 128


def warnings_of(ccd: CCDData) -> list[str]:
    """Return the start of each warning that a correction gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        correct_cte(ccd)
    return [str(each.message)[:40] for each in caught]


alarms, frames, flips, skies = Counter(), 0, Counter(), Counter()
cases = product((False, True), DATES, DEPTHS, STARS)
for seed, (pipeline, date, (sky, seconds), stars) in enumerate(cases):
    field = make_field(columns=COLUMNS, stars=stars, galaxies=3, seed=seed)
    settings = {"date": date, "sky": sky, "exposure_time": seconds, "seed": seed}
    if pipeline:  # Half are the pipeline's FLTs, some of them with a post-flash.
        settings |= {"pipeline": True, "flash": 12 * (seed % 2)}
    chips = simulate_exposure(field, columns=COLUMNS, **settings).exposure.chips
    for ccd in (chips[1], chips[2], chips[2][:512], chips[2][:1024, 32:], chips[1][-400:, :64]):
        frames += 1
        alarms.update(warnings_of(ccd))
    ccd = chips[2]
    flipped = CCDData(np.flipud(ccd.data), unit=ccd.unit, meta=ccd.meta)
    flips[date, seconds] += any("trails point" in each for each in warnings_of(flipped))
    ccd.data = ccd.data - np.median(ccd.data)
    skies[sky] += any("sky seems" in each for each in warnings_of(ccd))
print(f"Warnings on {frames} ordinary frames:", dict(alarms) or "none")
print(f"Flips caught, of {2 * len(STARS)}, at {[seconds for _, seconds in DEPTHS]} s")
for date in DATES:
    print(date, [flips[date, seconds] for _, seconds in DEPTHS])
print(f"Subtracted skies caught, of {2 * len(DATES) * len(STARS)}, by sky:", dict(skies))
