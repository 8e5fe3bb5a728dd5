"""How the pixels that are read around each star respond to its flux and its position."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import engine
from .._core.types import Array, Floats, Indices, Mask
from ..detector import Readout, slices_of
from ..observation import Chip
from ..psf import PsfTable
from ..sources import Stars
from ._forward import StampReadout

# A star's stamp reaches so many rows into the trail, beyond its box.
_TRAIL_ROWS = 12
# So many rows before the stamp are read out too, since they decide how full the traps are.
_LEAD_IN = 20
# The steps of the derivatives: in pixels; and in electrons, plus a fraction of the flux.
_POSITION_STEP = 0.05
_FLUX_STEP = 20.0
_FLUX_STEP_FRACTION = np.float32(0.02)
# The slopes are averaged over this many pairs of draws of the shot noise.
_NOISE_PAIRS = 3
_STARS_AT_ONCE = 1000


class Stamp(NamedTuple):
    """The pixels that are fitted, counted from a star's centre and away from the register."""

    #: The pixels on each side of the centre.
    half: int

    @property
    def rows(self) -> Indices:
        return np.arange(-self.half - 1, self.half + _TRAIL_ROWS + 1)

    @property
    def columns(self) -> Indices:
        return np.arange(-self.half, self.half + 1)

    def is_within(self, pixels: int) -> Mask:
        """Return the square that reaches so far from the centre, as (row, column)."""
        return (np.abs(self.rows[:, None]) <= pixels) & (np.abs(self.columns) <= pixels)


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

    def with_noise_effect(self, trailed: Floats) -> Floats:
        """Return the mean readout of a noisy image, given that of the image without noise."""
        mean = trailed.copy()
        is_on_image = self.pixel >= 0
        mean.ravel()[self.pixel[is_on_image]] += self.noise_effect[is_on_image]
        return mean


def responses(
    chip: Chip,
    scene: engine.Image,
    psf: PsfTable,
    stars: Stars,
    stamp: Stamp,
    *,
    is_fixed: bool,
    is_rough: bool,
) -> Responses:
    """Linearise the readout of the charge in ``scene``, which holds the ``stars``.

    The slopes are in calibrated electrons, like the fluxes. Rough ones are good enough to bring
    a fit close, but not for its last step or its errors.
    """
    size = len(stamp.rows) * len(stamp.columns)
    moves = [] if is_fixed else [(_POSITION_STEP, 0), (0, _POSITION_STEP)]
    found = Responses(
        pixel=np.full((len(stars), size), -1),
        slopes=np.zeros((len(stars), size, 1 + len(moves)), np.float32),
        noise_effect=np.zeros((len(stars), size), np.float32),
        lost=np.zeros(len(stars), np.float32),
    )
    for readout in chip.frame.readouts:
        reader = replace(_stamp_reader(chip, readout), is_rough=is_rough)
        for batch in _batches(stars, readout, scene.shape):
            row = stars.row[batch]
            column = stars.column[batch]
            stamps = _StampPixels.around(row, column, stamp, readout, scene.shape)
            dx = stamps.columns - stars.x[batch, None]
            dy = stamps.rows - stars.y[batch, None]
            response = chip.charge_map.response_at(stamps.nearest)
            # A full pixel takes no more of a star's light.
            collected = np.where(chip.is_saturated.ravel()[stamps.nearest], 0, response)
            transfers = chip.geometry(column.astype(float), row.astype(float))["transfers"]
            slopes, noise_effect, lost = _linearise(
                partial(reader.trailed, transfers=transfers),
                scene.ravel()[stamps.nearest],
                stars.flux[batch],
                psf.at(batch, dx, dy) * collected,
                [psf.at(batch, dx - right, dy - up) * collected for right, up in moves],
                is_box=stamp.is_within(2),
                seed=int(batch[0]),
                noise_pairs=1 if is_rough else _NOISE_PAIRS,
            )
            found.pixel[batch] = _as_fitted(np.where(stamps.is_inside, stamps.nearest, -1))
            found.slopes[batch] = slopes / _as_fitted(response)[..., None]
            found.noise_effect[batch] = noise_effect
            found.lost[batch] = lost
    return found


def _stamp_reader(chip: Chip, readout: Readout) -> StampReadout:
    settings = chip.settings
    traps = settings.model.traps("parallel", readout.name)
    if passes := settings.options["passes"] or settings.overrides.get("passes"):
        traps = traps.replace(passes=passes)
    return StampReadout(traps, chip.frame.date, settings.strength, settings.threads)


