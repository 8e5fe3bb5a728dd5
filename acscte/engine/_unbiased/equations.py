"""How the errors of trial scenes depend on the weights.

Each error is linear in a vector of all weights and a last element of one, which stands for the
adaptive correction. Errors are in units of the sky's noise.
"""

from collections.abc import Iterator
from functools import cache
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ..._core.compile import kernel
from ..._core.types import Floats
from .._tables import Image
from .features import GATES, SIGNALS, SPREADS, features
from .sky import sky_level, sky_noise
from .trial_readout import Conditions, Trial, mirrored_skies, trial
from .trial_sources import CELL, TrialSource, bright_sources, faint_sources

_ROWS, _COLUMNS = CELL
# So many sources are put on the same sky, which is also read out without any.
_SOURCES_ON_A_SKY = 6
# The skies have the warm pixels and cosmic rays of so many times 500 s, in turn.
_DEFECTS = (0, 0.6, 1, 1.5, 0.8, 1.2)
# Defects are rare, so a sky with them needs more columns.
_SKY_ROWS = 9 * _ROWS
_CLEAN_COLUMNS = 96
_DEFECT_COLUMNS = 128


class SourceEquations(NamedTuple):
    """Errors of the mean over the noise."""

    #: A row for each measurement of each source, in units of its tolerance.
    design: Floats
    #: That of the faint stars' flux, as a part of it.
    faint_flux: Floats


class Scatter(NamedTuple):
    """Quadratic forms for a sky without sources."""

    #: The mean square of the difference from a CCD without traps.
    error: Floats
    #: The variance, in units of that CCD's.
    noise: Floats
    #: The mean of each signal times each gate.
    mean_features: Floats


def source_equations(
    conditions: Conditions, copies: int, random: np.random.Generator
) -> SourceEquations:
    """Return the errors of all trial sources."""
    groups = [
        sources[first : first + _SOURCES_ON_A_SKY]
        for sources in (faint_sources(), bright_sources())
        for first in range(0, len(sources), _SOURCES_ON_A_SKY)
    ]
    design = []
    faint_fluxes = []
    for group, defects in zip(groups, cycle(_DEFECTS)):
        scene = _scene_of(group, copies, defects, conditions, random)
        for source, errors in zip(group, _errors_of(group, scene, conditions), strict=True):
            design.append(errors / source.tolerances[:, None])
            if source.is_faint_star:
                faint_fluxes.append(errors[0] / np.sum(source.meters[0] * source.light))
    return SourceEquations(np.vstack(design), np.mean(faint_fluxes, axis=0))


