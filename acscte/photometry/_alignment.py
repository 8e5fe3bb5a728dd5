"""One flat frame for a visit, and how each exposure's pixels lie in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS
from scipy.spatial import KDTree

from .._core.errors import AcscteError, warn
from .._core.types import Floats, Indices, Record
from ..observation import Footprint, on_best_chips
from ..sources import POINTING_ERROR, matching_offset, voted_offset

# To trust an offset takes so many matched stars, and to fit a rotation and a scale so many.
FEWEST_STARS = 3
_FEWEST_FOR_ROTATION = 20
# The brightest so many sources of each exposure are matched,
_MOST_STARS = 3000
# within each of these distances in turn, in pixels.
_RADII = (1.5, 1.0, 0.6)
# A position is never known better than this, however bright the star.
_BEST_PRECISION = 0.03
# That of a star with this flux, in electrons, is known to about a pixel.
_FLUX_FOR_A_PIXEL = 60.0
# In pixels. If bright stars scatter by more after the fit, their forced fluxes are too low.
_LARGEST_SCATTER = 0.17


@dataclass(frozen=True)
class Pointing:
    """Places in the frame are in units of the first exposure's pixels; of its coarser ones."""

    footprints: dict[int, Footprint]
    #: The frame's projection; None if the frame is the pixels of the first exposure.
    frame: WCS | None
    #: What turns places by the exposure's own WCS into the frame's: a matrix, and then a shift.
    matrix: Floats = field(default_factory=lambda: np.eye(2))
    shift: Floats = field(default_factory=lambda: np.zeros(2))
    matched_stars: int = 0
    scatter: float = np.nan

    def to_frame(self, chips: Indices, xy: Floats) -> Floats:
        """Return the places of pixels on some chips."""
        places = np.full(np.shape(xy), np.nan)
        for number, footprint in self.footprints.items():
            own = chips == number
            places[own] = (
                xy[own] if self.frame is None else from_sky(self.frame, footprint.to_sky(xy[own]))
            )
        return places @ self.matrix.T + self.shift

    def to_pixels(self, places: Floats, stated: Indices | None = None) -> tuple[Indices, Floats]:
        """Return the chip and the pixel of each place; 0 and NaN if it is on no chip."""
        own = (places - self.shift) @ np.linalg.inv(self.matrix).T
        world = None if self.frame is None else to_sky(self.frame, own)
        pixels = {
            number: own if world is None else footprint.from_sky(world)
            for number, footprint in self.footprints.items()
        }
        return on_best_chips(self.footprints, pixels, stated)

    def pixel_sizes(self, chips: Indices) -> Floats:
        """Return those of some chips in the frame's units, where chips differ in their optics."""
        sizes = np.ones(len(chips))
        for number, footprint in self.footprints.items():
            if footprint.optics and self.frame is not None:
                sizes[chips == number] = footprint.pixel_size() / (3600 * self.frame.wcs.cdelt[1])
        return sizes

    def places_of(self, table: Table, suffix: str = "") -> Floats:
        """Return those of a table's rows."""
        xy = np.column_stack([np.asarray(table[axis + suffix], float) for axis in "xy"])
        return self.to_frame(np.asarray(table["chip"]), xy)

    def middle(self) -> Floats:
        """Return the place of the middle of its lowest-numbered chip."""
        number = min(self.footprints)
        middle = np.array([self.footprints[number].shape[::-1]], float) / 2
        return self.to_frame(np.array([number]), middle)[0]

    def moved(self, shift: Floats) -> "Pointing":
        return replace(self, shift=self.shift + shift)

    def facts(self) -> Record:
        """Return how far the stars lie from where the WCS puts them, in the exposure's pixels."""
        number, footprint = next(iter(self.footprints.items()))
        middle = np.array(footprint.shape[::-1], float) / 2
        steps = middle + np.array([[0, 0], [0.25, 0], [0, 0.25]])
        here, right, up = self.to_frame(np.full(3, number), steps)
        by_wcs = np.linalg.solve(self.matrix, here - self.shift)
        x, y = np.linalg.solve(4 * np.column_stack([right - here, up - here]), by_wcs - here)
        return {
            # Adding zero turns -0 into 0.
            "offset_x": x + 0.0,
            "offset_y": y + 0.0,
            "offset_stars": self.matched_stars,
            "offset_scatter": self.scatter,
        }


def from_sky(frame: WCS, world: Floats) -> Floats:
    """Return the places of ra and dec in a frame."""
    return frame.wcs_world2pix(world, 0) if len(world) else np.zeros((0, 2))


def to_sky(frame: WCS, places: Floats) -> Floats:
    """Undo `from_sky`."""
    return frame.wcs_pix2world(places, 0) if len(places) else np.zeros((0, 2))


def unaligned(footprints: Sequence[dict[int, Footprint]], names: Sequence[str]) -> list[Pointing]:
    """Return each exposure's pointing by its own WCS, or by its pixels if any has none."""
    if all(footprint.wcs for chips in footprints for footprint in chips.values()):
        frame = _frame_of(_coarsest(footprints[0]))
        return [Pointing(chips, frame) for chips in footprints]
    for chips, name in zip(footprints, names, strict=True):
        if len(chips) > 1:
            raise AcscteError(
                f"{name} has several chips, and not all the exposures have sky coordinates. Give "
                "each a WCS, or fit one chip at a time."
            )
    return [Pointing(chips, None) for chips in footprints]


def _coarsest(footprints: dict[int, Footprint]) -> Footprint:
    """Return the first chip of the optics with the largest pixels. Tolerances must suit those."""
    firsts: dict[str, Footprint] = {}
    for footprint in footprints.values():
        firsts.setdefault(footprint.optics, footprint)
    return max(firsts.values(), key=Footprint.pixel_size)


