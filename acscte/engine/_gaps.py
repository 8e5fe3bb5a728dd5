"""Stand-ins for pixels whose charge is unknown."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from ._tables import Image

# Beyond any CCD, and beyond what the sums of squares in float32 can hold.
_LARGEST_CHARGE = 1e12
# In electrons. A smaller pixel says nothing of a star's shape.
_ABOVE_NOISE = 30.0


def has_gaps(image: Image) -> bool:
    """Say whether any pixel is NaN, infinite or absurdly large."""
    return not (image.min() > -_LARGEST_CHARGE and image.max() < _LARGEST_CHARGE)


def filled_gaps(
    image: Image, lost: NDArray[np.bool_] | None = None
) -> tuple[Image, NDArray[np.bool_]]:
    """Return a copy with a stand-in for each gap, and where the gaps are.

    A gap gets the lower of its ends along the column, unless it is in a star. Zero would
    let the traps drain, and the higher end could copy a warm pixel: either would leave
    a false trail.
    """
    known = np.abs(image) < _LARGEST_CHARGE
    if lost is not None:
        known &= ~lost
    filled = np.where(known, image, np.float32(np.nan))
    for lines in (filled, filled.T):  # A whole column is filled from its neighbours.
        gappy = np.flatnonzero(np.isnan(lines).any(axis=0))
        part = lines[:, gappy]
        lines[:, gappy] = np.fmin(_carried(part), _carried(part[::-1])[::-1])
    filled = np.nan_to_num(filled, copy=False)
    _raise_in_stars(filled, known)
    return filled, ~known


def _raise_in_stars(filled: Image, known: NDArray[np.bool_]) -> None:
    """Infer a lone gap from the profiles beside it, as a star's rows all have one shape."""
    j, i = np.nonzero(~known[1:-1, 1:-1] & known[:-2, 1:-1] & known[2:, 1:-1])
    j += 1
    i += 1
    # Each diagonal neighbour gives an estimate. A lone warm pixel cannot raise the least of them.
    estimates = [
        filled[j + dy, i] * filled[j, i + dx] / np.maximum(filled[j + dy, i + dx], _ABOVE_NOISE)
        for dy, dx in product((-1, 1), repeat=2)
    ]
    estimate = np.min(estimates, axis=0)
    in_star = estimate > filled[j, i] + _ABOVE_NOISE
    filled[j[in_star], i[in_star]] = estimate[in_star]


def _carried(image: Image) -> Image:
    """Carry the last known value up each column."""
    rows = np.arange(len(image), dtype=np.int32)[:, None]
    last_known = np.maximum.accumulate(np.where(np.isnan(image), 0, rows), axis=0)
    return np.take_along_axis(image, last_known, axis=0)
