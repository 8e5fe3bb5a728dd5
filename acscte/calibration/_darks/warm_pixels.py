"""Finding warm pixels (section 2.2.1)."""

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.table import QTable, vstack
from scipy.ndimage import maximum_filter, minimum_filter

from ..._core.cards import card_number
from ..._core.types import Gains
from ...calibration._quadrants import Quadrant, quadrants_of
from ...detector import Readouts, oriented
from ...engine import sky_of
from ...io import Images, as_chips
from .._quadrants import STACKED

# The paper asks for a peak in 100 of 168 frames.
_PEAK_FRACTION = 0.6
_SIGNIFICANCE, _FAINTEST = 8, 25.0
# Of the full well.
_BRIGHTEST = 15 / 16
# In a single frame, neighbours above this fraction mean a star or a cosmic ray.
_SHARPNESS = 0.04
_EXTENDED_SIGMA = 8
_ISOLATION_ROWS = 20
#: Columns at each edge without enough sky beside them.
MARGIN = 6


def find_warm_pixels(
    image: Images,
    peaks: Images | None = None,
    *,
    readout: Readouts | None = None,
    gain: Gains | None = None,
) -> QTable:
    """List the warm pixels of a stack, or of a single exposure.

    Parameters
    ----------
    image : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData` or dict of them
        A bias-subtracted image that still has its trails.
    peaks : dict of int to `~astropy.nddata.CCDData`, optional
        The peak map from `stack_darks`. Without one, warm pixels are told from
        stars and cosmic rays by their sharpness.
    readout, gain : optional
        As for `acscte.correct_cte`.

    Returns
    -------
    `~astropy.table.QTable`
        ``chip``, ``x``, ``y`` (from 0), ``intensity`` above the sky, ``transfers``,
        ``serial_transfers``, and ``isolated``: no pixel half as bright comes just
        before it. What comes behind it does not count, as that would bias its trail.

    Examples
    --------
    >>> from acscte.calibration import find_warm_pixels
    >>> from acscte.simulation import simulate_exposure
    >>> dark = simulate_exposure(dark=True, columns=32, exposure_time=1000).exposure
    >>> len(find_warm_pixels(dark)) > 500
    True
    """
    return warm_pixels_in(quadrants_of(image, readout=readout, gain=gain), peaks)


def warm_pixels_in(quadrants: list[Quadrant], peaks: Images | None) -> QTable:
    """List the warm pixels of quadrants."""
    maps = None if peaks is None else as_chips(peaks)
    return vstack([_in_quadrant(q, None if maps is None else maps[q.chip]) for q in quadrants])


def _in_quadrant(quadrant: Quadrant, peaks: CCDData | None) -> QTable:
    readout, charge = quadrant.readout, quadrant.charge
    excess = charge - sky_of(charge)
    is_warm = (excess > max(_SIGNIFICANCE * quadrant.noise, _FAINTEST)) & (
        charge < _BRIGHTEST * quadrant.region.full_well
    )
    is_warm[:2] = is_warm[-2:] = is_warm[:, :MARGIN] = is_warm[:, -MARGIN:] = False
    if peaks is not None:
        frames = card_number(peaks.meta, STACKED, peaks.data.max())
        is_warm &= oriented(readout, peaks.data) >= max(_PEAK_FRACTION * frames, 2)
    else:
        # A star beside a warm pixel would raise its sky, and none can be on top of it.
        is_extended = minimum_filter(excess, 2) > _EXTENDED_SIGMA * max(quadrant.noise, 1)
        is_warm &= charge == maximum_filter(charge, 3)
        is_warm &= ~maximum_filter(is_extended, 2 * MARGIN + 3)
    j, i = np.nonzero(is_warm)
    if peaks is None:
        # Not the pixels that trails reach, but those diagonally behind: a star has light there.
        around = [(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 1)]
        brightest = np.max([excess[j + dy, i + dx] for dy, dx in around], axis=0, initial=0)
        sharp = brightest < _SHARPNESS * excess[j, i] + 3 * quadrant.noise
        j, i = j[sharp], i[sharp]
    before = np.zeros(len(j), np.float32)
    for lag in range(1, _ISOLATION_ROWS + 1):
        before = np.maximum(before, excess[np.maximum(j - lag, 0), i])
    y, x = (
        oriented(readout, axis)[j, i]
        for axis in np.broadcast_arrays(*np.indices(quadrant.shape, sparse=True))
    )
    return QTable(
        {
            "chip": np.full(len(j), quadrant.chip),
            "x": x,
            "y": y,
            "intensity": excess[j, i] * u.electron,
            "transfers": readout.parallel_offset + j + 1,
            "serial_transfers": readout.serial_offset + i + 1,
            "isolated": before < excess[j, i] / 2,
        }
    )
