"""Measuring the trails behind warm pixels (Figs. 4 to 6, 24 and 25)."""

from astropy.table import QTable

from ..._core import checks
from ..._core.types import Gains
from ...detector import Readouts
from ...io import Images
from ...models import DIRECTIONS
from .._quadrants import quadrants_of
from .sample import Sample


def measure_trails(
    image: Images,
    warm_pixels: QTable,
    *,
    direction: str = "parallel",
    readout: Readouts | None = None,
    gain: Gains | None = None,
) -> QTable:
    """Average the trails of isolated warm pixels by intensity and distance.

    The sky of a parallel trail is the ten pixels beside it in each row (Fig. 4). A
    serial trail is the upstream pixel minus the downstream one (section 5.3).

    Parameters
    ----------
    image : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData` or dict of them
        A stack or an exposure, corrected or not.
    warm_pixels : `~astropy.table.QTable`
        From `find_warm_pixels`.
    direction : {"parallel", "serial"}, optional
        Whether to measure the trails along the columns or those along the rows.
    readout, gain : optional
        As for `acscte.correct_cte`.

    Returns
    -------
    `~astropy.table.QTable`
        For each bin's mean ``intensity`` and ``transfers``, the mean ``trail`` and
        ``trail_error`` over ``width`` pixels around ``lag``, from so many
        ``warm_pixels``.

    Examples
    --------
    >>> from acscte.calibration import find_warm_pixels, measure_trails
    >>> from acscte.simulation import simulate_exposure
    >>> dark = simulate_exposure(dark=True, columns=64, exposure_time=1000).exposure
    >>> trails = measure_trails(dark, find_warm_pixels(dark))
    >>> print(trails["trail"][trails["lag"] == 1].value.mean() > 10)
    True
    """
    quadrants = quadrants_of(image, readout=readout, gain=gain)
    sample = Sample.of(quadrants, warm_pixels, checks.choice("direction", direction, DIRECTIONS))
    return sample.table(trail=sample.trails(quadrants))