def _frame_of(footprint: Footprint) -> WCS:
    middle = np.array([footprint.shape[::-1]], float) / 2
    frame = WCS(naxis=2)
    frame.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    frame.wcs.crval = footprint.to_sky(middle)[0]
    frame.wcs.crpix = [1, 1]
    frame.wcs.cdelt = footprint.pixel_size() / 3600 * np.array([-1, 1])
    return frame


def aligned(
    pointings: Sequence[Pointing], found: Sequence[Table], names: Sequence[str]
) -> list[Pointing]:
    """Move each exposure onto the stars of the first, or of those that have been moved onto it."""
    found = [each[np.argsort(-each["flux"])][:_MOST_STARS] for each in found]
    done = {0: pointings[0]}
    anchors = [pointings[0].places_of(found[0])]
    anchor_fluxes = [np.asarray(found[0]["flux"])]
    waiting = list(range(1, len(pointings)))
    while waiting:
        count = len(done)
        for n in list(waiting):
            pointing = _fitted(
                pointings[n], found[n], np.concatenate(anchors), np.concatenate(anchor_fluxes)
            )
            if pointing is None:
                continue
            done[n] = pointing
            waiting.remove(n)
            places = pointing.places_of(found[n])
            is_new = KDTree(np.concatenate(anchors)).query(places)[0] > _RADII[0]
            anchors.append(places[is_new])
            anchor_fluxes.append(np.asarray(found[n]["flux"])[is_new])
        if len(done) == count:
            break
    for n in waiting:
        _check_unmatched(pointings[n], list(done.values()), names[n], names[0])
    for n, pointing in done.items():
        if pointing.scatter > _LARGEST_SCATTER:
            warn(
                f"The bright stars of {names[n]} lie {pointing.scatter:.2f} pixels from their "
                "places in the other exposures, so their fluxes are too low. Check its "
                "distortion; or, if the stars have moved, fit it by itself."
            )
    return [done.get(n, pointing) for n, pointing in enumerate(pointings)]


def _check_unmatched(pointing: Pointing, others: Sequence[Pointing], name: str, first: str) -> None:
    """Raise or warn for an exposure whose offset the stars do not show."""
    cure = "Give exposures of one field, or fit them apart."
    if pointing.frame is None:
        raise AcscteError(
            f"The stars of {name} do not match those of {first}, and there is no WCS. {cure}"
        )
    steps = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T
    places = np.concatenate(
        [
            pointing.to_frame(np.full(len(steps), number), steps * np.subtract(each.shape[::-1], 1))
            for number, each in pointing.footprints.items()
        ]
    )
    if not any(other.to_pixels(places)[0].any() for other in others):
        raise AcscteError(f"By its WCS, {name} does not overlap {first}. {cure}")
    warn(
        f"Fewer than {FEWEST_STARS} sources of {name} match those of the other exposures, so its "
        "offset is not fitted. If its WCS is off by a fraction of a pixel, its fluxes are too low. "
        "Align it first."
    )


def _fitted(
    pointing: Pointing, found: Table, anchors: Floats, anchor_flux: Floats
) -> Pointing | None:
    places = pointing.places_of(found)
    shift = _rough_shift(places, anchors, has_wcs=pointing.frame is not None)
    if shift is None:
        return None
    flux = np.asarray(found["flux"])
    tree = KDTree(anchors)
    matrix: Floats = np.eye(2)
    # A rotation brings more stars within reach each time.
    for radius in (_RADII[0], _RADII[0], *_RADII):
        distance, nearest = tree.query(places @ matrix.T + shift)
        is_matched = distance < radius
        if is_matched.sum() < FEWEST_STARS:
            return None
        nearest = nearest[is_matched]
        fainter = np.minimum(flux[is_matched], anchor_flux[nearest]).clip(1)
        weight = 1 / (_BEST_PRECISION**2 + (_FLUX_FOR_A_PIXEL / fainter) ** 2)
        matrix, shift = _transformation(places[is_matched], anchors[nearest], weight)
    left = np.hypot(*(places[is_matched] @ matrix.T + shift - anchors[nearest]).T)
    is_bright = weight >= np.percentile(weight, 75)
    # Faint stars scatter whatever the WCS.
    scatter = np.sqrt(
        max(np.median(left[is_bright] ** 2 - 2 / weight[is_bright] + 2 * _BEST_PRECISION**2), 0)
    )
    return replace(
        pointing, matrix=matrix, shift=shift, matched_stars=len(left), scatter=float(scatter)
    )


def _rough_shift(places: Floats, anchors: Floats, *, has_wcs: bool) -> Floats | None:
    if min(len(places), len(anchors)) < FEWEST_STARS:
        return None
    extent = tuple(np.ptp(anchors, axis=0) + 2 * POINTING_ERROR)
    match = matching_offset(places, anchors, extent)
    if has_wcs and match and match.stars >= FEWEST_STARS:
        return match.offset
    voted = voted_offset(places, anchors, np.inf)
    return match.offset if voted is None and match else voted


def _transformation(places: Floats, wanted: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the matrix and shift that fit best. With few stars, it is only a shift."""
    centre = np.average(places, axis=0, weights=weight)
    shift = np.average(wanted - places, axis=0, weights=weight)
    if len(places) < _FEWEST_FOR_ROTATION:
        return np.eye(2), shift
    arms = places - centre
    # A faint pull toward no change keeps stars in a narrow strip from deciding the other axis.
    normal = (arms.T * weight) @ arms + 1e6 * np.eye(2)
    change = np.linalg.solve(normal, (arms.T * weight) @ (wanted - places - shift)).T
    return np.eye(2) + change, shift - change @ centre
