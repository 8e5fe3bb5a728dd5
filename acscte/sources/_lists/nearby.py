"""The sources around a short list. Only a list that may be misplaced needs all the others."""

import numpy as np
from astropy.table import Table, vstack

from ..._core.types import Floats
from ...observation import Observation
from ...psf import PsfMap
from .._finding import search_chip
from .offset import FEWEST_FOR_CERTAINTY, places_on_chip
from .rows import ON_SOURCE, SPOILING, nearest_of

#: Around more rows than this lies too much of a chip to save any time.
MOST_IN_SHORT_LIST = 30


def found_near_list(
    stars: Table, observation: Observation, psfs: dict[int, PsfMap]
) -> Table | None:
    """Return the sources around a short list's places, if those show it to be right."""
    if not np.isfinite(stars["x"] + stars["y"]).all():
        return None

    def search_near(places: Floats, number: int) -> Table | None:
        chip = observation.chips.get(number)
        if chip is None or not np.isfinite(chip.geometry(*places.T)["transfers"]).all():
            return None
        return search_chip(chip, psfs[number], near=places)

    tables = []
    for number in np.unique(stars["chip"]):
        places = places_on_chip(stars, number)
        if (found := search_near(places, number)) is None:
            return None
        tables.append(found)
        found_stars = places_on_chip(found[found["kind"] == "star"], number)
        is_on_star = nearest_of(places, found_stars)[0] <= ON_SOURCE
        if is_on_star.all():
            continue
        if is_on_star.sum() < FEWEST_FOR_CERTAINTY or is_on_star.mean() <= 0.5:
            return None
        # The other rows may be faint or blank; or they may name the wrong chip.
        unseen = places[~is_on_star]
        for other in observation.chips.keys() - {number}:
            theirs = search_near(unseen, other)
            if theirs is None:
                return None
            if nearest_of(unseen, places_on_chip(theirs, other))[0].min() < SPOILING:
                return None
    return vstack(tables)
