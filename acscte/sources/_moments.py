"""Gaussian-weighted moments of sources."""

from typing import NamedTuple

import numpy as np
from astropy.table import Table

from .._core.types import Floats
from ..observation import Observation
from ._stamps import is_usable, local_sky, stamps


class Window(NamedTuple):
    """The width of the weight, the radius of the stamp, and the radii of the sky."""

    sigma: float
    radius: int
    sky_radii: tuple[int, int]


STAR = Window(1.5, 4, (8, 12))
GALAXY = Window(3.0, 9, (14, 20))
_ROUNDS = 8
_MOMENTS = ("x", "y", "width", "skew", "size", "ellipticity", "flux", "transfers")


def moments(observation: Observation, places: Table, when: str, window: Window) -> Table:
    """Return each source's moments "before" or "after" the correction; NaN if it has none.

    ``width``, ``skew`` and ``ellipticity`` are along y, and away from the register.
    """
    found = Table({name: np.full(len(places), np.nan) for name in _MOMENTS})
    for number, chip in observation.chips.items():
        own = (places["chip"] == number) & is_usable(chip, places["x"], places["y"], 1)
        x, y = np.asarray(places["x"][own]), np.asarray(places["y"][own])
        geometry = chip.geometry(x, y)
        values = _of_image(getattr(chip, when), x, y, window)
        values["skew"] *= geometry["y_away"]
        for name, value in (values | {"transfers": geometry["transfers"]}).items():
            found[name][own] = value
    return found


def _of_image(image: Floats, x: Floats, y: Floats, window: Window) -> dict[str, Floats]:
    sigma, radius, sky_radii = window
    pixels = stamps(image, x, y, radius) - local_sky(image, x, y, sky_radii)[:, None, None]
    dy, dx = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    u = dx - (x - np.rint(x))[:, None, None]
    v = dy - (y - np.rint(y))[:, None, None]
    with np.errstate(all="ignore"):  # Noise can make a faint source's moments negative.
        for _ in range(_ROUNDS):
            weighted = pixels * np.exp(-(u**2 + v**2) / (2 * sigma**2))
            weighted /= weighted.sum(axis=(1, 2), keepdims=True)
            u, v = (w - (weighted * w).sum(axis=(1, 2), keepdims=True) for w in (u, v))
        xx, yy, yyy = ((weighted * power).sum(axis=(1, 2)) for power in (u**2, v**2, v**3))
        return {
            "x": np.rint(x) - u[:, radius, radius],
            "y": np.rint(y) - v[:, radius, radius],
            "width": np.sqrt(yy),
            "skew": yyy / yy**1.5,
            "size": np.sqrt(xx + yy),
            "ellipticity": (yy - xx) / (yy + xx),
            "flux": pixels.sum(axis=(1, 2)),
        }
