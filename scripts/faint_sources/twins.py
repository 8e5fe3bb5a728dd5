"""The mean errors of faint sources, the noise, and false detections, on the far rows.

    python -m scripts.faint_sources.twins [--years 2026] [--skies 15 30] [--psf real] [--seconds 0]

``--seconds`` sets the number of warm pixels and cosmic rays. With ``--arcticpy PYTHON``, an
interpreter that has arcticpy 2.6 trails the frames, and the model is fitted to its darks.
"""

import argparse
from functools import partial
from itertools import product

import numpy as np
from astropy.nddata import CCDData
from scipy.ndimage import gaussian_filter, maximum_filter

from acscte import Readout, correct_cte
from acscte.simulation import _defects, simulate_readout

from . import arctic
from .sources import CELL, galaxy, psf_named, star

READ_NOISE = 4.3
ROWS_OF_CELLS = 8
# The sources meet 1,680 to 2,010 transfers.
OFFSET = 2048 - (ROWS_OF_CELLS + 1) * CELL[0]
SHAPES = 16
# Electrons, and the number of cells side by side.
STARS = {100: 320, 250: 160, 500: 64, 2000: 16}
# Half-light radius and signal-to-noise ratio.
GALAXIES = {(1.3, 10): 80, (2, 10): 80, (4, 10): 80, (2, 30): 32}
SKY_COLUMNS = 1024
AMPLIFIER_COLUMNS = 85 * CELL[1]