def _scene_of(
    sources: list[TrialSource],
    copies: int,
    defects: float,
    conditions: Conditions,
    random: np.random.Generator,
) -> Trial:
    """Read out columns of cells: two for the empty sky, and then two for each source.

    The second of each two has the opposite noise. The first row of cells only fills the traps.
    Taller cells get fewer ``copies``.
    """
    cells = np.array([0 * sources[0].light, *(source.light for source in sources)], np.float32)
    rows_of_cells = 1 + max(copies * _ROWS // cells.shape[1], 1)
    light = np.tile(cells * np.float32(conditions.noise), (1, rows_of_cells, 1))[:, None]
    shape = light.shape[2:]
    mirror = np.array([1, -1], np.float32)[:, None, None]
    shot_noise = np.sqrt(light) * random.standard_normal(light.shape, np.float32)
    charge = mirrored_skies(shape, conditions.sky, defects, random) + light + shot_noise * mirror
    deviates = random.standard_normal(shape, np.float32) * mirror

    def side_by_side(stack: Image) -> Image:
        return np.hstack(list(np.broadcast_to(stack, charge.shape).reshape(-1, *shape)))

    return trial(side_by_side(charge.clip(0)), side_by_side(deviates), conditions)


def _errors_of(
    sources: list[TrialSource], scene: Trial, conditions: Conditions
) -> Iterator[Floats]:
    """Yield each source's errors, less those of the sky without it."""
    rows = len(sources[0].light)
    sky = sky_level(scene.corrected[rows:, : 2 * _COLUMNS].ravel(), conditions.read_noise)
    noise = sky_noise(sky, conditions.read_noise)
    signals, gates = features(
        scene.corrected, scene.change, sky, noise, conditions.method.read_noise
    )
    width = scene.corrected.shape[1]
    copies = len(scene.corrected) // rows - 1
    sums = np.zeros((SIGNALS * GATES + 1, rows, width), np.float32)
    _sum_products(signals, gates, sums)
    adaptive_error = (scene.corrected - scene.twin)[rows:] / noise
    sums[-1] = adaptive_error.reshape(copies, rows, width).sum(axis=0)

    cells = sums.reshape(len(sums), rows, -1, 2, _COLUMNS)
    means = (cells[..., 0, :] + cells[..., 1, :]) / (2 * copies)
    for n, source in enumerate(sources, 1):
        own = (means[:, :, n] - means[:, :, 0]).reshape(len(means), -1)
        count = len(source.meters)
        # Spreading the few meters backwards is quicker than spreading the many features.
        spread = _release_matrices(rows).swapaxes(1, 2) @ source.meters[:, None]
        of_weights = spread.reshape(-1, own.shape[1]) @ own[:-1].T
        of_adaptive = source.meters.reshape(count, -1) @ own[-1]
        yield np.column_stack([of_weights.reshape(count, -1), of_adaptive])


@kernel
def _sum_products(signals: Image, gates: Image, sums: Image) -> None:
    """Sum each signal times each gate over the rows of cells, but for the first."""
    cell_rows = sums.shape[1]
    for place in range(cell_rows):
        for j in range(cell_rows + place, signals.shape[1], cell_rows):
            for s in range(SIGNALS):
                for g in range(GATES):
                    signal, gate, total = signals[s, j], gates[g, j], sums[s * GATES + g, place]
                    for i in range(len(total)):
                        total[i] += signal[i] * gate[i]


@cache
def _release_matrices(rows: int) -> Image:
    """Return, for each spread, what a row gains from each row of a cell that repeats."""
    repeated = np.tile(np.eye(rows, dtype=np.float32), (8, 1))
    gains = np.array([np.diff(spread(repeated), axis=0) for spread in SPREADS])
    return gains[:, 6 * rows - 1 : 7 * rows - 1]


def scatter_on_sky(conditions: Conditions, defects: float, random: np.random.Generator) -> Scatter:
    """Return the scatter of a sky with the defects of so many times 500 s."""
    shape = (_SKY_ROWS, _DEFECT_COLUMNS if defects else _CLEAN_COLUMNS)
    charge = mirrored_skies(shape, conditions.sky, defects, random)[0]
    scene = trial(charge, random.standard_normal(shape, np.float32), conditions)
    sky = sky_level(scene.corrected.ravel(), conditions.read_noise)
    noise = sky_noise(sky, conditions.read_noise)
    signals, gates = features(
        scene.corrected, scene.change, sky, noise, conditions.method.read_noise
    )
    products = (signals[:, None] * gates).reshape(-1, *shape)
    means = products[:, _ROWS:].mean(axis=(1, 2))
    products -= means[:, None, None]

    gains = [np.diff(spread(each), axis=0)[_ROWS - 1 :] for spread in SPREADS for each in products]
    twin = (scene.twin - sky)[_ROWS:] / noise
    adaptive = (scene.corrected - sky)[_ROWS:] / noise
    terms = np.array([*gains, adaptive - twin, adaptive]).reshape(len(gains) + 2, -1)
    form = (terms @ terms.T).astype(float) / twin.size
    of_error = np.r_[: len(gains), -2]
    of_noise = np.r_[: len(gains), -1]
    return Scatter(
        error=form[np.ix_(of_error, of_error)],
        noise=form[np.ix_(of_noise, of_noise)] / twin.var(),
        mean_features=means,
    )
