"""The stars and galaxies of an exposure, and which of them are fit to judge others by."""

import numpy as np
from astropy.table import Table, vstack
from scipy.spatial import KDTree

from .._core.types import Floats, Mask
from ..observation import Observation
from ..psf import Psf
from ._psf_models import finding_psfs
from ._search import Found, search
from ._stamps import stamps
from ._star_image import StarImage

# A source is clear if its highest pixel is this many sigma above the background.
_CLEAR_SIGMA = 10
# A source is crowded by one within so many pixels whose peak is this many times its own.
_CROWDING = {"star": ((6, 0.05), (12, 3.0)), "galaxy": ((10, 0.3),)}


def find_sources(observation: Observation, psf: Psf | None = None) -> Table:
    """Return `sources_table` for all the chips. It needs no PSF."""
    psfs = finding_psfs(observation, psf)
    images = (StarImage(chip, psfs[number]) for number, chip in observation.chips.items())
    return vstack([sources_table(image, search(image)) for image in images])


def sources_table(image: StarImage, found: Found) -> Table:
    """List ``chip``, ``x``, ``y``, ``flux``, ``peak`` and ``kind``, which is "star" or "galaxy".

    ``is_clear`` says which are well above the noise, and ``is_isolated`` which of those have no
    disturbing neighbour.
    """
    sources = found.stars + found.galaxies
    kind = np.where(np.arange(len(sources)) < len(found.stars), "star", "galaxy")
    light = stamps(image.residual, sources.x, sources.y, 1)
    light += stamps(image.starlight, sources.x, sources.y, 1)
    peak = np.nan_to_num(light).max(axis=(1, 2))
    # The background has taken up much of a galaxy.
    peak += np.where(kind == "galaxy", image.background.structure[sources.row, sources.column], 0)
    is_clear = peak > _CLEAR_SIGMA * np.sqrt(image.variance[sources.row, sources.column])
    is_isolated = is_clear.copy()
    for name, rules in _CROWDING.items():
        is_isolated &= ~(_is_crowded(sources.places, peak, rules) & (kind == name))
    return Table(
        {
            "chip": np.full(len(sources), image.chip.number),
            "x": sources.x,
            "y": sources.y,
            "flux": sources.flux,
            "peak": peak,
            "kind": kind.astype("U6"),
            "is_clear": is_clear,
            "is_isolated": is_isolated,
        }
    )


def clear_sources(found: Table) -> Table:
    """Return the sources that are well above the noise, the brightest first."""
    clear = found[found["is_clear"]]
    return clear[np.argsort(-clear["peak"])]


def isolated_sources(found: Table, kind: str = "star") -> Table:
    """Return the stars or galaxies that can be measured by themselves, the brightest first."""
    clear = clear_sources(found)
    return clear[clear["is_isolated"] & (clear["kind"] == kind)]


def _is_crowded(places: Floats, peak: Floats, rules: tuple[tuple[int, float], ...]) -> Mask:
    crowded = np.zeros(len(places), bool)
    tree = KDTree(places)
    for radius, ratio in rules:
        pairs = tree.query_pairs(radius, output_type="ndarray")
        for own, other in (pairs.T, pairs.T[::-1]):
            crowded[own[peak[other] > ratio * peak[own]]] = True
    return crowded
