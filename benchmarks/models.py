"""correct_cte with each built-in model, against that of release 0.2.0 with its shorter trails."""

import warnings
from functools import partial

from acscte import AcscteWarning, correct_cte
from acscte.simulation import simulate_exposure

from .measure import median_times


def run(bench):
    warnings.filterwarnings("ignore", "The model .* rests on data", AcscteWarning)
    for name in ("wfc", "uvis", "stis"):
        for date in ("2012-06-01", "2018-06-01", "2025-06-01"):
            options = {"columns": 1024, "date": date, "exposure_time": 500, "sky": 50}
            ccd, *_ = simulate_exposure(model=name, **options).exposure.chips.values()
            steps = [partial(correct_cte, ccd, model=each) for each in (name, f"{name}-0.2")]
            now, before = median_times(*steps, repeats=15)
            bench.report(f"{name} / {name}-0.2, {date}", now / before, at_most=1.1)
