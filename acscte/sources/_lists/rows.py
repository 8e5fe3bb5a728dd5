"""Finding the rows that are misplaced in a list whose other rows lie on their stars."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree
from scipy.stats import poisson

from ..._core.types import Floats, Indices, Mask
from ...detector import STACKED_ROWS
from ...observation import Chip
from .._finding import isolated_sources
from .._stamps import stamps
from .offset import is_surely_on, places_on_chip

#: In pixels. A row is on a source within the first, and one within the second spoils its flux.
ON_SOURCE = 0.75
SPOILING = 2.0
# The median distance of bright stars from their rows at which a forced flux is 5% too low.
_LARGEST_SCATTER = 0.3
# Any field has a few rows beside stars. A warning takes so many stars, plus so many times those
# that chance would give, and more than the share that blends explain.
_FEWEST_STARS = 6
_CHANCE_MARGIN = 3
_BLENDED_SHARE = 0.1
# The chance that one or two rows lie right on another chip's sources, and yet are right.
_FALSE_ALARM = 0.002
# Fewer wrong rows than this share of the right ones are single slips.
_RARE_SHARE = 0.1


class Fault(NamedTuple):
    """Some rows of a list, and what is wrong with them."""

    rows: Indices
    #: None if the rows get a flag and no warning.
    text: str | None


def row_faults(
    stars: Table, chip: Chip, sources: Table, bright: Table, *, is_fixed: bool
) -> Iterator[Fault]:
    """Yield the faults in a chip's rows. Of the ``sources``, the ``bright`` have exact places."""
    rows = np.flatnonzero((stars["chip"] == chip.number) & np.isfinite(stars["x"] + stars["y"]))
    places = places_on_chip(stars, chip.number)
    is_alone = nearest_of(places, places_on_chip(sources, chip.number))[0] > SPOILING
    yield from _on_other_chip(rows, places, is_alone, chip, _unlisted(sources, stars))
    if is_fixed:  # A free position finds a bright star that is so near.
        yield from _beside_stars(rows, places, _exact_places(bright, chip), chip.before.shape)


def nearest_of(places: Floats, others: Floats) -> tuple[Floats, Indices]:
    """Return the distance from each place to the nearest of some others, and which that is."""
    return KDTree(others).query(places)


def _unlisted(sources: Table, stars: Table) -> Table:
    """Return the sources that no row lies on. A grid of stars may be the same on both chips."""
    is_listed = np.zeros(len(sources), bool)
    for number in set(sources["chip"]):
        distance = nearest_of(places_on_chip(sources, number), places_on_chip(stars, number))[0]
        is_listed[sources["chip"] == number] = distance < SPOILING
    return sources[~is_listed]


def _on_other_chip(
    rows: Indices, places: Floats, is_alone: Mask, chip: Chip, sources: Table
) -> Iterator[Fault]:
    """Yield a fault if rows that are on no source of their chip are on those of another."""
    shape = chip.before.shape
    is_above = is_alone & (places[:, 1] > shape[0])
    is_within = is_alone & ~is_above
    for other in set(sources["chip"]) - {chip.number}:
        theirs = places_on_chip(sources, other)
        # A row near a source of its own chip is no evidence, but may be as wrong as the others.
        is_on_theirs = nearest_of(places, theirs)[0] < ON_SOURCE
        evidence = np.count_nonzero(is_on_theirs & is_alone)
        by_chance = is_alone.sum() * len(theirs) * np.pi * ON_SOURCE**2 / np.prod(shape)
        are_rare = 0 < evidence < _RARE_SHARE * np.count_nonzero(~is_alone)
        is_sure = is_surely_on(places[is_within], theirs, shape)
        if is_sure or (evidence and poisson.sf(evidence - 1, by_chance) < _FALSE_ALARM):
            # If many bright stars are on the wrong chip, so are some that are too faint to be seen.
            wrong = rows[is_on_theirs | (is_within & (is_sure and not are_rare))]
            yield Fault(
                wrong,
                f"some of its stars are on chip {other}. That may hold for {len(wrong)} of its "
                f"rows, first for row {wrong[0] + 1}. Give each row its own CCDCHIP.",
            )
        if is_surely_on(places[is_above] - [0, STACKED_ROWS], theirs, shape):
            yield Fault(
                rows[is_above],
                f"its y counts on into chip {other}, as hst1pass's does. Give that program's own "
                f"file; or subtract {STACKED_ROWS} there, and add a column chip.",
            )


def _beside_stars(
    rows: Indices, places: Floats, stars: Floats, shape: tuple[int, ...]
) -> Iterator[Fault]:
    """Yield a fault if rows lie near bright stars, and not on them."""
    distance, nearest = nearest_of(stars, places)
    is_near = distance < SPOILING
    distance = distance[is_near]
    nearest = nearest[is_near]
    beside = np.unique(rows[nearest[distance > ON_SOURCE]])
    by_chance = len(places) * len(stars) * np.pi * SPOILING**2 / np.prod(shape)
    fewest = _FEWEST_STARS + _CHANCE_MARGIN * by_chance
    if len(distance) >= fewest and np.median(distance) > _LARGEST_SCATTER:
        yield Fault(
            rows,
            f"its bright stars lie {np.median(distance):.2f} pixels from their listed positions, "
            "in different directions, so the fluxes are too low. Give more exact positions, or "
            "let them be fitted.",
        )
    elif len(beside) >= max(fewest, _BLENDED_SHARE * len(distance)):
        yield Fault(
            beside,
            f"in {len(beside)} of its rows, first in row {beside[0] + 1}, a bright star lies "
            f"{ON_SOURCE} to {SPOILING:g} pixels from the position, so the flux is too low. "
            "Correct those rows. Do they count from another pixel than the rest?",
        )
    elif len(beside):
        yield Fault(beside, None)


def _exact_places(bright: Table, chip: Chip) -> Floats:
    """Return the centres of a chip's isolated stars, from a Gaussian through 3 x 3 pixels."""
    peaks = np.rint(places_on_chip(isolated_sources(bright), chip.number))
    x, y = peaks.T
    is_clean = ~(stamps(chip.is_bad, x, y, 1) != 0).any(axis=(1, 2))
    cores = stamps(chip.after, x, y, 1) + chip.frame.background - chip.sky
    with np.errstate(all="ignore"):
        centres = peaks + np.column_stack([_vertex(cores.sum(axis=axis)) for axis in (1, 2)])
        return centres[is_clean & (np.abs(centres - peaks) < 1).all(axis=1)]


def _vertex(profiles: Floats) -> Floats:
    """Return where the Gaussian through each three values peaks, counted from the middle one."""
    before, middle, after = np.log(profiles).T
    return (after - before) / (2 * (2 * middle - before - after))
