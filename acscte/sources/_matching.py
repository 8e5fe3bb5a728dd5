"""The places in one exposure of the sources in another."""

from itertools import product

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from .._core.types import Floats, Mask
from ..observation import Observation, on_best_chips
from ._finding import isolated_sources

_VOTERS = 300
_FEWEST_VOTES = 8
#: How far a WCS may be off, in pixels.
POINTING_ERROR = 30


def has_sky_wcs(observation: Observation) -> bool:
    """Say whether every chip has celestial coordinates."""
    return all(chip.footprint.wcs for chip in observation.chips.values())


def located(
    places: Table, origin: Observation, found: Table, target: Observation, *, by_wcs: bool
) -> tuple[Mask, Table]:
    """Return which rows of ``places`` fall on ``target``, and their chip, x and y there.

    ``found`` lists the sources of ``target``. They give the offset between the
    exposures, or what is left of it after the WCS.
    """
    pixels = {number: np.full((len(places), 2), np.nan) for number in target.chips}
    for source, chip in product(origin.chips.values(), target.chips.values()):
        rows = np.flatnonzero(places["chip"] == source.number)
        xy = np.column_stack([places["x"][rows], places["y"][rows]])
        if by_wcs:
            xy = chip.footprint.from_sky(source.footprint.to_sky(xy))
        own = isolated_sources(found[found["chip"] == chip.number])
        offset = voted_offset(
            xy, np.column_stack([own["x"], own["y"]]), POINTING_ERROR if by_wcs else np.inf
        )
        if offset is not None or by_wcs:
            pixels[chip.number][rows] = xy + (0 if offset is None else offset)
    chips, xy = on_best_chips(target.footprints, pixels)
    result = Table({"chip": chips, "x": xy[:, 0], "y": xy[:, 1]})
    is_there = np.isfinite(result["x"])
    return is_there, result[is_there]


def voted_offset(predicted: Floats, found: Floats, farthest: float) -> Floats | None:
    """Return the offset that most pairs agree on, or None. Both lists start bright."""
    predicted = predicted[np.isfinite(predicted).all(axis=1)]
    count = _VOTERS if np.isinf(farthest) else 5 * _VOTERS
    offsets = (found[None, :count] - predicted[:count, None]).reshape(-1, 2)
    offsets = offsets[np.abs(offsets).max(axis=1) < farthest]
    if len(offsets) < _FEWEST_VOTES:
        return None
    votes = KDTree(offsets).query_ball_point(offsets, 1.0, return_length=True)
    is_near = np.hypot(*(offsets - offsets[votes.argmax()]).T) < 1.5
    # In a sparse field most pairs are true ones, so only the others show what chance gives.
    by_chance = 1 if is_near.all() else np.median(votes[~is_near])
    if votes.max() < _FEWEST_VOTES + 4 * by_chance:
        return None
    return np.median(offsets[is_near], axis=0)


def pixel_areas(observation: Observation, places: Table) -> Floats:
    """Return the sky area of each place's pixel, which differs by 10% across ACS/WFC."""
    areas = np.ones(len(places))
    for number, chip in observation.chips.items():
        if (own := places["chip"] == number).any():
            areas[own] = chip.footprint.areas(np.column_stack([places["x"], places["y"]])[own])
    return areas
