"""Writing thousands of release profiles as mixtures of a few."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# The error allowed in any pixel of a lone packet's trail, at a scale of 1:
# so many electrons plus this share of the packet's loss.
TOLERANCE_ELECTRONS = 0.05
TOLERANCE_SHARE = 3e-4


def few_components(profiles: Array, sizes: Array) -> tuple[Array, Array]:
    """Return component profiles, and the share of each (rows) at each level.

    ``profiles`` has a normalised row for each level, in order of charge, and
    ``sizes`` the traps at that level.
    """
    tolerance = TOLERANCE_ELECTRONS + TOLERANCE_SHARE * np.cumsum(sizes)
    # A level's error reaches every larger packet, so weigh it by the tightest bound.
    weights = sizes / tolerance
    mean = np.average(profiles, axis=0, weights=weights)
    offsets = profiles - mean
    axes = np.linalg.svd(offsets * np.sqrt(weights)[:, None], full_matrices=False).Vh
    for rank in range(len(axes) + 1):
        coordinates = offsets @ axes[:rank].T
        error = np.cumsum(sizes[:, None] * (offsets - coordinates @ axes[:rank]), axis=0)
        if (np.abs(error) <= tolerance[:, None]).all():
            break
    if rank == 0:
        return mean[None], np.ones((1, len(sizes)))
    # The engine needs shares of zero or more: take the corners of an enclosing simplex.
    low, span = coordinates.min(axis=0), np.ptp(coordinates, axis=0)
    span *= ((coordinates - low) / span).sum(axis=1).max()
    shares = (coordinates - low) / span
    first = mean + low @ axes[:rank]
    components = np.vstack([first, first + span[:, None] * axes[:rank]])
    return components, np.vstack([np.maximum(1 - shares.sum(axis=1), 0), shares.T])
