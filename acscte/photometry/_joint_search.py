"""Finding stars in all the exposures of a visit together."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from .._core.types import Floats, Mask
from ..sources import peaks_of
from ._alignment import Pointing
from ._survey import Survey

# A peak of so many sigma in one exposure is looked at in all the others.
_SEED_SIGMA = 2.7
# It is fitted if they give so many sigma together,
_JOINT_SIGMA = 5.5
# and so many without the best of them, which may hold a cosmic ray or a warm pixel.
_CONFIRMING_SIGMA = 2.5
# In pixels. With less of a dither between them, exposures share their warm pixels.
_LEAST_DITHER = 1.5
# In FWHM. Stars of different exposures are the same within the first, and a faint one that is
# within the second of a known source is taken for a part of that.
_SAME_STAR = 0.85
_PART_OF_SOURCE = 1.5
# In FWHM: the steps by which a seed is moved toward its peak.
_STEPS = 0.35 * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])


def joint_places(surveys: Sequence[Survey], pointings: Sequence[Pointing]) -> Floats:
    """Return the places in the frame of all that may be stars."""
    fwhm = float(np.median([psf.fwhm for each in surveys for psf in each.psf.by_chip.values()]))
    stars = _merged(_places(surveys, pointings, "star"), _SAME_STAR * fwhm)
    if len(surveys) == 1:
        return stars
    known = np.r_[stars, _sure_galaxies(surveys, pointings, _PART_OF_SOURCE * fwhm)]
    seeds = _seeds(surveys, pointings)
    seeds = seeds[KDTree(known).query(seeds)[0] > _PART_OF_SOURCE * fwhm]
    seeds = seeds[_joint_significance(seeds, surveys, pointings) > _JOINT_SIGMA - 1]
    tried = np.array(
        [_joint_significance(seeds + step * fwhm, surveys, pointings) for step in _STEPS]
    )
    seeds = seeds + fwhm * _STEPS[tried.argmax(axis=0)]
    significance = tried.max(axis=0)
    is_kept = (significance > _JOINT_SIGMA) & ~_has_better(
        seeds, significance, _PART_OF_SOURCE * fwhm
    )
    places = np.r_[stars, seeds[is_kept]]
    return places[np.argsort(places[:, 1])]


def _places(surveys: Sequence[Survey], pointings: Sequence[Pointing], kind: str) -> list[Floats]:
    pairs = zip(surveys, pointings, strict=True)
    return [each.places_of(survey.found[survey.found["kind"] == kind]) for survey, each in pairs]


def _sure_galaxies(
    surveys: Sequence[Survey], pointings: Sequence[Pointing], radius: float
) -> Floats:
    """Return those that most exposures agree on. In one alone, noise can give a star a halo."""
    galaxies = np.concatenate(_places(surveys, pointings, "galaxy"))
    votes = KDTree(galaxies).query_ball_point(galaxies, radius, return_length=True)
    return galaxies[votes > len(surveys) / 2]


def _merged(lists: list[Floats], radius: float) -> Floats:
    """Return one place for each star that any exposure shows by itself."""
    merged = np.zeros((0, 2))
    # The exposure with the most sources tells close pairs apart best.
    for places in sorted(lists, key=len, reverse=True):
        merged = np.r_[merged, places[KDTree(merged).query(places)[0] > radius]]
    return merged


def _seeds(surveys: Sequence[Survey], pointings: Sequence[Pointing]) -> Floats:
    seeds = []
    for survey, pointing in zip(surveys, pointings, strict=True):
        for number, significance in survey.significance.items():
            peaks = peaks_of(significance.astype(np.float32), _SEED_SIGMA)
            seeds.append(pointing.to_frame(np.full(len(peaks), number), peaks.places))
    return np.concatenate(seeds)


def _joint_significance(
    places: Floats, surveys: Sequence[Survey], pointings: Sequence[Pointing]
) -> Floats:
    """Return the highest of all filters together and of each by itself; 0 if unconfirmed."""
    sigmas = np.full((len(surveys), len(places)), np.nan, np.float32)
    for row, survey, pointing in zip(sigmas, surveys, pointings, strict=True):
        chips, pixels = pointing.to_pixels(places)
        for number, significance in survey.significance.items():
            own = chips == number
            image = significance.astype(np.float32)
            row[own] = map_coordinates(image, pixels[own].T[::-1], order=1, mode="nearest")
    # A longer exposure shows the same star with more sigma, and so counts more.
    seconds = np.array([survey.band.seconds for survey in surveys])
    depths = np.sqrt(seconds) if np.isfinite(seconds).all() else np.ones(len(surveys))
    filters = np.array([survey.band.filter for survey in surveys])
    groups = [np.ones(len(surveys), bool), *(filters == name for name in np.unique(filters))]
    is_dithered = _is_dithered(pointings)
    return np.max(
        [_combined(sigmas[own], depths[own], is_dithered[own][:, own]) for own in groups], axis=0
    )


def _is_dithered(pointings: Sequence[Pointing]) -> Mask:
    """Say for each pair of exposures whether the same pixel sees different places."""
    middles = np.array([pointing.middle() for pointing in pointings])
    return np.linalg.norm(middles[:, None] - middles, axis=2) > _LEAST_DITHER


def _combined(sigmas: Floats, depths: Floats, is_dithered: Mask) -> Floats:
    weights = np.where(np.isfinite(sigmas), depths[:, None], 0)
    terms = weights * np.nan_to_num(sigmas)
    variance = (weights**2).sum(axis=0)
    can_confirm = is_dithered[:, terms.argmax(axis=0)]
    confirming_variance = (can_confirm * weights**2).sum(axis=0)
    confirming = (can_confirm * terms).sum(axis=0) / np.sqrt(confirming_variance.clip(1e-6))
    return np.where(
        confirming > _CONFIRMING_SIGMA, terms.sum(axis=0) / np.sqrt(variance.clip(1e-6)), 0
    )


def _has_better(places: Floats, significance: Floats, radius: float) -> Mask:
    first, second = KDTree(places).query_pairs(radius, output_type="ndarray").T
    has_better = np.zeros(len(places), bool)
    has_better[np.where(significance[first] < significance[second], first, second)] = True
    return has_better
