"""Placing a user's list of stars on an exposure."""

from os import PathLike

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

from .._core.errors import AcscteError, CannotJudgeError, warn
from .._core.types import Floats, Mask
from ..detector import detector_of
from ..io import PHYSICAL, STACKED, StarList, read_star_list
from ._flags import DOUBTFUL, INCOMPLETE
from ._list_offset import matching_offset, places_on_chip
from ._matching import POINTING_ERROR, from_sky, has_sky_wcs, is_on, voted_offset
from ._observation import Observation
from ._sources import real_sources

# hst1pass gives each chip this many rows, also where the chip has more.
_STACKED_ROWS = 2048
# Pixel and sky positions agree within this many pixels. The sky's may be from an older WCS.
_AGREEMENT = 1.0


def placed_stars(
    source: StarList, observation: Observation, found: Table, *, needs_magnitudes: bool = False
) -> Table:
    """Return ``chip``, ``x``, ``y`` and any ``mag`` of the listed stars on an exposure.

    They are moved by the constant offset that puts them on the ``found`` sources, and
    ``meta["note"]`` says by how much.
    """
    listed = read_star_list(source)
    name = source if isinstance(source, str | PathLike) else "The star list"
    try:
        if needs_magnitudes and "mag" not in listed.colnames:
            raise AcscteError("It has no column mag or flux. Add one, or name it (--columns mag=).")
        stars = on_chips(listed, observation, found)
    except AcscteError as error:
        raise AcscteError(f"{name} cannot be used. {error}") from None
    if "mag" in listed.colnames:
        stars["mag"] = listed["mag"]
    incomplete = np.count_nonzero(stars["flags"] & INCOMPLETE)
    stars = stars[np.isfinite(stars["x"])]
    offset = _offset(stars, found)
    if offset is None:
        raise CannotJudgeError(
            f"{name} has {len(stars)} stars on {observation.name}, and too few of them lie on its "
            f"stars at any offset under {POINTING_ERROR} pixels. Check that the list is of this "
            "field, and that any x and y are those of this exposure."
        )
    stars["x"], stars["y"] = stars["x"] + offset[0], stars["y"] + offset[1]
    stars.meta["note"] = (
        f"{name} was moved by ({offset[0]:+.2f}, {offset[1]:+.2f}) pixels, to fit the stars of "
        f"{observation.name}."
    )
    if incomplete:
        stars.meta["note"] += f" In {incomplete} of its rows the position is missing."
    return stars


def _offset(stars: Table, found: Table) -> Floats | None:
    """Return the (x, y) by which the sources lie from the listed places, or None."""
    found = found[found["kind"] == "star"]
    if "mag" in stars.colnames:
        stars = stars[np.argsort(stars["mag"])]
    listed, seen = (np.column_stack([t["x"] + 1e5 * t["chip"], t["y"]]) for t in (stars, found))
    return voted_offset(listed, seen, POINTING_ERROR)


def on_chips(
    listed: Table, observation: Observation, found: Table, *, by_sky: bool = False
) -> Table:
    """Return ``chip``, ``x``, ``y`` and ``flags`` for each row of a list.

    x and y are NaN if the row has no position on any chip. With ``by_sky``, the list's own x and
    y are not of this exposure.
    """
    has_pixels = "x" in listed.colnames and not by_sky
    if not ("ra" in listed.colnames and has_sky_wcs(observation)):
        if not has_pixels:
            raise AcscteError(
                f"{observation.name} has no sky coordinates. Fit it by itself, and give x and y."
            )
        return _with_chips(_from_pixels(listed, observation), listed, observation, found)
    of_sky = _from_sky(listed, observation)
    if not has_pixels:
        return of_sky
    return _reconciled(_from_pixels(listed, observation), of_sky, listed, observation, found)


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


def _from_sky(listed: Table, observation: Observation) -> Table:
    world = np.column_stack([listed["ra"], listed["dec"]])
    is_known = np.isfinite(world).all(axis=1)
    nowhere = np.full(len(world), np.nan)
    stars = _places(nowhere, nowhere, ~is_known)
    if "pmra" in listed.colnames:
        is_moved = _move_to_date(world, listed, observation)
        stars["flags"][is_known & ~is_moved] |= DOUBTFUL
    rows = np.flatnonzero(is_known)
    for number, chip in observation.chips.items():
        xy = from_sky(chip, world[rows])
        inside = is_on(chip, xy)
        stars["chip"][rows[inside]] = number
        stars["x"][rows[inside]], stars["y"][rows[inside]] = xy[inside].T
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


def _from_pixels(listed: Table, observation: Observation) -> Table:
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
    """Split hst1pass's frame, in which the chips lie one above the other without a gap."""
    if not (layout := detector_of(observation.first.header).layout):
        return stars
    place = np.clip((stars["y"] + 0.5) // _STACKED_ROWS, 0, len(layout.registers) - 1)
    for n, number in enumerate(layout.registers):
        chip, own = observation.chips.get(number), place == n
        left, bottom = chip.origin() if chip else (0, 0)
        stars["chip"][own] = number
        stars["x"][own] -= left
        stars["y"][own] -= bottom + n * _STACKED_ROWS
        if chip:
            stars["x"][own] = chip.with_middle(np.column_stack([stars["x"], stars["y"]])[own])[:, 0]
    return stars


def _with_chips(stars: Table, listed: Table, observation: Observation, found: Table) -> Table:
    """Fill in the chips that a list of pixels does not give."""
    is_open = (stars["chip"] == 0) & np.isfinite(stars["x"])
    if len(observation.chips) == 1 and not (stars["chip"][~is_open] > 0).any():
        stars["chip"][is_open] = observation.first.number
    elif "chip" in listed.colnames:  # These cells are empty.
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
    places, sources = np.column_stack([stars["x"], stars["y"]]), real_sources(found)
    fitting = [
        number
        for number, chip in observation.chips.items()
        if matching_offset(places, places_on_chip(sources, number), chip.before.shape)
    ]
    if len(fitting) != 1:
        raise AcscteError(
            "The exposure has several chips, and the stars do not show which one they are on. Add "
            "a column chip, with CCDCHIP."
        )
    return fitting[0]


def _reconciled(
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
    return is_on_a_chip & is_on(observation.first, xy, margin=-_AGREEMENT)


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
    return of_sky if by_sky else _with_chips(of_pixels, listed, observation, found)


def _stars_matched(stars: Table, observation: Observation, found: Table) -> int:
    count, sources = 0, real_sources(found)
    for number, chip in observation.chips.items():
        places = np.concatenate([places_on_chip(stars, each) for each in (number, 0)])
        match = matching_offset(places, places_on_chip(sources, number), chip.before.shape)
        count += match.stars if match else 0
    return count
