"""Calibrate on darks of the independent simulator, and compare with the traps put in.

python scripts/calibration_recovery.py
"""

import numpy as np

from acscte import TrapModel, Traps
from acscte.calibration import find_warm_pixels, fit_traps, stack_darks
from acscte.simulation import simulate_exposure

CHARGE, LAGS = np.geomspace(5, 1e5, 25), np.arange(1, 101)
MODELS = {
    "power law, two exponentials": (
        1.6 * CHARGE**-0.38,
        np.exp(-LAGS / 1.5) + 0.12 * np.exp(-LAGS / 14),
    ),
    "flat core, power-law release": (0.5 / (1 + CHARGE / 150) ** 0.6, LAGS**-1.2 * (LAGS < 50)),
    "dense, one exponential": (4 * CHARGE**-0.45, np.exp(-LAGS / 5)),
    "shallow, slow": (1.2 / (1 + CHARGE / 30) ** 0.4, np.exp(-LAGS / 2) + 0.2 * np.exp(-LAGS / 25)),
}
SHOWN = np.array([100, 300, 1000, 3000, 10000, 30000])


def recover(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the relative errors at the charges shown, and each node's miss in sigma."""
    seed, (density, profile) = list(MODELS).index(name), MODELS[name]
    true = Traps(charge=CHARGE, trap_density=density, release_profile=profile)
    options = {"dark": True, "columns": 512, "exposure_time": 1000, "detector_seed": 50 + seed}
    model = TrapModel(name=name, parallel=true)
    darks = [
        simulate_exposure(model=model, seed=500 + 10 * seed + n, **options).exposure
        for n in range(8)
    ]
    stack, peaks = stack_darks(darks)
    fit = fit_traps(stack, find_warm_pixels(stack, peaks))
    nodes = fit.density[fit.density["constrained"]]
    misses = nodes["cumulative_traps"] - true.cumulative_traps(nodes["charge"])
    errors = fit.traps.cumulative_traps(SHOWN) / true.cumulative_traps(SHOWN) - 1
    return errors, np.abs(misses / nodes["cumulative_traps_error"])


if __name__ == "__main__":
    pulls = []
    print(f"Error of the cumulative trap count at {SHOWN.tolist()} e-")
    for name in MODELS:
        errors, misses = recover(name)
        print(f"{name:<30}", *(f"{error:+7.1%}" for error in errors), flush=True)
        pulls.extend(misses)
    shares = (f"within {n} sigma: {np.mean(np.array(pulls) < n):.0%}" for n in (1, 2))
    print(*shares, f"of {len(pulls)} nodes")
