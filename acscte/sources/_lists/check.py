"""Checking the places of listed stars against the image. A wrong place loses flux in silence."""

import numpy as np
from astropy.table import Table

from ..._core.errors import warn
from ..._core.types import Floats
from ...observation import Chip, Observation
from .._finding import clear_sources
from .._flags import DOUBTFUL
from .._matching import voted_offset
from .offset import FEWEST_FOR_CERTAINTY, Match, is_surely_on, matching_offset, places_on_chip
from .rows import SPOILING, Fault, row_faults

# The offsets that matter, in pixels. A free position finds its star from further away.
_FORCED_LIMIT = 0.25
_FREE_LIMIT = 1.0
# Of one source's rough centroid.
_CENTROID_ERROR = 0.5
# In pixels: what a wrong origin moves a list by, in both x and y.
_ORIGIN_STEPS = (-1, -0.5, 0.5, 1)
# A source with a lower peak stays shifted along its trail in the corrected image, by up to so much.
_FAINT_PEAK = 300
_FAINT_SHIFT = 0.8
# With fewer rows or sources, a list may miss every source and yet be right.
_FEWEST_TO_MISS = 10
# The median signal-to-noise of a list that is on no stars is under this.
_NOTHING_THERE = 0.75


def check_places(stars: Table, observation: Observation, found: Table, *, is_fixed: bool) -> bool:
    """Warn if the sources show a list to be misplaced, and flag its rows.

    Return whether they show anything of it, right or wrong.
    """
    sources = clear_sources(found)
    is_on_image = False
    is_misplaced = False
    unchecked = []
    for number, chip in observation.chips.items():
        places = places_on_chip(stars, number)
        is_on_image |= bool(chip.footprint.contains(places).any())
        match = _match(places, chip, sources)
        text = _offset_fault(match, is_fixed) if match else _other_fault(places, chip, sources)
        if text:
            is_misplaced = True
            faults = [Fault(np.flatnonzero(stars["chip"] == number), text)]
        else:
            bright = sources[sources["peak"] > _FAINT_PEAK]
            faults = list(row_faults(stars, chip, sources, bright, is_fixed=is_fixed))
        if not (match or any(fault.text for fault in faults)):
            unchecked.append(number)
        where = f"chip {number} of " if len(observation.chips) > 1 else ""
        for fault in faults:
            if fault.text:
                warn(f"The star list does not fit {where}{observation.name}: {fault.text}")
            stars["flags"][fault.rows] |= DOUBTFUL
    if is_misplaced:  # A chip whose stars are too faint to show it has the same fault.
        stars["flags"][np.isin(stars["chip"], unchecked)] |= DOUBTFUL
    is_checked = len(unchecked) < len(observation.chips)
    if not (is_on_image or is_checked):
        warn(
            f"No listed star is on {observation.name}. Check that the list is of this field and "
            "chip, and that any ra and dec are in degrees."
        )
    return is_checked


def _match(places: Floats, chip: Chip, sources: Table) -> Match | None:
    """Match a list to the bright sources; or else to all, less the shift that traps explain."""
    bright = sources[sources["peak"] > _FAINT_PEAK]
    shape = chip.before.shape
    of_bright = matching_offset(places, places_on_chip(bright, chip.number), shape)
    if of_bright and of_bright.distance < SPOILING:
        return of_bright
    match = matching_offset(places, places_on_chip(sources, chip.number), shape)
    # Rows that are on faint sources are not meant for bright ones further off.
    if not match or (of_bright and not _is_nearer_and_as_good(match, of_bright)):
        return of_bright
    registers = {each.register for each in chip.frame.readouts}
    lowest = -_FAINT_SHIFT if "top" in registers else 0
    highest = _FAINT_SHIFT if "bottom" in registers else 0
    x, y = match.offset
    return match._replace(distance=float(np.hypot(x, y - np.clip(y, lowest, highest))))


def _is_nearer_and_as_good(match: Match, other: Match) -> bool:
    return match.distance < other.distance - _FAINT_SHIFT and match.stars >= other.stars


def _offset_fault(match: Match, is_fixed: bool) -> str | None:
    limit = _FORCED_LIMIT + _CENTROID_ERROR / match.stars**0.5
    if match.distance <= (limit if is_fixed else max(limit, _FREE_LIMIT)):
        return None
    harm = "the fluxes are too low" if is_fixed else "the fits of faint stars may miss them"
    return f"{_lie(match.offset)} ({match.stars} matched), so {harm}. {_cure_of_offset(match)}"


def _cure_of_offset(match: Match) -> str:
    step = min(_ORIGIN_STEPS, key=lambda step: np.hypot(*(match.offset - step)))
    if np.hypot(*(match.offset - step)) < _FORCED_LIMIT * (1 + 1 / match.stars):
        return (
            f"If it has x and y, the centre of their first pixel is probably {abs(step):g} "
            f"{'higher' if step < 0 else 'lower'} than was assumed: give it with --origin, or "
            "to read_star_list. DS9 and IRAF count from 1, and Python from 0."
        )
    if match.stars < FEWEST_FOR_CERTAINTY and match.distance > SPOILING:
        return (
            "So few may match by chance, if your targets are too faint to be seen. Add several "
            "bright stars to the list, to be sure."
        )
    return "Move the list by that much, or align the exposure's WCS with it."


def _lie(offset: Floats) -> str:
    return f"the stars lie ({offset[0]:+.2f}, {offset[1]:+.2f}) pixels from the listed positions"


def _other_fault(places: Floats, chip: Chip, sources: Table) -> str | None:
    """Return which of the usual mistakes would put a list on the sources, if one would."""
    if not len(places):
        return None
    shape = chip.before.shape
    own = places_on_chip(sources, chip.number)
    for other in set(sources["chip"]) - {chip.number}:
        if is_surely_on(places, places_on_chip(sources, other), shape):
            return f"its stars are on chip {other}. Use CCDCHIP, and not the extension's number."
    if is_surely_on(places[:, ::-1], own, shape):
        return "its x and y are swapped. Name the right columns (--columns x=...,y=...)."
    flipped = np.column_stack([places[:, 0], shape[0] - 1 - places[:, 1]])
    if is_surely_on(flipped, own, shape):
        return "its y counts from the top of the image. Count it from the first row."
    if (offset := voted_offset(places, own, np.inf)) is not None:
        return f"{_lie(offset)}. Give the pixels of this exposure, or ra and dec."
    return None


def check_light(table: Table, observation: Observation, found: Table) -> None:
    """Warn if the fits of a list that is on no source show nothing, and flag its rows."""
    significance = np.asarray(table["flux_fit"] / table["flux_err"])
    is_measured = np.isfinite(significance)
    if min(is_measured.sum(), len(clear_sources(found))) < _FEWEST_TO_MISS:
        return
    if np.median(significance[is_measured]) < _NOTHING_THERE:
        warn(
            f"No more of the listed positions are on sources of {observation.name} than chance "
            "could give, and most show no light. That is right for blank sky or very faint "
            "targets: then add several bright stars to the list. Otherwise, check that they are "
            "the pixels of this exposure and not of another image."
        )
        table["flags"][is_measured] |= DOUBTFUL
