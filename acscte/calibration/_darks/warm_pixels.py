"""Finding warm pixels (section 2.2.1)."""

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.table import QTable, vstack
from scipy.ndimage import maximum_filter, minimum_filter

from ..._core.cards import card_number
from ..._core.types import Floats, Gains, Indices, Mask
from ...detector import Readouts, oriented
from ...engine import sky_of
from ...io import Images, as_chips
from .._quadrants import STACKED, Quadrant, quadrants_of
from .trail_pixels import FARTHEST_SKY

# The paper asks for a peak in 100 of 168 frames.
_PEAK_FRACTION = 0.6
# A warm pixel is above the sky by this many sigma,
_SIGNIFICANCE = 8
# and by this many electrons.
_FAINTEST = 25.0
# Of the full well.
_BRIGHTEST = 15 / 16
# In a single frame, neighbours above this fraction mean a star or a cosmic ray.
_SHARPNESS = 0.04
# The offsets (dy, dx) of those neighbours. The one straight behind is left out: it is the trail.
_UNTRAILED_NEIGHBOURS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 1))
# 2 x 2 pixels that are all this many sigma above the sky are an extended source.
_EXTENDED_SIGMA = 8
_ISOLATION_ROWS = 20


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
    readout = quadrant.readout
    excess = quadrant.charge - sky_of(quadrant.charge)
    is_bright = _is_bright(quadrant, excess)
    if peaks is None:
        j, i = _sharp_peaks(quadrant, excess, is_bright)
    else:
        frames = card_number(peaks.meta, STACKED, peaks.data.max())
        is_often_a_peak = oriented(readout, peaks.data) >= max(_PEAK_FRACTION * frames, 2)
        j, i = np.nonzero(is_bright & is_often_a_peak)

    brightest_ahead = np.zeros(len(j), np.float32)
    for lag in range(1, _ISOLATION_ROWS + 1):
        brightest_ahead = np.maximum(brightest_ahead, excess[np.maximum(j - lag, 0), i])
    y, x = np.broadcast_arrays(*np.indices(quadrant.shape, sparse=True))
    return QTable(
        {
            "chip": np.full(len(j), quadrant.chip),
            "x": oriented(readout, x)[j, i],
            "y": oriented(readout, y)[j, i],
            "intensity": excess[j, i] * u.electron,
            "transfers": readout.parallel_offset + j + 1,
            "serial_transfers": readout.serial_offset + i + 1,
            "isolated": brightest_ahead < excess[j, i] / 2,
        }
    )


def _is_bright(quadrant: Quadrant, excess: Floats) -> Mask:
    """Say which pixels are bright enough, not saturated, and have sky on both sides."""
    is_bright = excess > max(_SIGNIFICANCE * quadrant.noise, _FAINTEST)
    is_bright &= quadrant.charge < _BRIGHTEST * quadrant.region.full_well
    is_bright[:2] = is_bright[-2:] = False
    is_bright[:, :FARTHEST_SKY] = is_bright[:, -FARTHEST_SKY:] = False
    return is_bright


def _sharp_peaks(quadrant: Quadrant, excess: Floats, is_bright: Mask) -> tuple[Indices, Indices]:
    """Return the rows and columns of the bright pixels that are no stars or cosmic rays."""
    is_peak = quadrant.charge == maximum_filter(quadrant.charge, 3)
    # A star near a warm pixel would raise the sky that is measured beside its trail.
    is_extended = minimum_filter(excess, 2) > _EXTENDED_SIGMA * max(quadrant.noise, 1)
    is_near_star = maximum_filter(is_extended, 2 * FARTHEST_SKY + 3)
    j, i = np.nonzero(is_bright & is_peak & ~is_near_star)
    neighbours = [excess[j + dy, i + dx] for dy, dx in _UNTRAILED_NEIGHBOURS]
    brightest = np.max(neighbours, axis=0, initial=0)
    is_sharp = brightest < _SHARPNESS * excess[j, i] + 3 * quadrant.noise
    return j[is_sharp], i[is_sharp]
