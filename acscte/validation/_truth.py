"""What only a simulation can show: errors, bias and cosmic rays against the truth."""

from collections.abc import Callable
from typing import cast

import numpy as np
from astropy import units as u
from astropy.table import QTable
from scipy.ndimage import maximum_filter

from .._core.options import METHODS, NoiseMitigation
from .._core.types import Floats, Indices
from ..simulation import Simulation, make_field
from ..sources import stamps
from ..steps import Options, correct_cte

#: `simulate_exposure` with the suite's width and seeds.
Simulate = Callable[..., Simulation]

HONEST = (0.9, 1.1)
# "unbiased" has a test of its own, on galaxies.
_FILTERS = [name for name in METHODS["noise_mitigation"] if name != "unbiased"]
_FAR = slice(1536, 2048)
# A peak holds a fifth of its star.
_STAR_PEAKS = {"faint": (50, 200), "middling": (200, 1500), "bright": (1500, 6e4)}
_FLUXES = (250, 1000)


def _versions(simulated: Simulation, options: Options) -> tuple[Floats, ...]:
    """Return the scene, the exposure, its correction and the correction's errors.

    The chips lie side by side, with their registers at row 0.
    """
    chips = simulated.exposure.chips
    fixed = {n: correct_cte(ccd, **options) for n, ccd in chips.items()}
    errors = {n: ccd.uncertainty.array for n, ccd in fixed.items()}
    scene, seen, corrected = (
        {n: ccd.data for n, ccd in each.items()} for each in (simulated.scene, chips, fixed)
    )
    return tuple(np.hstack([each[2], each[1][::-1]]) for each in (scene, seen, corrected, errors))


def boxes_of(light: Floats, rows: slice, size: int) -> dict[str, tuple[Indices, Indices]]:
    """Return the pixels of square boxes on the sky, and on stars of several brightnesses.

    ``light`` is the scene without its sky. Each entry indexes an image as (box, row, column).
    """
    inner = np.zeros(light.shape, bool)
    inner[rows] = True
    inner[:size] = inner[-size:] = inner[:, :size] = inner[:, -size:] = False
    is_peak = inner & (light == maximum_filter(light, 11))
    places = {"sky": np.zeros(light.shape, bool)}
    places["sky"][::size, ::size] = (inner & (maximum_filter(light, size) < 2))[::size, ::size]
    for name, (low, high) in _STAR_PEAKS.items():
        places[name] = is_peak & (light >= low) & (light < high)
    offsets = np.arange(size) - size // 2
    return {
        name: (j[:, None, None] + offsets[:, None], i[:, None, None] + offsets)
        for name, (j, i) in zip(places, map(np.nonzero, places.values()), strict=True)
    }


def error_spreads(
    simulate: Simulate, columns: int, epochs: dict[str, list[float]], options: Options
) -> QTable:
    """Return the scatter of sums of pixels over their stated error, in the far half of the rows."""
    field = make_field(columns=columns, stars=10 * columns, galaxies=0, rates=(2, 500), seed=7)
    plain = {"cosmic_rays": 0, "exposure_time": 100}
    rows = []
    light = _versions(
        simulate(field, sky=0, warm_fraction=0, strength=0, **plain), {"strength": 0}
    )[0]
    boxes = {size: boxes_of(light, slice(1024, 2048), size) for size in (5, 10)}
    for date, skies in epochs.items():
        for sky in skies:
            scene, _, fixed, errors = _versions(
                simulate(field, date=date, sky=sky, **plain), options
            )
            row = {"date": date, "sky": sky * u.electron}
            for size, kinds in boxes.items():
                pulls = {}
                for kind, box in kinds.items():
                    wrong, variance = (
                        each[box].sum(axis=(1, 2)) for each in (fixed - scene, errors**2)
                    )
                    # The mean is the correction's bias, which no error bar is meant to cover.
                    pulls[kind] = (wrong - wrong.mean()) / np.sqrt(variance)
                row[f"sky_{size}x{size}"] = float(pulls.pop("sky").std())
                row[f"stars_{size}x{size}"] = float(np.concatenate([*pulls.values()]).std())
            rows.append(row)
    return QTable(rows)


