"""The chip and pixel of each row of a list, from its sky coordinates or from its x and y."""

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

from ..._core.errors import AcscteError, warn
from ..._core.types import Array, Floats, Indices, Mask
from ...detector import instrument_named
from ...io import PHYSICAL, STACKED
from ...observation import Observation, on_best_chips
from .._finding import clear_sources
from .._flags import DOUBTFUL, INCOMPLETE
from .offset import is_surely_on, places_on_chip


def _places(x: Floats, y: Floats, is_incomplete: Mask) -> Table:
    """Return a table of places, whose chips are not yet known."""
    return Table(
        {
            "chip": np.zeros(len(x), int),
            "x": np.where(is_incomplete, np.nan, x),
            "y": np.where(is_incomplete, np.nan, y),
            "flags": np.where(is_incomplete, INCOMPLETE, 0),
        }
    )


def sky_at_date(listed: Table, observation: Observation) -> tuple[Floats, Indices]:
    """Return each row's ra and dec when an exposure was taken, and its flags."""
    world = np.column_stack([listed["ra"], listed["dec"]])
    is_known = np.isfinite(world).all(axis=1)
    flags = np.where(is_known, 0, INCOMPLETE)
    if "pmra" in listed.colnames:
        is_moved = _move_to_date(world, listed, observation)
        flags[is_known & ~is_moved] |= DOUBTFUL
    return world, flags


def places_from_sky(listed: Table, observation: Observation, stated: Array | None) -> Table:
    """Return the places of a list's ra and dec. Where chips overlap, a ``stated`` one is taken."""
    world, flags = sky_at_date(listed, observation)
    nowhere = np.full(len(world), np.nan)
    stars = Table({"chip": np.zeros(len(world), int), "x": nowhere, "y": nowhere, "flags": flags})
    rows = np.flatnonzero(flags & INCOMPLETE == 0)
    footprints = observation.footprints
    pixels = {number: each.from_sky(world[rows]) for number, each in footprints.items()}
    chips, xy = on_best_chips(footprints, pixels, None if stated is None else stated[rows])
    stars["chip"][rows] = chips
    stars["x"][rows], stars["y"][rows] = xy.T
    return stars


def _move_to_date(world: Floats, listed: Table, observation: Observation) -> Mask:
    """Apply the proper motions to ``world``, and say which rows had one."""
    date = observation.first.frame.date
    if "epoch" not in listed.colnames or date is None:
        lack = "The list has no epoch. Give it with --epoch, or to read_star_list: Gaia DR3 has "
        lack += "2016.0, and VizieR's RAJ2000 has 2000.0."
        if date is None:
            lack = f"{observation.name} has no date. Give it with date= (--date)."
        warn(f"The list's proper motions were not applied. {lack}")
        return np.zeros(len(world), bool)
    years = Time(date, format="mjd", scale="tai").jyear - np.asarray(listed["epoch"])
    east, north = (years * np.asarray(listed[name]) for name in ("pmra", "pmdec"))
    is_moved = np.isfinite(east + north + world.sum(axis=1))
    start = SkyCoord(*world[is_moved].T, unit=u.deg)
    moved = start.spherical_offsets_by(east[is_moved] * u.mas, north[is_moved] * u.mas)
    world[is_moved] = np.column_stack([moved.ra.deg, moved.dec.deg])
    return is_moved


def places_from_pixels(listed: Table, observation: Observation) -> Table:
    """Return the list's own pixels. The chip is 0 where the list does not give it."""
    x, y = np.asarray(listed["x"]), np.asarray(listed["y"])
    stars = _places(x, y, ~np.isfinite(x + y))
    if listed.meta[STACKED]:
        return _unstacked(stars, observation)
    if listed.meta[PHYSICAL] and observation.first.frame.origin:
        left, bottom = observation.first.origin()
        stars["x"] -= left
        stars["y"] -= bottom
    if "chip" in listed.colnames:
        chips = np.where(np.isfinite(x + y), listed["chip"], np.nan)
        _require_known_chips(chips, observation)
        stars["chip"] = np.nan_to_num(chips).astype(int)
    return stars


def _require_known_chips(chips: Floats, observation: Observation) -> None:
    layout = observation.first.frame.layout
    known = {*observation.chips, *(layout.amplifiers if layout else ())}
    for row in np.flatnonzero(np.isfinite(chips) & ~np.isin(chips, list(known)))[:1]:
        raise AcscteError(
            f"Row {row + 1} has chip = {chips[row]:g}, and {observation.name} has no such chip. "
            f"Use CCDCHIP, which is {' or '.join(map(str, sorted(known)))}."
        )


def _unstacked(stars: Table, observation: Observation) -> Table:
    """Split hst1pass's frame, in which the chips lie side by side without a gap."""
    if not (instrument := instrument_named(observation.first.frame.detector.name)):
        return stars
    corners = instrument.stacked_corners()
    # Along each axis, a star belongs to the last corner that it has passed.
    starts = []
    for axis, edges in zip("xy", np.transpose([*corners.values()]), strict=True):
        edges = np.unique(edges)
        starts.append(edges[np.digitize(stars[axis] + 0.5, edges[1:])])
    for number, corner in corners.items():
        chip = observation.chips.get(number)
        own = (starts[0] == corner[0]) & (starts[1] == corner[1]) & np.isfinite(stars["x"])
        left, bottom = chip.origin() if chip else (0, 0)
        stars["chip"][own] = number
        stars["x"][own] -= left + corner[0]
        stars["y"][own] -= bottom + corner[1]
        if chip:
            stars["x"][own] = chip.footprint.with_middle(
                np.column_stack([stars["x"], stars["y"]])[own]
            )[:, 0]
    return stars


def with_chips(stars: Table, listed: Table, observation: Observation, found: Table) -> Table:
    """Fill in the chips that a list of pixels does not give."""
    is_open = (stars["chip"] == 0) & np.isfinite(stars["x"])
    if len(observation.chips) == 1 and not (stars["chip"][~is_open] > 0).any():
        stars["chip"][is_open] = observation.first.number
    elif "chip" in listed.colnames and np.isfinite(listed["chip"]).any():  # Some cells are empty.
        stars["flags"][is_open] |= INCOMPLETE
        stars["x"][is_open] = stars["y"][is_open] = np.nan
    else:
        # Programs count extensions in different ways, so the stars themselves tell the chip.
        parts = (
            np.nan_to_num(listed["extension"]) if "extension" in listed.colnames else 0 * is_open
        )
        for part in np.unique(parts[is_open]):
            own = is_open & (parts == part)
            stars["chip"][own] = _chip_that_fits(stars[own], observation, found)
    return stars


def _chip_that_fits(stars: Table, observation: Observation, found: Table) -> int:
    places = np.column_stack([stars["x"], stars["y"]])
    sources = clear_sources(found)
    fitting = [
        number
        for number, chip in observation.chips.items()
        if is_surely_on(places, places_on_chip(sources, number), chip.before.shape)
    ]
    if len(fitting) != 1:
        raise AcscteError(
            "The exposure has several chips, and the stars do not show which one they are on. Add "
            "a column chip, with CCDCHIP."
        )
    return fitting[0]
