"""Whether all of a list lies at an offset from its stars, and what would cure that."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from ..._core.types import Floats
from ...observation import Chip
from .offset import FEWEST_FOR_CERTAINTY, Match, matching_offset, on_one_plane
from .rows import SPOILING

# The offsets that matter, in pixels. A free position finds its star from further away.
_FORCED_LIMIT = 0.25
_FREE_LIMIT = 1.0
# Of one source's rough centroid.
_CENTROID_ERROR = 0.5
# In pixels: what a wrong origin moves a list by, in both x and y.
_ORIGIN_STEPS = (-1, -0.5, 0.5, 1)
#: A source with a lower peak stays shifted along its trail in the corrected image,
FAINT_PEAK = 300
# by up to so much.
_FAINT_SHIFT = 0.8


def match_on(chips: Sequence[Chip], stars: Table, sources: Table) -> Match | None:
    """Match a list to the bright sources; or else to all, less the shift that traps explain."""

    def places_of(table: Table) -> Floats:
        is_on_chips = np.isin(table["chip"], [chip.number for chip in chips])
        return on_one_plane(table[is_on_chips & np.isfinite(table["x"] + table["y"])])

    places = places_of(stars)
    extent = (sum(chip.before.size for chip in chips),)
    of_bright = matching_offset(places, places_of(sources[sources["peak"] > FAINT_PEAK]), extent)
    if of_bright and of_bright.distance < SPOILING:
        return of_bright
    match = matching_offset(places, places_of(sources), extent)
    # Rows that are on faint sources are not meant for bright ones further off.
    if not match or (of_bright and not _is_nearer_and_as_good(match, of_bright)):
        return of_bright
    registers = {each.register for chip in chips for each in chip.frame.readouts}
    lowest = -_FAINT_SHIFT if "top" in registers else 0
    highest = _FAINT_SHIFT if "bottom" in registers else 0
    x, y = match.offset
    return match._replace(distance=float(np.hypot(x, y - np.clip(y, lowest, highest))))


def _is_nearer_and_as_good(match: Match, other: Match) -> bool:
    return match.distance < other.distance - _FAINT_SHIFT and match.stars >= other.stars


def offset_fault(match: Match, is_fixed: bool) -> str | None:
    """Return the harm and the cure of an offset, if it matters."""
    limit = _FORCED_LIMIT + _CENTROID_ERROR / match.stars**0.5
    if match.distance <= (limit if is_fixed else max(limit, _FREE_LIMIT)):
        return None
    harm = "the fluxes are too low" if is_fixed else "the fits of faint stars may miss them"
    cure = _cure_of_offset(match)
    return f"{where_stars_lie(match.offset)} ({match.stars} matched), so {harm}. {cure}"


def shows_no_offset(match: Match | None, is_fixed: bool) -> bool:
    """Say whether a match is good without any allowance for its own error."""
    return match is not None and match.distance <= (_FORCED_LIMIT if is_fixed else _FREE_LIMIT)


def _cure_of_offset(match: Match) -> str:
    step = min(_ORIGIN_STEPS, key=lambda step: np.hypot(*(match.offset - step)))
    if np.hypot(*(match.offset - step)) < _FORCED_LIMIT * (1 + 1 / match.stars):
        return (
            f"If it has x and y, the centre of their first pixel is probably {abs(step):g} "
            f"{'higher' if step < 0 else 'lower'} than was assumed: give it with --origin, or "
            "to read_star_list. DS9 and IRAF count from 1, and Python from 0. If it has ra and "
            "dec, align the exposure's WCS with it."
        )
    if match.stars < FEWEST_FOR_CERTAINTY and match.distance > SPOILING:
        return (
            "So few may match by chance, if your targets are too faint to be seen. Add several "
            "bright stars to the list, to be sure."
        )
    return "Move the list by that much, or align the exposure's WCS with it."


def where_stars_lie(offset: Floats) -> str:
    """Put an offset into words."""
    return f"the stars lie ({offset[0]:+.2f}, {offset[1]:+.2f}) pixels from the listed positions"
