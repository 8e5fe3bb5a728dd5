"""Where one chip's pixels lie on the sky. It holds no pixels, so it is cheap to send."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from astropy.wcs import WCS

from .._core.types import Array, Floats, Indices, Mask

# So many pixels from a chip, its distortion may no longer be inverted.
_FARTHEST = 300


@dataclass(frozen=True)
class Footprint:
    """Places are rows of x and y from 0, or of ra and dec in degrees."""

    shape: tuple[int, ...]
    #: None if the chip has no sky coordinates.
    wcs: WCS | None
    #: The x at which the chip's halves meet, and the columns of overscan there. The WCS of a raw
    #: UVIS chip ignores those.
    seam: float = 0
    middle: int = 0
    #: The image's first columns and rows, whose light falls mostly on another chip.
    unlit: tuple[int, int] = (0, 0)
    #: The name of its optics, if the detector's chips differ in those.
    optics: str = ""

    def contains(self, xy: Floats, margin: float = 0.5) -> Mask:
        """Say which places are on the chip."""
        return np.all((xy > -margin) & (xy < np.subtract(self.shape[::-1], 1 - margin)), axis=1)

    def depth(self, xy: Floats) -> Floats:
        """Return how far places lie within the lit pixels; minus infinity off the chip."""
        to_edges = np.minimum(xy - self.unlit, np.subtract(self.shape[::-1], 1) - xy)
        return np.where(self.contains(xy), to_edges.min(axis=1), -np.inf)

    def pixel_size(self) -> float:
        """Return that in the middle of the chip, in arcseconds."""
        return float(np.sqrt(self.areas(np.array([self.shape[::-1]], float) / 2)[0]))

    def with_middle(self, xy: Floats) -> Floats:
        """Return the pixels of places that are counted as by the WCS."""
        return np.where(xy[:, :1] > self.seam, np.add(xy, (self.middle, 0)), xy)

    def _without_middle(self, xy: Floats) -> Floats:
        is_beyond = xy[:, :1] > self.seam + self.middle / 2
        return np.where(is_beyond, np.subtract(xy, (self.middle, 0)), xy)

    def to_sky(self, xy: Floats) -> Floats:
        """Return the ra and dec of pixels."""
        return self._world(self._without_middle(xy))

    def _world(self, xy: Floats) -> Floats:
        world = np.full(np.shape(xy), np.nan)
        is_known = np.isfinite(xy).all(axis=1)
        if self.wcs and is_known.any():
            world[is_known] = self.wcs.all_pix2world(xy[is_known], 0)
        return world

    def from_sky(self, world: Floats) -> Floats:
        """Return the pixels of sky coordinates; NaN far from the chip, where distortion fails."""
        xy = np.full(np.shape(world), np.nan)
        if self.wcs and len(world):
            rough = self.wcs.wcs_world2pix(world, 0)
            size = np.array(self.shape[::-1])
            is_near = np.all((rough > -_FARTHEST) & (rough < size + _FARTHEST), axis=1)
            if is_near.any():
                xy[is_near] = self.wcs.all_world2pix(world[is_near], 0, quiet=True)
        return self.with_middle(xy)

    def areas(self, xy: Floats) -> Floats:
        """Return the area of the pixels at these places, in square arcseconds."""
        xy = self._without_middle(xy)
        here, right, up = (self._directions(xy + step) for step in ((0, 0), (1, 0), (0, 1)))
        steradians = np.linalg.norm(np.cross(right - here, up - here), axis=1)
        return steradians * (3600 * np.degrees(1)) ** 2

    def sides(self, xy: Floats) -> Floats:
        """Return the pixels' lengths on the sky along x and y, in units of the middle one's."""
        if not self.wcs:
            return np.ones(np.shape(xy))
        middle = np.divide(self.shape[::-1], 2)
        places = self._without_middle(np.vstack([xy, middle]))
        here, right, up = (self._directions(places + step) for step in ((0, 0), (1, 0), (0, 1)))
        lengths = np.linalg.norm([right - here, up - here], axis=2).T
        return lengths[:-1] / np.sqrt(lengths[-1].prod())

    def directions(self, xy: Floats) -> Floats:
        """Return the unit vectors that point to these places on the sky."""
        return self._directions(self._without_middle(xy))

    def _directions(self, xy: Floats) -> Floats:
        ra, dec = np.radians(self._world(xy)).T
        return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def on_best_chips(
    footprints: Mapping[int, Footprint], pixels: Mapping[int, Floats], stated: Array | None = None
) -> tuple[Indices, Floats]:
    """Return each place's chip and pixel, given its ``pixels`` on every chip; 0 and NaN if none.

    Where chips overlap, it is the ``stated`` one, or else that in whose light it lies deepest.
    """
    count = len(next(iter(pixels.values())))
    chips = np.zeros(count, int)
    chosen = np.full((count, 2), np.nan)
    deepest = np.full(count, -np.inf)
    for number, xy in pixels.items():
        depth = footprints[number].depth(xy)
        is_on = np.isfinite(depth)
        if stated is not None:
            depth[is_on & (stated == number)] = np.inf
        is_better = is_on & (depth >= deepest)
        chips[is_better] = number
        chosen[is_better] = xy[is_better]
        deepest[is_better] = depth[is_better]
    return chips, chosen
