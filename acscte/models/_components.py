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
    low = coordinates.min(axis=0)
    span = np.ptp(coordinates, axis=0)
    span *= ((coordinates - low) / span).sum(axis=1).max()
    fractions = (coordinates - low) / span
    first = mean + low @ axes[:rank]
    components = np.vstack([first, first + span[:, None] * axes[:rank]])
    fractions = np.vstack([np.maximum(1 - fractions.sum(axis=1), 0), fractions.T])
    amounts = np.cumsum(sizes * fractions, axis=1).T
    wanted = np.cumsum(sizes[:, None] * profiles, axis=0)
    # The readout's time goes with the sum of the components' lengths.
    mixed = np.eye(len(components))
    longest = profiles.shape[1]
    for settled in range(rank):
        own = (mixed @ fractions @ weights)[settled:]
        for length in range(2, longest, 2):
            if (own @ components[settled:, length:]).sum() <= 0:  # There is no tail to share.
                continue
            shorter = components.copy()
            mixing = mixed.copy()
            shorter[settled:], moved = _with_one_tail(components[settled:], own, length)
            mixing[settled:] = moved @ mixed[settled:]
            if (np.abs(amounts @ mixing.T @ shorter - wanted) <= tolerance[:, None]).all():
                components = shorter
                mixed = mixing
                longest = length
                break
    return components, mixed @ fractions


def _with_one_tail(components: Doubles, weights: Doubles, length: int) -> tuple[Doubles, Doubles]:
    """Return components of which all but the first end at ``length``, and their share of each old.

    Each old component keeps the charge in its tail, but gets the mean shape.
    """
    tails = components[:, length:].sum(axis=1)
    longest = np.argmax(tails)
    shape = weights @ components[:, length:]
    # Not quite all of it, so that something is left to normalise.
    moved = np.clip(tails / tails[longest], 0, 1 - 1e-4)
    shorter = components - moved[:, None] * components[longest]
    shorter[:, length:] = 0
    shorter[longest] = np.r_[components[longest, :length], shape * tails[longest] / shape.sum()]
    moved[longest] = 1
    mixing = np.diag(1 - moved)
    mixing[longest] = moved
    order = np.roll(range(len(tails)), -longest)
    return (shorter / shorter.sum(axis=1, keepdims=True))[order], mixing[order]