def noise_against_bias(
    simulate: Simulate, columns: int, date: str, skies: list[float], options: Options
) -> QTable:
    """Return each mitigation's noise growth, and the flux that it leaves faint stars."""
    x, y = (
        axis.ravel()
        for axis in np.meshgrid(np.arange(8, columns - 8, 10), np.arange(1540, 2040, 60))
    )
    field = make_field(columns=columns, stars=2 * len(x), galaxies=0)
    jitter = np.random.default_rng(0).uniform(-0.49, 0.49, (2, len(field)))
    # The far quarter of both chips, which lie 2098 rows apart.
    field["x"] = np.r_[x, x] + jitter[0]
    field["y"] = np.r_[y, 2098 + 2047 - y] + jitter[1]
    x, y = np.r_[x, x + columns], np.r_[y, y]
    flux = np.resize(_FLUXES, len(field))
    field["rate"] = flux / 100 * u.electron / u.s
    rows = []
    for sky in skies:
        # Its scene must show the warm pixels, so that they are not taken for noise.
        simulated = simulate(
            field, date=date, sky=sky, exposure_time=100, cosmic_rays=0, pipeline=False
        )
        for name in ("uncorrected", *_FILTERS):
            chosen: Options = (
                {"strength": 0}
                if name == "uncorrected"
                else {"noise_mitigation": cast(NoiseMitigation, name)}
            )
            scene, seen, fixed, _ = _versions(simulated, options | chosen)
            is_empty = ~maximum_filter(scene > np.median(scene) + 3, (41, 3), origin=(15, 0))[_FAR]
            growth = (fixed - scene)[_FAR][is_empty].std() / (seen - scene)[_FAR][
                is_empty
            ].std() - 1
            row = {"sky": sky * u.electron, "noise_mitigation": name, "noise_growth": float(growth)}
            lost, true = (
                stamps(image, x, y, 2).sum(axis=(1, 2))
                for image in (fixed - scene, scene - np.median(scene))
            )
            for each in _FLUXES:
                own = flux == each
                row[f"bias_{each}"] = lost[own].mean() / true[own].mean()
                row[f"bias_{each}_error"] = lost[own].std() / own.sum() ** 0.5 / true[own].mean()
            rows.append(row)
    return QTable(rows)


def readout_cosmic_rays(
    simulate: Simulate, columns: int, date: str, skies: list[float], options: Options
) -> QTable:
    """Return the negative trails that each treatment leaves, and its harm without such rays."""
    field = make_field(columns=columns, seed=8)
    rows = []
    for sky in skies:
        struck, clean = (
            simulate(field, date=date, sky=sky, exposure_time=30, cosmic_rays=rate)
            for rate in (5, 0)
        )
        rays = struck.truth[struck.truth["kind"] == "readout cosmic ray"]
        x = np.asarray(rays["x"] + columns * (rays["chip"] == 1), int)
        y = np.where(rays["chip"] == 1, 2047 - rays["y"], rays["y"]).astype(int)
        x, y = x[(y > 1024) & (y < 2030)], y[(y > 1024) & (y < 2030)]
        for name in METHODS["readout_cosmic_rays"][::-1]:
            chosen = options | {"readout_cosmic_rays": name}
            scene, _, fixed, _ = _versions(struck, chosen)
            trails = (fixed - scene)[y + np.arange(2, 12)[:, None], x].mean(axis=0)
            scene, _, fixed, _ = _versions(clean, chosen)
            rows.append(
                {
                    "sky": sky * u.electron,
                    "readout_cosmic_rays": name,
                    "median_trail": np.median(trails) * u.electron,
                    "deepest_tenth": np.percentile(trails, 10) * u.electron,
                    "rms_without_rays": (fixed - scene).std() * u.electron,
                }
            )
    return QTable(rows)
