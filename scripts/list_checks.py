"""How often fit_stars warns of a star list that is right, and of one that is misplaced."""

import itertools
import warnings
from collections import Counter

import numpy as np
from astropy.table import Table

from acscte.photometry import fit_stars
from acscte.psf._built_in import built_in_psf
from acscte.simulation import make_field, simulate_exposure

COLUMNS = 96
BRIGHT = 3000


def is_warned_of(ccd, stars, offset):
    listed = Table({"x": stars["x"] + offset, "y": stars["y"] + offset})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit_stars(ccd, listed, psf=built_in_psf(), fixed_positions=True)
    return any("list" in str(each.message) for each in caught)


def lists_of(stars, random):
    stars = stars[random.permutation(len(stars))]
    flux = stars["flux"].value
    return {
        "all stars": stars,
        "five of any brightness": stars[:5],
        f"one of over {BRIGHT} e-": stars[flux > BRIGHT][:1],
        "those of 100 to 400 e-": stars[(flux > 100) & (flux < 400)],
    }


tried, warned = Counter(), Counter()
settings = itertools.product(
    ("wfc", "uvis"), ("2010-01-01", "2018-01-01", "2025-01-01"), (30, 500), (100, 3000)
)
for seed, (model, date, seconds, count) in enumerate(settings):
    rates = (60 / seconds, 30000 / seconds)
    field = make_field(columns=COLUMNS, stars=count, rates=rates, seed=seed)
    frame = {"date": date, "exposure_time": seconds, "sky": 5 + seconds / 10, "seed": seed}
    made = simulate_exposure(field, columns=COLUMNS, model=model, pipeline=True, **frame)
    chip = 1 + seed // 2 % 2
    truth = made.truth[(made.truth["kind"] == "star") & (made.truth["chip"] == chip)]
    truth = truth[
        (abs(truth["x"] - COLUMNS / 2) < COLUMNS / 2 - 3) & (abs(truth["y"] - 1024) < 1020)
    ]
    for name, stars in lists_of(truth, np.random.default_rng(seed)).items():
        tried[name] += bool(len(stars))
        for offset in (0, 1) if len(stars) else ():
            warned[name, offset] += is_warned_of(made.exposure.chips[chip], stars, offset)
for name, count in tried.items():
    print(f"{name}: of {count}, {warned[name, 0]} if right and {warned[name, 1]} if counted from 1")
