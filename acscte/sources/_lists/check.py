"""Checking the places of listed stars against the image. A wrong place loses flux in silence."""

import numpy as np
from astropy.table import Table

from ..._core.errors import warn
from ..._core.types import Floats
from ...observation import Chip, Observation
from .._finding import clear_sources
from .._flags import DOUBTFUL
from .._matching import voted_offset
from .misplacement import FAINT_PEAK, match_on, offset_fault, shows_no_offset, where_stars_lie
from .offset import is_surely_on, places_on_chip
from .rows import Fault, row_faults

# With fewer rows or sources, a list may miss every source and yet be right.
_FEWEST_TO_MISS = 10
# The median signal-to-noise of a list that is on no stars is under this.
_NOTHING_THERE = 0.75


def check_places(stars: Table, observation: Observation, found: Table, *, is_fixed: bool) -> bool:
    """Warn if the sources show a list to be misplaced, and flag its rows.

    Return whether they show anything of it, right or wrong.
    """
    sources = clear_sources(found)
    is_on_image = is_checked = is_misplaced = False
    unconfirmed = []
    for number, chip in observation.chips.items():
        places = places_on_chip(stars, number)
        is_on_image |= bool(chip.footprint.contains(places).any())
        match = match_on([chip], stars, sources)
        text = offset_fault(match, is_fixed) if match else _other_fault(places, chip, sources)
        if text:
            is_misplaced = True
            faults = [Fault(np.flatnonzero(stars["chip"] == number), text)]
        else:
            bright = sources[sources["peak"] > FAINT_PEAK]
            faults = list(row_faults(stars, chip, sources, bright, is_fixed=is_fixed))
        is_checked |= bool(match) or any(fault.text for fault in faults)
        if len(places) and not shows_no_offset(match, is_fixed):
            unconfirmed.append(chip)
        where = f"chip {number} of " if len(observation.chips) > 1 else ""
        for fault in faults:
            if fault.text:
                warn(f"The star list does not fit {where}{observation.name}: {fault.text}")
            stars["flags"][fault.rows] |= DOUBTFUL
    if len(unconfirmed) > 1 and not is_misplaced:
        # A few rows on each chip may show together what they do not show apart.
        match = match_on(unconfirmed, stars, sources)
        if match and (text := offset_fault(match, is_fixed)):
            is_checked = is_misplaced = True
            warn(f"The star list does not fit {observation.name}: {text}")
    if is_misplaced:  # A chip whose stars are too faint or too few to show it has the same fault.
        stars["flags"][np.isin(stars["chip"], [chip.number for chip in unconfirmed])] |= DOUBTFUL
    if not (is_on_image or is_checked):
        warn(
            f"No listed star is on {observation.name}. Check that the list is of this field and "
            "chip, and that any ra and dec are in degrees."
        )
    return is_checked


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
        return f"{where_stars_lie(offset)}. Give the pixels of this exposure, or ra and dec."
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