def kinds_of_source(psf, noise, random):
    """Return, by name, a row of sources of each kind."""
    makers = {f"star {flux} e-": (partial(star, psf, flux), n) for flux, n in STARS.items()}
    for (radius, ratio), n in GALAXIES.items():
        makers[f"galaxy r {radius} S/N {ratio}"] = partial(galaxy, psf, radius, ratio * noise), n
    return {
        name: [make(random) for _ in range(SHAPES)] * (count // SHAPES)
        for name, (make, count) in makers.items()
    }


def staggered(image, sign):
    """Move each row of cells sideways, so that few sources share a column's traps."""
    rows = np.split(image, ROWS_OF_CELLS)
    return np.vstack([np.roll(each, sign * 5 * n, axis=1) for n, each in enumerate(rows)])


def exposed(kinds, sky, seconds, random):
    """Return the charge of all sources, then of empty sky; and that of the defects alone."""
    parts = [
        staggered(np.tile(np.hstack([each.light for each in row]), (ROWS_OF_CELLS, 1)), 1)
        for row in kinds.values()
    ]
    light = np.pad(np.hstack(parts), ((CELL[0], 0), (0, SKY_COLUMNS)))
    rates = _defects.dark_rates(light.shape, 0.02, random)
    defects = random.poisson(seconds * (rates - rates.min()))
    count = int(seconds * _defects.COSMIC_RAY_RATE * light.size)
    hits = _defects.cosmic_ray_hits(random.random(count) * len(light), light.shape, random)
    np.add.at(defects, (hits["row"], hits["column"]), hits["charge"])
    return (random.poisson(light + sky) + defects).astype(float), defects


def biases(error, kinds):
    """Yield each kind's three mean errors, and their uncertainties."""
    error = error[CELL[0] :]
    # Any photometry takes off the sky.
    error = error - error[:, -SKY_COLUMNS:].mean(axis=1, keepdims=True)
    start = 0
    for name, row in kinds.items():
        part = staggered(error[:, start : start + len(row) * CELL[1]], -1)
        start += part.shape[1]
        cells = part.reshape(ROWS_OF_CELLS, CELL[0], len(row), CELL[1])
        values = np.einsum("cjni,nmji->cnm", cells, [each.meters for each in row]).reshape(-1, 3)
        yield name, values.mean(axis=0), values.std(axis=0) / len(values) ** 0.5


def on_sky(image, twin, defects):
    """Return a line on the noise, over the twin's, and on false detections.

    Clean sky has no defect of 30 e- within 2 columns, 2 rows ahead or 20 behind. A detection is a
    peak under a PSF, of over 4 times the image's noise there, more than 2 pixels from any defect.
    """
    image, twin, defects = (each[CELL[0] :, -SKY_COLUMNS:] for each in (image, twin, defects))
    is_beside = maximum_filter(defects > 30, (23, 5), origin=(9, 0))
    places = (~is_beside & (defects == 0), is_beside & (defects == 0))
    clean, beside = (image[own].std() / twin[own].std() if own.any() else np.nan for own in places)
    is_empty = ~maximum_filter(defects > 10, 5)
    spreads = []
    false = []
    for each in (image, twin):
        smooth = gaussian_filter(each - each[is_empty].mean(), 0.9)
        spreads.append(smooth[is_empty].std())
        is_peak = (smooth == maximum_filter(smooth, 3)) & (smooth > 4 * spreads[-1])
        false.append(1e6 * is_peak[is_empty].mean())
    return (
        f"noise {clean:.2f}, beside defects {beside:.2f}, "
        f"under a PSF {spreads[0] / spreads[1]:.2f}; "
        f"false detections per million pixels {false[0]:.0f}, twin {false[1]:.0f}"
    )


def amplifiers(image):
    """Cut an image into parts that are as wide as an amplifier's."""
    parts = np.hsplit(image, range(AMPLIFIER_COLUMNS, image.shape[1], AMPLIFIER_COLUMNS))
    return [CCDData(part, unit="electron") for part in parts]


def simulated_readout(charge, date, seed):
    where = {"readout": Readout(parallel_offset=OFFSET), "date": date}
    parts = enumerate(amplifiers(charge), 100 * seed)
    return np.hstack([simulate_readout(p, seed=n, detector_seed=n, **where).data for n, p in parts])


def corrected(image, **options):
    return np.hstack([correct_cte(part, **options).data for part in amplifiers(image)])


def measure(year, sky, arguments):
    seed = arguments.seed + 1000 * year + sky
    random = np.random.default_rng(seed)
    date = f"{year}-07-01"
    kinds = kinds_of_source(psf_named(arguments.psf), np.hypot(sky**0.5, READ_NOISE), random)
    charge, defects = exposed(kinds, sky, arguments.seconds, random)
    options = {"readout": Readout(parallel_offset=OFFSET, read_noise=READ_NOISE), "date": date}
    if arguments.arcticpy:
        read = arctic.trailed(charge, arguments.arcticpy, date, OFFSET)
        options |= {"model": arctic.fitted_model(arguments.arcticpy, date), "serial": False}
    else:
        read = simulated_readout(charge, date, seed)
    noise = random.normal(0, READ_NOISE, charge.shape)
    for method in arguments.methods:
        # The mean over opposite read noises has the same bias, and less scatter.
        fixed = [corrected(read + n, noise_mitigation=method, **options) for n in (noise, -noise)]
        print(f"{year}, sky {sky}, {method}: {on_sky(fixed[0], charge + noise, defects)}")
        for name, means, errors in biases((fixed[0] + fixed[1]) / 2 - charge, kinds):
            columns = (
                f"{mean:+.3f} +- {each:.3f}" for mean, each in zip(means, errors, strict=True)
            )
            print(f"  {name:22}", *columns, sep="   ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, nargs="+", default=[2012, 2019, 2026])
    parser.add_argument("--skies", type=int, nargs="+", default=[15, 25, 50, 150])
    parser.add_argument("--methods", nargs="+", default=["adaptive", "unbiased"])
    parser.add_argument("--psf", choices=["real", "gaussian", "moffat"], default="real")
    parser.add_argument("--seconds", type=float, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--arcticpy", metavar="PYTHON")
    arguments = parser.parse_args()
    print("Stars: PSF flux, aperture flux, position. Galaxies: flux, size, e1.")
    for year, sky in product(arguments.years, arguments.skies):
        measure(year, sky, arguments)


if __name__ == "__main__":
    main()
