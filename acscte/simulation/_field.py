"""Stars and galaxies, and their image on a chip."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling.models import Sersic2D
from astropy.table import QTable
from numpy.typing import NDArray
from photutils.psf import ImagePSF
from scipy.signal import fftconvolve
from scipy.special import ndtr

from .. import _checks as checks
from .._errors import AcscteError
from .._psf import read_stdpsf
from ..detector import wfc

#: Rows of sky between the two chips.
CHIP_GAP = 50
FIELD_ROWS = 2 * wfc.ROWS + CHIP_GAP

# Weights and widths that put 22% of the light in the central pixel, as in F606W.
_GAUSSIANS = ((0.58, 0.62), (0.28, 1.35), (0.14, 3.5))
_STAR_RADIUS, _GALAXY_RADIUS = 12, 24
_PIXELS_PER_STAR, _PIXELS_PER_GALAXY = 1000, 40000
# The number of stars in each magnitude falls with flux to this power.
_LUMINOSITY_SLOPE = 0.15


def make_field(
    *,
    columns: int = wfc.COLUMNS,
    rows: int = FIELD_ROWS,
    stars: int | None = None,
    galaxies: int | None = None,
    rates: tuple[float, float] = (1.0, 1000.0),
    seed: int = 0,
) -> QTable:
    """Draw the stars of a cluster's outskirts, with galaxies behind them.

    Parameters
    ----------
    columns, rows : int, optional
        The size in pixels. The default covers both chips and the 50 rows between.
    stars, galaxies : int, optional
        How many. The defaults are one in 1,000 and one in 40,000 pixels.
    rates : tuple of float, optional
        The faintest and brightest stars, in electrons per second. Between them
        the luminosity function is a power law that rises to the faint end.
    seed : int, optional
        The same seed gives the same field.

    Returns
    -------
    `~astropy.table.QTable`
        ``kind``, ``x``, ``y``, ``rate``, and for galaxies the half-light
        ``radius``, ``ellipticity`` and ``angle``.

    Examples
    --------
    >>> from acscte.simulation import make_field
    >>> make_field(columns=64, stars=2, galaxies=1)["kind"].tolist()
    ['star', 'star', 'galaxy']
    """
    area = checks.whole_number("columns", columns, 1) * checks.whole_number("rows", rows, 1)
    stars = area // _PIXELS_PER_STAR if stars is None else stars
    galaxies = area // _PIXELS_PER_GALAXY if galaxies is None else galaxies
    count = checks.whole_number("stars", stars, 0, area) + checks.whole_number(
        "galaxies", galaxies, 0, area
    )
    faint, bright = (checks.number("rates", r, u.electron / u.s, positive=True) for r in rates)
    if faint > bright:
        raise AcscteError("rates must be the faintest and then the brightest.")
    random = np.random.default_rng([2, checks.whole_number("seed", seed, 0)])
    is_galaxy = np.arange(count) >= stars
    quantile = random.uniform(bright**-_LUMINOSITY_SLOPE, faint**-_LUMINOSITY_SLOPE, count)
    # Galaxies are spread out, so only the bright ones can be measured.
    galaxy_rates = bright * 10 ** random.uniform(-0.7, 0.3, count)
    return QTable(
        {
            "kind": np.where(is_galaxy, "galaxy", "star"),
            "x": random.uniform(-0.5, columns - 0.5, count),
            "y": random.uniform(-0.5, rows - 0.5, count),
            "rate": np.where(is_galaxy, galaxy_rates, quantile ** (-1 / _LUMINOSITY_SLOPE))
            * (u.electron / u.s),
            "radius": is_galaxy * random.uniform(2, 4, count),
            "ellipticity": is_galaxy * random.uniform(0, 0.4, count),
            "angle": is_galaxy * random.uniform(0, 180, count) * u.deg,
        }
    )


@cache
def _built_in_psf() -> ImagePSF:
    offsets = np.arange(-4 * (_STAR_RADIUS + 1), 4 * (_STAR_RADIUS + 1) + 1) / 4
    image = 0
    for weight, sigma in _GAUSSIANS:
        in_pixel = ndtr((offsets + 0.5) / sigma) - ndtr((offsets - 0.5) / sigma)
        image += weight * np.outer(in_pixel, in_pixel)
    return ImagePSF(image, oversampling=4)


def render(
    sources: QTable, shape: tuple[int, int], psf: Any, chip: int, first_column: int
) -> NDArray[np.float64]:
    """Return the light of sources that have ``x`` and ``y`` on the image, and ``flux``."""
    model = _built_in_psf() if psf is None else read_stdpsf(Path(psf), chip)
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


def _disk(galaxy: Any) -> NDArray[np.float64]:
    y, x = np.mgrid[-_GALAXY_RADIUS : _GALAXY_RADIUS + 1, -_GALAXY_RADIUS : _GALAXY_RADIUS + 1]
    shape = (galaxy["radius"], 1, 0, 0, galaxy["ellipticity"], np.radians(galaxy["angle"]))
    disk = Sersic2D.evaluate(x, y, 1, *shape)
    return disk / disk.sum()
