"""The pixels behind each warm pixel, less their sky (Fig. 4 and section 5.3)."""

import numpy as np

from ..._core.compile import inlined_uncounted, kernel
from ..._core.types import Floats, Indices
from ...symmetry import TRAIL_DECAY, TRAIL_GROWTH

# The sky of a parallel trail is on both sides of it, from this many columns away
_NEAREST_SKY = 2
#: to this many.
FARTHEST_SKY = 6
_SKY_PIXELS = 2 * (FARTHEST_SKY - _NEAREST_SKY + 1)
# A pixel is capped at this many sigma,
_CAP_SIGMA = 5
# plus this factor on the power laws that limit a trail.
_LARGEST_TRAIL = 3
# So many columns of NaN are added on the right. A negative index wraps into them, so they serve the
# left edge too. They also keep a row's length off a power of two, which the cache handles badly.
_PADDING = 16


def trails_behind(
    charge: Floats,
    sky: Floats,
    places: tuple[Indices, Indices],
    intensities: Floats,
    edges: Indices,
    *,
    noise: float,
    is_serial: bool,
    is_corrected: bool,
) -> Floats:
    """Return the trail of each of the ``places`` (rows, columns) in each range of lags."""
    image = np.empty((len(charge), charge.shape[1] + _PADDING), np.float32)
    np.subtract(charge, sky, out=image[:, :-_PADDING])
    image[:, -_PADDING:] = np.nan
    rows, columns = places
    return _trails(image, rows, columns, intensities, edges, noise, is_serial, is_corrected)


@kernel
def _trails(
    image: Floats,
    rows: Indices,
    columns: Indices,
    intensities: Floats,
    edges: Indices,
    noise: float,
    is_serial: bool,
    is_corrected: bool,
) -> Floats:
    trails = np.full((len(rows), len(edges) - 1), np.nan)
    decay = edges**-TRAIL_DECAY
    for n in range(len(rows)):
        j, i = rows[n], columns[n]
        largest_first_pixel = _LARGEST_TRAIL * intensities[n] ** TRAIL_GROWTH
        for k in range(len(edges) - 1):
            first, stop = edges[k], edges[k + 1]
            if j + stop > len(image) or (is_serial and stop > j + 1):
                break
            # Other sources are capped, not dropped, and alike in the trail and the sky.
            # Clipping the sky alone would bias it low, as in the paper's Fig. 5.
            largest_trail = largest_first_pixel * decay[k]
            # A correction leaves only the noise of a trail.
            allowance = 3 * largest_trail**0.5 if is_corrected else largest_trail
            cap = np.float32(_CAP_SIGMA * noise + allowance)
            total = 0.0
            for lag in range(first, stop):
                total += float(_capped(image, j + lag, i, cap))
                if is_serial:
                    total -= float(_capped(image, j - lag, i, cap))
                else:
                    total -= _sky_beside(image, j + lag, i, cap, image[j, i], lag == 1)
            trails[n, k] = total / (stop - first)
    return trails


@inlined_uncounted
def _capped(image: Floats, j: int, i: int, cap: np.float32) -> np.float32:
    pixel = image[np.uintp(j), i]
    return cap if pixel > cap else pixel


@inlined_uncounted
def _sky_beside(
    image: Floats, j: int, i: int, cap: np.float32, peak: np.float32, is_first: bool
) -> float:
    """Return the mean of the known ones of the ten pixels beside a trail.

    A warm pixel was chosen as a peak, so the first pixel of its trail is never above it. For that
    lag, the sky must obey the same rule.
    """
    total = np.float32(0)
    for side in range(_NEAREST_SKY, FARTHEST_SKY + 1):
        total += _capped(image, j, i - side, cap) + _capped(image, j, i + side, cap)
    if not (is_first or np.isnan(total)):
        return float(total) * (1 / _SKY_PIXELS)

    # Some pixels may have to be left out, so look at them one by one.
    sky = 0.0
    count = 0
    for side in range(-FARTHEST_SKY, FARTHEST_SKY + 1):
        beside = image[j, i + side]
        if abs(side) >= _NEAREST_SKY and not np.isnan(beside) and (beside < peak or not is_first):
            sky += float(min(beside, cap))
            count += 1
    return sky / count if count else np.nan
