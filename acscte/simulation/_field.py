"""A field of stars and galaxies."""

import numpy as np
from astropy import units as u
from astropy.table import QTable

from .._core import checks
from .._core.errors import AcscteError
from ..detector import INSTRUMENTS

_PIXELS_PER_STAR = 1000
_PIXELS_PER_GALAXY = 40000
# The number of stars in each magnitude falls with flux to this power.
_LUMINOSITY_SLOPE = 0.15


def make_field(
    *,
    columns: int = INSTRUMENTS[0].layout.columns,
    rows: int = INSTRUMENTS[0].layout.field_rows,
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
    checks.count_at_most("stars and galaxies", count, checks.MAX_STARS)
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
