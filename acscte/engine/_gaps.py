"""Stand-ins for pixels whose charge is unknown."""

import numpy as np

from ._tables import Image

# Beyond any CCD, and beyond what the sums of squares in float32 can hold.
_LARGEST_CHARGE = 1e12


def has_gaps(image: Image) -> bool:
    """Say whether any pixel is NaN, infinite or absurdly large."""
    return not (image.min() > -_LARGEST_CHARGE and image.max() < _LARGEST_CHARGE)


def filled_gaps(image: Image) -> Image:
    """Return a copy in which each gap has the lower of its ends along the column.

    Zero would let the traps drain, and the higher end could copy a warm pixel:
    either would leave a false trail.
    """
    known = np.abs(image) < _LARGEST_CHARGE
    filled = np.where(known, image, np.float32(np.nan))
    for lines in (filled, filled.T):  # A whole column is filled from its neighbours.
        gappy = np.flatnonzero(np.isnan(lines).any(axis=0))
        part = lines[:, gappy]
        lines[:, gappy] = np.fmin(_carried(part), _carried(part[::-1])[::-1])
    return np.nan_to_num(filled, copy=False)


def _carried(image: Image) -> Image:
    """Carry the last known value up each column."""
    rows = np.arange(len(image), dtype=np.int32)[:, None]
    last_known = np.maximum.accumulate(np.where(np.isnan(image), 0, rows), axis=0)
    return np.take_along_axis(image, last_known, axis=0)
