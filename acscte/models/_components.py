"""Writing thousands of release profiles as mixtures of a few."""

import numpy as np

from ._frozen import Doubles

# The error allowed in any pixel of a lone packet's trail, at a scale of 1:
# so many electrons plus this fraction of the packet's loss.
TOLERANCE_ELECTRONS = 0.05
TOLERANCE_FRACTION = 3e-4


def few_components(profiles: Doubles, sizes: Doubles) -> tuple[Doubles, Doubles]:
    """Return component profiles, and the fraction of each (rows) at each level.

    ``profiles`` has a normalised row for each level, in order of charge, and
    ``sizes`` the traps at that level.
    """
    tolerance = TOLERANCE_ELECTRONS + TOLERANCE_FRACTION * np.cumsum(sizes)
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
    # The engine needs fractions of zero or more: take the corners of an enclosing simplex.
    low, span = coordinates.min(axis=0), np.ptp(coordinates, axis=0)
    span *= ((coordinates - low) / span).sum(axis=1).max()
    fractions = (coordinates - low) / span
    first = mean + low @ axes[:rank]
    components = np.vstack([first, first + span[:, None] * axes[:rank]])
    return components, np.vstack([np.maximum(1 - fractions.sum(axis=1), 0), fractions.T])
