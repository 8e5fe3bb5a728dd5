"""Finding stars and galaxies, and leaving out those that cannot be measured."""

import numpy as np
from astropy.table import Table, vstack
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from .._core.types import Floats, Indices, Mask
from ..engine import pixel_noise, sky_of
from ..observation import Chip, Observation
from ._stamps import stamps

_SIGNIFICANCE = 10
# A star's four neighbours all hold more than this fraction of its peak; a cosmic ray's do not.
_SHARPEST = 0.06
# A star is crowded by a peak within so many pixels that is this many times its own.
_CROWDING = ((6, 0.05), (12, 3.0))
_GALAXY_CROWDING = ((10, 0.3),)


def find_sources(observation: Observation) -> Table:
    """List ``chip``, ``x``, ``y``, ``peak`` and ``kind``: "star", "galaxy" or "other".

    Crowded sources are "other", like warm pixels and cosmic rays. Only those have ``is_sharp``.
    """
    return vstack([_in_chip(chip) for chip in observation.chips.values()])


def real_sources(found: Table) -> Table:
    """Return those of the sources that are light from the sky, the brightest first."""
    real = found[~found["is_sharp"]]
    return real[np.argsort(-real["peak"])]


def _in_chip(chip: Chip) -> Table:
    image = np.nan_to_num(chip.after, posinf=0, neginf=0)
    excess = image - sky_of(image, chip.settings.threads)
    y, x = np.nonzero(
        (excess > _SIGNIFICANCE * max(pixel_noise(image), 1)) & (image == maximum_filter(image, 3))
    )
    cut = np.nan_to_num(stamps(excess, x, y, 3))
    peak = cut[:, 3, 3]
    core = cut[:, 2:5, 2:5]
    is_blunt = core[:, [0, 1, 1, 2], [1, 0, 2, 1]].min(axis=1, initial=np.inf) > _SHARPEST * peak
    concentration = core.sum(axis=(1, 2)) / np.maximum(cut.sum(axis=(1, 2)), peak)
    # Nothing real is more concentrated than a star.
    stellar = np.percentile(concentration[is_blunt], 60) if is_blunt.any() else 1
    is_star = is_blunt & (np.abs(concentration / stellar - 1) < 0.15)
    is_galaxy = is_blunt & (concentration < 0.65 * stellar)
    is_star &= ~_is_crowded(x, y, peak, _CROWDING)
    is_galaxy &= ~_is_crowded(x, y, peak, _GALAXY_CROWDING)
    weights = core.clip(0) / core.clip(0).sum(axis=(1, 2), keepdims=True)
    return Table(
        {
            "chip": np.full(len(x), chip.number),
            "x": x + weights.sum(axis=1) @ [-1, 0, 1],
            "y": y + weights.sum(axis=2) @ [-1, 0, 1],
            "peak": peak,
            "is_sharp": ~is_blunt,
            "kind": np.select([is_star, is_galaxy], ["star", "galaxy"], "other"),
        }
    )


def _is_crowded(x: Indices, y: Indices, peak: Floats, rules: tuple[tuple[int, float], ...]) -> Mask:
    crowded = np.zeros(len(x), bool)
    tree = KDTree(np.column_stack([x, y]))
    for radius, ratio in rules:
        pairs = tree.query_pairs(radius, output_type="ndarray")
        for own, other in (pairs.T, pairs.T[::-1]):
            crowded[own[peak[other] > ratio * peak[own]]] = True
    return crowded
