"""The sources around a short list. Only a list that may be misplaced needs all the others."""

import numpy as np
from astropy.table import Table, vstack
from scipy.spatial import KDTree

from ..._core.types import Floats
from ...observation import Observation
from ...psf import PsfMap
from .._finding import search_chip
from .offset import places_on_chip

# Around more rows than this lies too much of a chip to save any time.
_MOST_ROWS = 30
# In pixels. A row is on a star within the first, and may be on one within the second.
_ON_STAR = 0.75
_NEAR_STAR = 2.0
# So many rows on stars speak for the others, if they are most of a chip's.
_FEWEST_ON_STARS = 3


def found_near_list(
    stars: Table, observation: Observation, psfs: dict[int, PsfMap]
) -> Table | None:
    """Return the sources around a list's places, if those show it to be right."""
    if len(stars) > _MOST_ROWS or not np.isfinite(stars["x"] + stars["y"]).all():
        return None

    def search_near(places: Floats, number: int) -> Table | None:
        chip = observation.chips.get(number)
        if chip is None or not np.isfinite(chip.geometry(*places.T)["transfers"]).all():
            return None
        return search_chip(chip, psfs[number], near=places).table

    tables = []
    for number in np.unique(stars["chip"]):
        places = places_on_chip(stars, number)
        if (found := search_near(places, number)) is None:
            return None
        tables.append(found)
        is_on_star = _distances(places, found[found["kind"] == "star"]) <= _ON_STAR
        if is_on_star.all():
            continue
        if is_on_star.sum() < _FEWEST_ON_STARS or is_on_star.mean() <= 0.5:
            return None
        # The other rows may be faint or blank; or they may name the wrong chip.
        unseen = places[~is_on_star]
        for other in observation.chips.keys() - {number}:
            theirs = search_near(unseen, other)
            if theirs is None or _distances(unseen, theirs).min() < _NEAR_STAR:
                return None
    return vstack(tables)


def _distances(places: Floats, sources: Table) -> Floats:
    return KDTree(np.column_stack([sources["x"], sources["y"]])).query(places)[0]
