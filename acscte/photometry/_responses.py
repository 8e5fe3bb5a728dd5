"""How the pixels that are read around each star respond to its flux and its position."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import engine
from .._core.types import Floats, Indices
from ..detector import slices_of
from ..observation import Chip
from ..psf import PsfTable
from ..steps import ChargeMap
from ._forward import StampReadout

#: A star's stamp, counted away from the register. Its rows reach into the trail.
ROWS, COLUMNS = np.arange(-3, 15), np.arange(-2, 3)
IS_BOX = (np.abs(ROWS[:, None]) <= 2) & (np.abs(COLUMNS) <= 2)
# The rows before those, which decide how full the traps are.
_LEAD_IN = 20
_STEP, _FLUX_STEP = 0.05, 20.0
_STARS_AT_ONCE = 1000


class Responses(NamedTuple):
    """For each star and each pixel of its stamp."""

    #: The pixel's place in the flattened image; -1 off it.
    pixel: Indices
    #: The derivatives by the flux, and by x and y if those are fitted.
    slopes: Floats
    #: What the shot noise adds to the mean readout, by keeping traps above the sky part filled.
    noise_effect: Floats
    #: For each star, the fraction of its charge in 5 x 5 pixels that traps take.
    lost: Floats


def responses(
    chip: Chip,
    scene: engine.Image,
    charge_map: ChargeMap,
    psf: PsfTable,
    stars: Floats,
    *,
    is_fixed: bool,
    pairs: int,
) -> Responses:
    """Linearise the readout of the charge in ``scene``, which holds the ``stars`` (flux, x, y).

    Their fluxes and the slopes are in calibrated electrons. It is averaged over so many ``pairs``
    of draws of the shot noise.
    """
    size, settings = len(ROWS) * len(COLUMNS), chip.settings
    found = Responses(
        np.full((len(stars), size), -1),
        np.zeros((len(stars), size, 1 if is_fixed else 3), np.float32),
        np.zeros((len(stars), size), np.float32),
        np.zeros(len(stars), np.float32),
    )
    x, y = np.rint(stars[:, 1:]).astype(int).T
    for readout in chip.frame.readouts:
        rows, columns = slices_of(readout.section, scene.shape)
        own = (x >= columns.start) & (x < columns.stop) & (y >= rows.start) & (y < rows.stop)
        traps = settings.model.traps("parallel", readout.name)
        if passes := settings.options["passes"] or settings.overrides.get("passes"):
            traps = traps.replace(passes=passes)
        reader = StampReadout(traps, chip.frame.date, settings.strength, settings.threads)
        away = 1 if readout.register == "bottom" else -1
        offsets = away * np.arange(ROWS[0] - _LEAD_IN, ROWS[-1] + 1)
        for some in np.array_split(np.flatnonzero(own), own.sum() // _STARS_AT_ONCE + 1):
            if not len(some):
                continue
            j, i = y[some, None] + offsets, x[some, None] + COLUMNS
            inside = ((j >= rows.start) & (j < rows.stop))[..., None]
            inside = inside & ((i >= 0) & (i < scene.shape[1]))[:, None]
            pixel = j.clip(rows.start, rows.stop - 1)[..., None] * scene.shape[1]
            pixel = pixel + i.clip(0, scene.shape[1] - 1)[:, None]
            found.pixel[some] = np.where(inside, pixel, -1)[:, _LEAD_IN:].reshape(len(some), -1)
            transfers = chip.geometry(x[some] * 1.0, y[some] * 1.0)["transfers"]
            dx, dy = i - stars[some, 1:2], j - stars[some, 2:]
            moves = [(0, 0)] + [(_STEP, 0), (0, _STEP)] * (not is_fixed)
            response = charge_map.response_at(pixel)
            lights = [psf.at(some, dx - right, dy - up) * response for right, up in moves]
            stamps = scene.ravel()[pixel], stars[some, 0], lights
            slopes, found.noise_effect[some], found.lost[some] = _of_stamps(
                partial(reader.trailed, transfers=transfers), *stamps, int(some[0]), pairs
            )
            found.slopes[some] = slopes / response[:, _LEAD_IN:].reshape(len(some), -1, 1)
    return found


def _of_stamps(
    trailed: Callable[[Floats], Floats],
    scene: Floats,
    flux: Floats,
    lights: Sequence[Floats],
    seed: int,
    pairs: int,
) -> tuple[Floats, Floats, Floats]:
    light, *moved = lights
    flux = flux.clip(0).astype(np.float32)[:, None, None]
    step = _FLUX_STEP + np.float32(0.02) * flux
    draws = np.random.default_rng(seed).standard_normal((pairs, *scene.shape), np.float32)
    # Draws of opposite sign cancel all but the effect that is wanted.
    draws[:, :, 0] = 0
    noisy = scene + np.concatenate([draws, -draws]) * np.sqrt(scene.clip(0))
    shifted = [scene + (flux + _FLUX_STEP) * (each - light) for each in moved]
    stamps = np.array([*noisy, *(noisy + step * light), scene, scene - flux * light, *shifted])
    seen = trailed(stamps.transpose(2, 1, 0, 3))[_LEAD_IN:].transpose(2, 1, 0, 3)
    count = len(noisy)
    mean, brighter = seen[:count].mean(axis=0), seen[count : 2 * count].mean(axis=0)
    smooth, starless, *shifted = seen[2 * count :]
    kept, given = (
        each[:, IS_BOX].sum(1) for each in (mean - starless, (flux * light)[:, _LEAD_IN:])
    )
    slopes = [(brighter - mean) / step, *((each - smooth) / _STEP for each in shifted)]
    return (
        np.stack(slopes, axis=-1).reshape(len(scene), -1, len(slopes)),
        (mean - smooth).reshape(len(scene), -1),
        1 - kept / given.clip(1),
    )
