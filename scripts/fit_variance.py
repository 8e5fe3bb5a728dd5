"""Fit the weights of acscte/engine/_variance.py to the independent simulation.

    python scripts/fit_variance.py

It prints the weights to paste there, and the spreads that they leave. The manual's
figures come from other frames than these.
"""

from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import least_squares

from acscte import TrapModel, correct_parallel_cte, describe_readout, engine
from acscte.simulation import make_field, simulate_exposure

DATES, SKIES = (55105, 60676), (2, 15, 30, 50, 100, 400)
ROWS = (slice(100, 500), slice(800, 1200), slice(1648, 2048))
TERMS, SAMPLE, SEED = 6, 4000, 901
TRAPS = TrapModel.read("wfc").parallel


def groups(simulated, light, mitigation):
    """Yield the squared errors, plain variances and terms of each kind of pixel."""
    ccd, scene = simulated.exposure.chips[2], simulated.scene[2].data
    fixed = correct_parallel_cte(ccd, noise_mitigation=mitigation, readout_cosmic_rays="none")
    image, change = ccd.data + np.float32(ccd.meta["MEANDARK"]), fixed.data - ccd.data
    transfer = engine.plan_transfer(image, TRAPS, date=ccd.meta["EXPSTART"])
    method = engine.Method(read_noise=describe_readout(ccd)[0].read_noise)
    constant, *terms = (
        engine.added_variance(image, change, transfer, method, weights)
        for weights in np.eye(TERMS + 1, TERMS, -1)
    )
    stack = np.array(
        [(fixed.data - scene) ** 2, ccd.uncertainty.array**2, constant, *(terms - constant)]
    )
    # A faint warm pixel can be smeared beyond recognition, and no error bar knows it.
    dark = scene - light
    is_cool = dark < np.median(dark) + 1
    behind = maximum_filter1d(light, 21, axis=0, origin=10) > 100
    kinds = [(light < 5) & ~behind, (light < 5) & behind]
    kinds += [(light > low) & (light <= high) for low, high in ((10, 50), (50, 300), (300, 6e4))]
    for rows, kind in product(ROWS, kinds):
        pixels = stack[:, rows][:, (kind & is_cool)[rows]]
        yield (np.random.default_rng(SEED).permutation(pixels, axis=1)[:, :SAMPLE].astype(float))


def spreads(weights, data):
    """Return each group's spread of error / uncertainty, by rms and by mean size."""
    rows = []
    for errors, plain, constant, *terms in data:
        squares = errors / np.maximum(plain + constant + weights @ np.array(terms), plain / 4)
        rows.append([np.mean(squares) ** 0.5, np.mean(squares**0.5) * (np.pi / 2) ** 0.5])
    return np.ravel(rows)


def misfit(weights, data):
    logs = np.log(spreads(weights, data))
    return np.r_[logs * (1 + (logs / 0.12) ** 2), 0.01 * weights]  # Outliers weigh most.


if __name__ == "__main__":
    field = make_field(columns=400, stars=2500, rates=(0.3, 300), seed=SEED)
    common = {"columns": 400, "exposure_time": 300, "cosmic_rays": 0, "serial": False}
    seeds = {"seed": SEED, "detector_seed": SEED}
    stars = simulate_exposure(field, sky=0, warm_fraction=0, **common).scene[2].data
    frames = [
        simulate_exposure(field, date=date, sky=sky, **common, **seeds)
        for date, sky in product(DATES, SKIES)
    ]
    for name in ("adaptive", "paper", "calacs", "none"):
        data = [group for frame in frames for group in groups(frame, stars, name)]
        best = least_squares(misfit, np.ones(TERMS), bounds=(0, np.inf), args=(data,)).x
        left = spreads(best, data)
        print(f'"{name}": {tuple(best.round(3).tolist())},', end="")
        print(f"  # spreads from {left.min():.2f} to {left.max():.2f}")
