"""Fit the weights of acscte/engine/_variance.py to the independent simulation.

    python scripts/fit_variance.py [propagated | single-pixel] [MITIGATION ...]

It prints the weights to paste there, and the ratios of scatter to stated error that they
leave; and those that the weights in use leave.
"""

import sys
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from acscte import TrapModel, correct_parallel_cte, describe_readout, engine
from acscte.simulation import make_field, simulate_exposure
from acscte.validation._truth import boxes_of

METHOD = sys.argv[1] if len(sys.argv) > 1 else "propagated"
SIZES, LOWEST = ((5, 10), 0) if METHOD == "propagated" else ((1,), -0.75)
EPOCHS = {55105: (2, 15, 100), 57800: (8, 30, 200), 60676: (12, 20, 50, 100, 400)}
ROWS = (slice(600, 1300), slice(1400, 2048))
COLUMNS, TERMS, MOST_BOXES, SEED = 512, 8, 500, 901
TRAPS = TrapModel.read("wfc").parallel


def layers(simulated, mitigation):
    """Return the error, the plain variance and each term, with both chips side by side."""
    chips = []
    for number, ccd in simulated.exposure.chips.items():
        turned = np.s_[:: 1 if number == 2 else -1]
        fixed = correct_parallel_cte(
            ccd, noise_mitigation=mitigation, readout_cosmic_rays="none", uncertainty_fraction=0
        )
        image = np.ascontiguousarray((ccd.data + np.float32(ccd.meta["MEANDARK"]))[turned])
        change = np.ascontiguousarray((fixed.data - ccd.data)[turned])
        transfer = engine.plan_transfer(image, TRAPS, date=ccd.meta["EXPSTART"])
        method = engine.Method(read_noise=describe_readout(ccd)[0].read_noise)
        constant, *terms = (
            engine.added_variance(image, change, slice(0, len(image)), transfer, method, weights)
            for weights in np.eye(TERMS + 1, TERMS, -1)
        )
        error, plain = fixed.data - simulated.scene[number].data, ccd.uncertainty.array**2
        chips.append([error[turned], plain[turned], constant, *(terms - constant)])
    return np.concatenate(chips, axis=2)


def groups(stack, light):
    """Yield the scatter of each kind of sum, and the pixels' terms in some of its boxes."""
    for rows, size in product(ROWS, SIZES):
        for j, i in boxes_of(light, rows, size).values():
            scatter = stack[0, j, i].sum(axis=(1, 2)).std()
            chosen = np.s_[:: -(-len(j) // MOST_BOXES)]
            yield scatter, stack[1:, j[chosen], i[chosen]].reshape(TERMS + 2, -1), size


def ratios(weights, data):
    stated = [
        np.mean(p[0] + np.maximum(p[1] + weights.astype("f4") @ p[2:], LOWEST * p[0])) * size**2
        for _, p, size in data
    ]
    return [scatter for scatter, *_ in data] / np.sqrt(stated)


def misfit(weights, data):
    logs = np.log(ratios(weights - 1, data))
    return np.r_[logs * (1 + (logs / 0.07) ** 2), 0.002 * (weights - 1)]  # Outliers weigh most.


if __name__ == "__main__":
    field = make_field(columns=COLUMNS, stars=5000, galaxies=0, rates=(1, 300), seed=SEED)
    common = {"columns": COLUMNS, "exposure_time": 200, "cosmic_rays": 0, "serial": False}
    stars = simulate_exposure(field, sky=0, warm_fraction=0, strength=0, **common).scene
    light = np.hstack([stars[2].data, stars[1].data[::-1]])
    frames = [
        simulate_exposure(
            field,
            date=date,
            sky=sky,
            warm_fraction=0.02 * (n % 2),
            seed=n,
            detector_seed=n,
            **common,
        )
        for n, (date, sky) in enumerate(((d, s) for d in EPOCHS for s in EPOCHS[d]), SEED)
    ]
    for name in sys.argv[2:] or engine.WEIGHTS[METHOD]:
        data = [group for frame in frames for group in groups(layers(frame, name), light)]
        # Offset by one, so that the relative steps are never zero.
        lowest = np.where(np.isin(range(TERMS), (3, 4)), -5, 0) + 1
        start = np.full(TERMS, 1.5)
        best = (
            least_squares(misfit, start, bounds=(lowest, np.inf), diff_step=1e-2, args=(data,)).x
            - 1
        )
        left, now = (
            np.percentile(ratios(np.array(weights), data), [0, 5, 95, 100]).round(2).tolist()
            for weights in (best, engine.WEIGHTS[METHOD][name])
        )
        print(f'"{name}": {tuple(best.round(3).tolist())},  # {left}; in use {now}', flush=True)
