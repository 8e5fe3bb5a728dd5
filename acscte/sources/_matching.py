"""The places in one exposure of the sources in another."""

from itertools import product

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from .._core.types import Floats, Mask
from ..observation import Chip, Observation

_VOTERS = 300
_FEWEST_VOTES = 8
#: How far a WCS may be off, in pixels.
POINTING_ERROR = 30


def has_sky_wcs(observation: Observation) -> bool:
    """Say whether every chip has celestial coordinates."""
    return all(chip.ccd.wcs and chip.ccd.wcs.has_celestial for chip in observation.chips.values())


def located(
    places: Table, origin: Observation, found: Table, target: Observation, *, by_wcs: bool
) -> tuple[Mask, Table]:
    """Return which rows of ``places`` fall on ``target``, and their chip, x and y there.

    ``found`` lists the sources of ``target``. They give the offset between the
    exposures, or what is left of it after the WCS.
    """
    result = Table(
        {"chip": np.zeros(len(places), int), "x": np.nan * places["x"], "y": np.nan * places["y"]}
    )
    for source, chip in product(origin.chips.values(), target.chips.values()):
        rows = np.flatnonzero(places["chip"] == source.number)
        xy = np.column_stack([places["x"][rows], places["y"][rows]])
        if by_wcs:
            xy = from_sky(chip, source.ccd.wcs.all_pix2world(source.without_middle(xy), 0))
        own = found[(found["chip"] == chip.number) & (found["kind"] == "star")]
        own = own[np.argsort(-own["peak"])]
        offset = voted_offset(
            xy, np.column_stack([own["x"], own["y"]]), POINTING_ERROR if by_wcs else np.inf
        )
        if offset is not None or by_wcs:
            xy = xy + (0 if offset is None else offset)
            inside = is_on(chip, xy)
            result["chip"][rows[inside]] = chip.number
            result["x"][rows[inside]], result["y"][rows[inside]] = xy[inside].T
    is_there = np.isfinite(result["x"])
    return is_there, result[is_there]


def from_sky(chip: Chip, world: Floats) -> Floats:
    """Return the pixels of sky coordinates; NaN far from the chip, where distortion fails."""
    xy = np.full(np.shape(world), np.nan)
    if len(world):
        near = is_on(chip, chip.ccd.wcs.wcs_world2pix(world, 0), margin=300)
        xy[near] = chip.ccd.wcs.all_world2pix(world[near], 0, quiet=True) if near.any() else 0
    return chip.with_middle(xy)


def is_on(chip: Chip, xy: Floats, margin: float = 0.5) -> Mask:
    """Say which places are on a chip."""
    return np.all(
        ((xy > -margin) & (xy < np.subtract(chip.before.shape[::-1], 1 - margin))), axis=1
    )


def voted_offset(predicted: Floats, found: Floats, farthest: float) -> Floats | None:
    """Return the offset that most pairs agree on, or None. Both lists start bright."""
    predicted = predicted[np.isfinite(predicted).all(axis=1)]
    count = _VOTERS if np.isinf(farthest) else 5 * _VOTERS
    offsets = (found[None, :count] - predicted[:count, None]).reshape(-1, 2)
    offsets = offsets[np.abs(offsets).max(axis=1) < farthest]
    if len(offsets) < _FEWEST_VOTES:
        return None
    votes = KDTree(offsets).query_ball_point(offsets, 1.0, return_length=True)
    if votes.max() < _FEWEST_VOTES + 4 * np.median(votes):
        return None
    return np.median(offsets[np.hypot(*(offsets - offsets[votes.argmax()]).T) < 1.5], axis=0)


def pixel_areas(observation: Observation, places: Table) -> Floats:
    """Return the sky area of each place's pixel, which differs by 10% across ACS/WFC."""
    areas = np.ones(len(places))
    for number, chip in observation.chips.items():
        if (own := places["chip"] == number).any():
            here, right, up = (
                chip.ccd.wcs.pixel_to_world(
                    places["x"][own] + dx, places["y"][own] + dy
                ).cartesian.xyz.value
                for dx, dy in ((0, 0), (1, 0), (0, 1))
            )
            areas[own] = np.linalg.norm(np.cross(right - here, up - here, axis=0), axis=0)
    return areas
