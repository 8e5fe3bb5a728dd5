"""How often acscte validate galaxies passes or fails samples of several sizes.

python scripts/galaxy_verdicts.py
"""

from collections import Counter

import numpy as np
from astropy import units as u

from acscte.simulation import make_field, simulate_exposure
from acscte.validation._galaxies.observed import survey
from acscte.validation._galaxies.sample import AFTER, BEFORE
from acscte.validation._galaxies.trends import _JUDGED_BIN, _row, _usable
from acscte.validation._galaxies.verdict import judged

SIZES = (150, 1000, 3000, 6000)
SAMPLES = 400
SECONDS = 300
GALAXIES = 9000


def exposure(seed, strength):
    """Return an FLT of 2025 with disks of 700 to 4,000 e-, whose axis ratios are 0.3 to 1."""
    field = make_field(stars=1000, galaxies=GALAXIES, seed=seed)
    random = np.random.default_rng(seed)
    is_galaxy = field["kind"] == "galaxy"
    flux = 1 / random.uniform(1 / 4000, 1 / 700, GALAXIES)
    field["rate"][is_galaxy] = flux / SECONDS * u.electron / u.s
    field["radius"][is_galaxy] = random.uniform(1.5, 3, GALAXIES)
    field["ellipticity"][is_galaxy] = random.uniform(0, 0.7, GALAXIES)
    settings = {"date": "2025-01-01", "sky": 20, "exposure_time": SECONDS, "pipeline": True}
    return simulate_exposure(field, strength=strength, seed=seed, **settings).exposure


def report(name, sample, version):
    """Print the verdicts on samples that are drawn with replacement, as if from other skies."""
    random = np.random.default_rng(0)
    whole = _row("e1", _JUDGED_BIN, sample)
    print(f"{name}: {whole[version]:+.3f} +- {whole[f'{version}_error']:.3f}, {len(sample):,}")
    for size in SIZES:
        rows = []
        for _ in range(SAMPLES):
            drawn = sample.chosen(random.integers(len(sample), size=size))
            drawn.patch[:] = np.arange(size)
            rows.append(_row("e1", _JUDGED_BIN, _usable(drawn)))
        errors = [row[f"{version}_error"] for row in rows]
        verdicts = Counter(
            judged(row[version], error)["verdict"] for row, error in zip(rows, errors, strict=True)
        )
        shares = ", ".join(f"{count / SAMPLES:.1%} {word}" for word, count in verdicts.items())
        print(f"  {size:>5} galaxies, error {np.median(errors):.3f}: {shares}", flush=True)


def measured(strength):
    exposures = [exposure(seed, strength) for seed in range(3)]
    return survey(exposures, None, {"strength": strength}).sample.in_bin(_JUDGED_BIN)


if __name__ == "__main__":
    trailed = measured(1)
    report("Uncorrected", trailed, BEFORE)
    report("Default", trailed, AFTER)
    report("No trails", measured(0), AFTER)
