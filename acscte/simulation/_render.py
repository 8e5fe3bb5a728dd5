"""The image of stars and galaxies on a chip."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import Model
from astropy.modeling.models import Sersic2D
from astropy.table import QTable
from numpy.typing import ArrayLike, NDArray
from scipy.signal import fftconvolve

from .._core.errors import AcscteError
from .._core.types import Floats

#: A function of the field's x and y, such as a model of astropy.
DiffuseLight: TypeAlias = Callable[[Floats, Floats], ArrayLike]
_STAR_RADIUS = 12
_GALAXY_RADIUS = 24


def render(
    sources: QTable, shape: tuple[int, int], model: Model, first_column: int
) -> NDArray[np.float64]:
    """Return the light of sources that have ``x`` and ``y`` on the image, and ``flux``."""
    margin = 2 * _GALAXY_RADIUS + 1
    canvas = np.zeros(np.add(shape, 2 * margin))
    near = np.ones(len(sources), bool)
    for axis, size in zip("yx", shape, strict=True):
        near &= np.abs(sources[axis] - (size - 1) / 2) < size / 2 + _GALAXY_RADIUS
    dy, dx = np.mgrid[-_STAR_RADIUS : _STAR_RADIUS + 1, -_STAR_RADIUS : _STAR_RADIUS + 1]
    for source in sources[near].as_array():
        column, row = round(source["x"]), round(source["y"])
        stamp = model.evaluate(
            dx + column + first_column, dy + row, 1.0, source["x"] + first_column, source["y"]
        )
        if source["kind"] == "galaxy":
            stamp = fftconvolve(_disk(source), stamp, "same")
        y, x = row + margin - len(stamp) // 2, column + margin - len(stamp) // 2
        canvas[y : y + len(stamp), x : x + len(stamp)] += source["flux"] * np.maximum(stamp, 0)
    return canvas[margin:-margin, margin:-margin]


def diffuse_rates(light: DiffuseLight, shape: tuple[int, int], pointing: Floats) -> Floats:
    """Return the electrons per second in each pixel of a chip that starts at ``pointing``."""
    y, x = np.indices(shape, float)
    try:
        rates = u.Quantity(light(x + pointing[0], y + pointing[1]), u.electron / u.s, float).value
        rates = np.broadcast_to(rates, shape)
    except (TypeError, ValueError):
        rates = np.nan
    if not np.all((rates >= 0) & (rates < np.inf)):
        raise AcscteError(
            "diffuse_light must be a function of arrays of x and y that returns electrons per "
            "second, which are finite and not negative."
        )
    return rates


def _disk(galaxy: np.void) -> NDArray[np.float64]:
    y, x = np.mgrid[-_GALAXY_RADIUS : _GALAXY_RADIUS + 1, -_GALAXY_RADIUS : _GALAXY_RADIUS + 1]
    shape = (galaxy["radius"], 1, 0, 0, galaxy["ellipticity"], np.radians(galaxy["angle"]))
    disk = Sersic2D.evaluate(x, y, 1, *shape)
    return disk / disk.sum()
