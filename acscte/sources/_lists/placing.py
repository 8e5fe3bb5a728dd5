"""Placing a user's list of stars on an exposure."""

from os import PathLike

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from ..._core.errors import AcscteError, CannotJudgeError
from ..._core.types import Floats, Mask
from ...io import StarList, read_star_list, stated_chips
from ...observation import Observation
from .._finding import isolated_sources
from .._flags import INCOMPLETE
from .._matching import POINTING_ERROR, has_sky_wcs, voted_offset
from .agreement import reconciled
from .offset import on_one_plane
from .places import places_from_pixels, places_from_sky, with_chips

# In pixels. Rows that are closer would both be fitted to one star.
_SAME_STAR = 1.0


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
    is_repeated = _is_repeated(stars)
    stars = stars[~is_repeated]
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
    if is_repeated.any():
        stars.meta["note"] += f" {is_repeated.sum()} rows repeat earlier stars, and are left out."
    return stars


def _is_repeated(stars: Table) -> Mask:
    """Say which rows are at the place of an earlier one, and would pass for further evidence."""
    places = on_one_plane(stars)
    is_repeated = np.ones(len(stars), bool)
    firsts = np.sort(np.unique(places, axis=0, return_index=True)[1])
    is_repeated[firsts] = False
    pairs = KDTree(places[firsts]).query_pairs(_SAME_STAR, output_type="ndarray")
    is_repeated[firsts[pairs[:, 1]]] = True
    return is_repeated


def _offset(stars: Table, found: Table) -> Floats | None:
    """Return the (x, y) by which the sources lie from the listed places, or None."""
    found = isolated_sources(found)
    if "mag" in stars.colnames:
        stars = stars[np.argsort(stars["mag"])]
    return voted_offset(on_one_plane(stars), on_one_plane(found), POINTING_ERROR)


def on_chips(
    listed: Table, observation: Observation, found: Table, *, by_sky: bool = False
) -> Table:
    """Return ``chip``, ``x``, ``y`` and ``flags`` for each row of a list.

    x and y are NaN if the row has no position on any chip. With ``by_sky``, the list's own x, y
    and chip are not of this exposure.
    """
    has_pixels = "x" in listed.colnames and not by_sky
    if not ("ra" in listed.colnames and has_sky_wcs(observation)):
        if not has_pixels:
            raise AcscteError(
                f"{observation.name} has no sky coordinates. Fit it by itself, and give x and y."
            )
        return with_chips(places_from_pixels(listed, observation), listed, observation, found)
    if not has_pixels:
        return places_from_sky(listed, observation, None if by_sky else stated_chips(listed))
    of_pixels = places_from_pixels(listed, observation)
    of_sky = places_from_sky(listed, observation, of_pixels["chip"].data)
    return reconciled(of_pixels, of_sky, listed, observation, found)
