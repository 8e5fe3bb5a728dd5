"""A list that has both pixel and sky positions, which must agree."""

import numpy as np
from astropy.table import Table

from ..._core.errors import AcscteError, warn
from ..._core.types import Mask
from ...observation import Observation
from .._finding import clear_sources
from .._flags import DOUBTFUL, INCOMPLETE
from .._matching import POINTING_ERROR
from .offset import matching_offset, places_on_chip
from .places import with_chips

# Within this many pixels. The sky's may be from an older WCS.
_AGREEMENT = 1.0


def reconciled(
    of_pixels: Table, of_sky: Table, listed: Table, observation: Observation, found: Table
) -> Table:
    """Return the places of a list that has both kinds of position, which must agree."""
    stars = of_pixels.copy()
    is_open = stars["chip"] == 0
    stars["chip"][is_open] = of_sky["chip"][is_open]
    apart = np.column_stack([of_sky[axis] - stars[axis] for axis in "xy"])
    apart[stars["chip"] != of_sky["chip"]] = np.inf
    has_both = np.isfinite(stars["x"]) & (of_sky["flags"] & INCOMPLETE == 0)
    # A star that the sky puts off the image disagrees only if its pixels are well on it.
    is_compared = has_both & (np.isfinite(of_sky["x"]) | _is_inside(of_pixels, observation))
    is_finite = np.isfinite(apart).all(axis=1)
    shift = np.median(apart[is_finite], axis=0) if is_finite.any() else np.zeros(2)
    is_odd = is_compared & ~(np.hypot(*(apart - shift).T) < _AGREEMENT)
    distance = float(np.hypot(*shift))
    if is_odd.sum() > is_compared.sum() / 2 or distance > POINTING_ERROR:
        return _the_one_on_stars(of_pixels, of_sky, listed, observation, found)
    if distance > _AGREEMENT:
        warn(
            f"By the WCS of {observation.name}, the list's ra and dec lie ({shift[0]:+.2f}, "
            f"{shift[1]:+.2f}) pixels from its x and y, which were used. Check where x and y "
            "start (--origin), or name the two columns to use (--columns)."
        )
    if is_odd.any():
        warn(
            f"In {is_odd.sum()} of the list's rows, first in row {is_odd.argmax() + 1}, ra and dec "
            f"are not at x and y in {observation.name}. The pixels were used. Correct those rows."
        )
    stars["flags"][is_odd] |= DOUBTFUL
    lacks_pixels = ~np.isfinite(stars["x"])
    stars[lacks_pixels] = of_sky[lacks_pixels]
    lacks_chip = (stars["chip"] == 0) & np.isfinite(stars["x"])
    if len(observation.chips) == 1:
        stars["chip"][lacks_chip] = observation.first.number
    else:
        stars["x"][lacks_chip] = stars["y"][lacks_chip] = np.nan
        stars["flags"][lacks_chip & ~has_both] |= INCOMPLETE
    return stars


def _is_inside(stars: Table, observation: Observation) -> Mask:
    """Say which pixels are too far from the edge for an error of the WCS to put them outside."""
    xy = np.column_stack([stars["x"], stars["y"]])
    is_on_a_chip = np.isin(stars["chip"], [0, *observation.chips])
    return is_on_a_chip & observation.first.footprint.contains(xy, margin=-_AGREEMENT)


def _the_one_on_stars(
    of_pixels: Table, of_sky: Table, listed: Table, observation: Observation, found: Table
) -> Table:
    """Of two sets of places that contradict each other, return that which the image confirms."""
    conflict = f"The list's x and y are not where its ra and dec lie in {observation.name}"
    cure = "name the two columns to use, as in --columns ra=RA,dec=DEC or x=X,y=Y"
    by_pixels = _stars_matched(of_pixels, observation, found)
    by_sky = _stars_matched(of_sky, observation, found)
    if bool(by_pixels) == bool(by_sky):
        raise AcscteError(
            f"{conflict}, and its stars do not show which are right. Are x and y those of "
            f"another image? Then drop them, or {cure}."
        )
    used = "ra and dec" if by_sky else "x and y"
    warn(f"{conflict}. The stars lie at {used}, so those were used. To confirm that, {cure}.")
    return of_sky if by_sky else with_chips(of_pixels, listed, observation, found)


def _stars_matched(stars: Table, observation: Observation, found: Table) -> int:
    count = 0
    sources = clear_sources(found)
    for number, chip in observation.chips.items():
        places = np.concatenate([places_on_chip(stars, each) for each in (number, 0)])
        match = matching_offset(places, places_on_chip(sources, number), chip.before.shape)
        count += match.stars if match else 0
    return count
