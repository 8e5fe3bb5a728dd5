"""Placing a user's list of stars on an exposure."""

from os import PathLike

import numpy as np
from astropy.table import Table

from .._core.errors import AcscteError, CannotJudgeError
from .._core.types import Floats
from ..detector import detector_of
from ..io import STACKED, StarList, read_star_list
from ._matching import POINTING_ERROR, from_sky, has_sky_wcs, is_on, voted_offset
from ._observation import Observation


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
    return stars


def _offset(stars: Table, found: Table) -> Floats | None:
    """Return the (x, y) by which the sources lie from the listed places, or None."""
    found = found[found["kind"] == "star"]
    if "mag" in stars.colnames:
        stars = stars[np.argsort(stars["mag"])]
    listed, seen = (np.column_stack([t["x"] + 1e5 * t["chip"], t["y"]]) for t in (stars, found))
    return voted_offset(listed, seen, POINTING_ERROR)


def on_chips(listed: Table, observation: Observation, found: Table) -> Table:
    """Return each listed star's ``chip``, ``x`` and ``y``; NaN if a position is on no chip."""
    if "ra" in listed.colnames and has_sky_wcs(observation):
        world = np.column_stack([listed["ra"], listed["dec"]])
        stars = Table({"chip": np.zeros(len(world), int), "x": np.nan * world[:, 0]})
        stars["y"] = np.nan
        for number, chip in observation.chips.items():
            xy = from_sky(chip, world)
            inside = is_on(chip, xy)
            stars["chip"][inside] = number
            stars["x"][inside], stars["y"][inside] = xy[inside].T
        return stars
    if "x" not in listed.colnames:
        raise AcscteError("The exposure has no sky coordinates. Give x and y.")
    stars = Table({"chip": np.zeros(len(listed), int), "x": listed["x"], "y": listed["y"]})
    numbers = list(observation.chips)
    if listed.meta[STACKED]:
        return _unstacked(stars, observation)
    if "chip" in listed.colnames:
        if unknown := set(listed["chip"]) - set(numbers):
            raise AcscteError(f"The exposure has no chip {unknown.pop():g}. Use CCDCHIP.")
        stars["chip"] = listed["chip"].astype(int)
        return stars
    # Programs count extensions in different ways, so the stars themselves tell the chip.
    parts = listed["extension"] if "extension" in listed.colnames else np.zeros(len(listed))
    for part in np.unique(parts):
        own = stars[parts == part]
        fitting = [
            n
            for n in numbers
            if len(numbers) == 1
            or _offset(Table({**own.columns, "chip": np.full(len(own), n)}), found) is not None
        ]
        if len(fitting) != 1:
            raise AcscteError(
                "The exposure has two chips, and the stars do not show which they are on. Add a "
                "column chip, with CCDCHIP."
            )
        stars["chip"][parts == part] = fitting[0]
    return stars


def _unstacked(stars: Table, observation: Observation) -> Table:
    """Split hst1pass's frame, in which the chips lie one above the other without a gap."""
    if not (layout := detector_of(observation.first.header).layout):
        return Table({**stars.columns, "chip": np.full(len(stars), observation.first.number)})
    place = np.clip((stars["y"] + 0.5) // layout.rows, 0, len(layout.registers) - 1)
    for n, number in enumerate(layout.registers):
        chip, own = observation.chips.get(number), place == n
        left, bottom = chip.origin() if chip else (np.nan, np.nan)
        stars["chip"][own] = number
        stars["x"][own] -= left
        stars["y"][own] -= bottom + n * layout.rows
        if chip:
            stars["x"][own] = chip.with_middle(np.column_stack([stars["x"], stars["y"]])[own])[:, 0]
    return stars
