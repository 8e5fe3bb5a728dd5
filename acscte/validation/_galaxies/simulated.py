"""The galaxies of a simulated exposure, and of its twin without trails."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import QTable

from ..._core.errors import collected_warnings
from ..._core.types import Date
from ...batch import ExposureOptions
from ...observation import observe
from ...simulation import make_field, simulate_exposure, simulated_instrument
from ...sources import GalaxyMeter
from ...steps import Options
from .sample import BEFORE, FAINTEST, TRUTH, Sample, joined, measured

#: Rows of so many transfers or more are far.
FAR = 1536
_SECONDS = 300
# In pixels. Most of the scene is sky, and a galaxy hardly fills the traps for the next.
_COLUMN_STEP = 28
_FAR_ROW_STEP = 44
# Nearer galaxies are only drawn in the figure.
_NEAR_ROW_STEP = 88
_EDGE = 16
#: The fewest columns that hold a galaxy.
NARROWEST = 2 * _EDGE + 1
_RADII = (1.5, 3.0)
_BRIGHTEST = 100
# The total flux of a usual galaxy with a signal-to-noise of 1, over the noise of a pixel.
_FLUX_OVER_NOISE = 8
_READ_NOISE = 4.2


class Scene(NamedTuple):
    """What is simulated."""

    date: Date
    sky: float
    columns: int
    seed: int


class Trial(NamedTuple):
    """The galaxies of a simulation, and what was done to them."""

    sample: Sample
    inputs: list[str]
    #: The version that is judged, and its noise mitigation.
    judged: str
    mitigation: str


def simulated_trial(scene: Scene, corrections: Mapping[str, Options | ExposureOptions]) -> Trial:
    """Simulate an exposure, and measure it after each correction. The last is to be judged."""
    judged = list(corrections)[-1]
    simulate = partial(
        simulate_exposure,
        _field(scene),
        **scene._asdict(),
        detector_seed=scene.seed,
        exposure_time=_SECONDS,
        pipeline=True,
        threads=corrections[judged].get("threads"),
    )
    trailed = simulate(strength=1).exposure
    observations = {
        name: observe(trailed, "The simulated exposure", options)
        for name, options in corrections.items()
    }
    # Without traps, the same seeds give the same photons, cosmic rays and read noise.
    twin = simulate(strength=0)
    with collected_warnings():  # They would be about a frame that the user never sees.
        untrailed = observe(twin.exposure, "", {"strength": 0, "references": "mean"})
    galaxies = twin.truth[twin.truth["kind"] == "galaxy"]
    samples = []
    for number, chip in untrailed.chips.items():
        (own,) = np.nonzero(galaxies["chip"] == number)
        x = np.asarray(galaxies["x"][own])
        y = np.asarray(galaxies["y"][own])
        # Neither the noise nor the trails have a say in which galaxies count, or in their bins.
        meter = GalaxyMeter(chip)
        true_flux = meter.sums(meter.mended(twin.scene[number].data), x, y).flux
        signal_to_noise = meter.signal_to_noise(true_flux)
        is_kept = (signal_to_noise >= FAINTEST) & meter.has_clean_core(x, y)
        images = {TRUTH: chip.before, BEFORE: observations[judged].chips[number].before}
        images |= {name: each.chips[number].after for name, each in observations.items()}
        places = x[is_kept], y[is_kept]
        samples.append(measured(meter, images, places, signal_to_noise[is_kept], own[is_kept]))
    inputs = [
        observations[judged].describe(),
        f"It has {scene.columns:,} columns of both ACS/WFC chips, with warm pixels and cosmic "
        f"rays; the seed is {scene.seed}. This tests the correction, and not how well its model "
        "fits the real detector.",
    ]
    return Trial(joined(samples), inputs, judged, observations[judged].first.header["CTEPNOIS"])


def _field(scene: Scene) -> QTable:
    """Return faint galaxies that stand apart, closest together far from the registers."""
    layout = simulated_instrument(None)[1].layout
    transfers = np.r_[
        np.arange(_NEAR_ROW_STEP / 2, FAR - _FAR_ROW_STEP, _NEAR_ROW_STEP),
        np.arange(FAR + 1, layout.rows - _EDGE, _FAR_ROW_STEP),
    ]
    rows = np.r_[transfers, layout.field_rows - 1 - transfers]
    x, y = np.meshgrid(np.arange(_EDGE, scene.columns - _EDGE, _COLUMN_STEP), rows)
    field = make_field(columns=scene.columns, stars=0, galaxies=x.size, seed=scene.seed)
    random = np.random.default_rng([9, scene.seed])
    field["x"] = x.ravel() + random.uniform(-0.5, 0.5, x.size)
    field["y"] = y.ravel() + random.uniform(-0.5, 0.5, x.size)
    field["radius"] = random.uniform(*_RADII, x.size)
    # As on the sky, the number above a flux falls about as 1 / flux.
    signal_to_noise = 1 / random.uniform(1 / _BRIGHTEST, 1 / FAINTEST, x.size)
    # A larger galaxy needs more light for the same signal-to-noise.
    spread = field["radius"] / np.mean(_RADII)
    flux = signal_to_noise * _FLUX_OVER_NOISE * spread * np.sqrt(scene.sky + _READ_NOISE**2)
    field["rate"] = flux / _SECONDS * u.electron / u.s
    return field