def _batches(stars: Stars, readout: Readout, shape: tuple[int, ...]) -> list[Indices]:
    """Return the stars of one amplifier, in groups that are small enough to read out at once."""
    rows, columns = slices_of(readout.section, shape)
    in_rows = (stars.row >= rows.start) & (stars.row < rows.stop)
    in_columns = (stars.column >= columns.start) & (stars.column < columns.stop)
    own = np.flatnonzero(in_rows & in_columns)
    return np.array_split(own, len(own) // _STARS_AT_ONCE + 1) if len(own) else []


class _StampPixels(NamedTuple):
    """Where the stamps of some stars lie, with their lead-in."""

    #: For each star.
    rows: Indices
    columns: Indices
    #: For each star, row and column: the nearest pixel of the flattened image, and whether that is
    #: the pixel itself.
    nearest: Indices
    is_inside: Mask

    @classmethod
    def around(
        cls, row: Indices, column: Indices, stamp: Stamp, readout: Readout, shape: tuple[int, ...]
    ) -> "_StampPixels":
        away = 1 if readout.register == "bottom" else -1
        rows = row[:, None] + away * np.arange(stamp.rows[0] - _LEAD_IN, stamp.rows[-1] + 1)
        columns = column[:, None] + stamp.columns
        read_rows, _ = slices_of(readout.section, shape)
        width = shape[1]
        nearest_rows = rows.clip(read_rows.start, read_rows.stop - 1)
        nearest_columns = columns.clip(0, width - 1)
        nearest = nearest_rows[:, :, None] * width + nearest_columns[:, None, :]
        is_inside = (rows == nearest_rows)[:, :, None] & (columns == nearest_columns)[:, None, :]
        return cls(rows, columns, nearest, is_inside)


def _as_fitted(stamps: Array) -> Array:
    """Drop the lead-in of stamps (star, row, column), and flatten each."""
    return stamps[:, _LEAD_IN:].reshape(len(stamps), -1)


def _linearise(
    read_out: Callable[[Floats], Floats],
    scene: Floats,
    flux: Floats,
    psf: Floats,
    moved_psfs: Sequence[Floats],
    *,
    is_box: Mask,
    seed: int,
    noise_pairs: int,
) -> tuple[Floats, Floats, Floats]:
    """Return the slopes, the noise effect and the lost fraction of stamps (star, row, column)."""
    flux = flux.clip(0).astype(np.float32)[:, None, None]
    flux_step = _FLUX_STEP + _FLUX_STEP_FRACTION * flux
    noisy = _with_shot_noise(scene, noise_pairs, seed)
    # A star without flux would not respond to a move at all, so it is given a little.
    moved = [scene + (flux + _FLUX_STEP) * (each - psf) for each in moved_psfs]
    versions = np.array([*noisy, *(noisy + flux_step * psf), scene, scene - flux * psf, *moved])

    # The engine takes the rows first, and reads all versions in one call.
    read = read_out(versions.transpose(2, 1, 0, 3))[_LEAD_IN:].transpose(2, 1, 0, 3)
    draws = len(noisy)
    mean = read[:draws].mean(axis=0)
    brighter = read[draws : 2 * draws].mean(axis=0)
    without_noise, without_star, *after_moves = read[2 * draws :]

    by_flux = (brighter - mean) / flux_step
    by_position = [(each - without_noise) / _POSITION_STEP for each in after_moves]
    slopes = np.stack([by_flux, *by_position], axis=-1)
    kept = (mean - without_star)[:, is_box].sum(axis=1)
    given = (flux * psf)[:, _LEAD_IN:][:, is_box].sum(axis=1)
    return (
        slopes.reshape(len(scene), -1, slopes.shape[-1]),
        (mean - without_noise).reshape(len(scene), -1),
        1 - kept / given.clip(1),
    )


def _with_shot_noise(scene: Floats, pairs: int, seed: int) -> Floats:
    """Return noisy versions of stamps.

    The two of a pair have opposite noise, so their mean keeps only what traps make of it.
    """
    draws = np.random.default_rng(seed).standard_normal((pairs, *scene.shape), np.float32)
    # The first row stands for all the rows before it, so it has the mean level.
    draws[:, :, 0] = 0
    return scene + np.concatenate([draws, -draws]) * np.sqrt(scene.clip(0))
