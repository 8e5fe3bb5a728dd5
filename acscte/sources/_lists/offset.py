"""The offset at which listed positions lie on an image's sources, if that is beyond chance."""

from typing import NamedTuple

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree
from scipy.stats import poisson

from ..._core.types import Floats
from .._matching import POINTING_ERROR

# Pairs agree on an offset if they are within so many pixels of it.
_AGREEMENT = 0.6
# The chance of a false match. It may be higher if most of the list matches, as one target does;
# and higher still within a few pixels, where even an unrelated source would spoil the flux.
_FALSE_ALARM = 1e-4
_FALSE_ALARM_FOR_MOST = 0.02
_FALSE_ALARM_NEARBY = 0.2
_NEARBY = 2.0
#: So many rows on sources speak for the others.
FEWEST_FOR_CERTAINTY = 3
# Sources lie in groups, so chance pairs up more of them than their mean density would.
_CLUMPING = 2.0
_MOST_VOTERS = 2000
_MOST_PAIRS = 200_000


class Match(NamedTuple):
    """Where the sources lie from the listed positions, and how many of them."""

    offset: Floats
    stars: int
    #: The length of the offset, or of that part of it which is the list's fault.
    distance: float


def places_on_chip(table: Table, chip: int) -> Floats:
    """Return the (x, y) of those rows of a table that are on a chip."""
    own = table[(table["chip"] == chip) & np.isfinite(table["x"] + table["y"])]
    return np.column_stack([own["x"], own["y"]])


def on_one_plane(stars: Table) -> Floats:
    """Return (x, y), with the chips far apart."""
    return np.column_stack([stars["x"] + 1e5 * stars["chip"], stars["y"]])


def matching_offset(listed: Floats, sources: Floats, shape: tuple[int, ...]) -> Match | None:
    """Return the smallest offset, within the pointing error, that puts a list on sources."""
    if not len(listed) or not len(sources):
        return None
    listed = np.unique(listed, axis=0)
    tree = KDTree(sources)
    pair_count = tree.query_ball_point(listed, POINTING_ERROR, return_length=True).sum()
    listed = listed[:: max(len(listed) // _MOST_VOTERS, pair_count // _MOST_PAIRS) + 1]
    pairs = KDTree(listed).sparse_distance_matrix(tree, POINTING_ERROR, output_type="ndarray")
    offsets = sources[pairs["j"]] - listed[pairs["i"]]
    if not len(offsets):
        return None
    votes = KDTree(offsets).query_ball_point(offsets, _AGREEMENT, return_length=True)
    # Stars on a lattice, or in like pairs, match at several offsets.
    leading = offsets[votes > votes.max() / 2]
    offset = leading[np.hypot(*leading.T).argmin()]
    for _ in range(3):
        is_near = np.hypot(*(offsets - offset).T) <= _AGREEMENT
        if is_near.any():
            offset = np.median(offsets[is_near], axis=0)
    match = Match(offset, int(is_near.sum()), float(np.hypot(*offset)))
    local_density = (len(offsets) - match.stars) / (np.pi * POINTING_ERROR**2)
    density = max(local_density, len(listed) * len(sources) / np.prod(shape))
    limit = _FALSE_ALARM
    if match.stars > len(listed) / 2:
        limit = _FALSE_ALARM_NEARBY if match.distance < _NEARBY else _FALSE_ALARM_FOR_MOST
    elif match.stars < FEWEST_FOR_CERTAINTY:  # Two rows cannot speak for a long list.
        return None
    return match if _chance(match, density) < limit else None


def is_surely_on(listed: Floats, sources: Floats, shape: tuple[int, ...]) -> bool:
    """Say whether a list is on some sources beyond doubt, as a choice between chips needs."""
    match = matching_offset(listed, sources, shape)
    return match is not None and match.stars >= FEWEST_FOR_CERTAINTY


def _chance(match: Match, pairs_per_pixel: float) -> float:
    """Return the probability of as good a match at this or any smaller offset."""
    expected = _CLUMPING * pairs_per_pixel * np.pi * _AGREEMENT**2
    trials = (1 + match.distance / _AGREEMENT) ** 2
    return float(trials * poisson.sf(match.stars - 1, expected))
