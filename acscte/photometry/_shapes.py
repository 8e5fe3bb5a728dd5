"""Whether each fitted source has the shape of a star."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from .._core.types import Array, Floats, Indices, Mask
from ..psf import PsfMap
from ..sources import (
    BAD_FIT,
    DOUBTFUL,
    EXTENDED,
    INCOMPLETE,
    NOT_CONVERGED,
    OUTLIER,
    OUTSIDE,
    SATURATED,
    SHARP,
    UNMEASURED,
    Cutouts,
    Stars,
    halo_of,
    stamps,
    widths_of,
)
from ._chip_image import ChipImage

#: With a lower signal-to-noise, a star is not detected, and gets an upper limit.
DETECTED_SIGMA = 3.0
#: Those whose names start with an underscore are private.
SHAPE_COLUMNS = (
    *("sharpness", "sharpness_err"),
    *("_elongation", "_is_hit_source", "_clutter", "_halo_sigma", "_point_sigma"),
)
# A source is no star if its width is off by this much, or by so many times the PSF's misfit,
_LEAST_WIDTH = 0.08
_WIDTH_PER_MISFIT = 2.0
# and by so many errors more.
_WIDTH_ERRORS = 3.0
# It is a galaxy if it has a halo of so many sigma,
_HALO_SIGMA = 3.0
# and the point in that has under this many times those sigma.
_LEAST_POINT = 1.5
# In FWHM. The search splits a compact galaxy into stars that are closer than this.
_PIECES_APART = 1.4


def shape_columns(
    image: ChipImage, psf: PsfMap, stars: Stars, starlight: Floats, kept: Floats
) -> dict[str, Array]:
    """Measure the shapes in the residuals, to which each star is added with the flux ``kept``."""
    half = psf.half_box

    def with_stars(radius: int, is_left_out: Mask) -> Cutouts:
        cutouts = image.cutouts(stars, starlight, radius, is_left_out)
        own = kept[:, None, None] * cutouts.light(psf, stars.x, stars.y)
        return replace(cutouts, pixels=cutouts.pixels + own)

    cutouts = with_stars(half + 1, image.is_other)
    # Where hits are most of a source, they are the source.
    with_hits = with_stars(half + 1, image.is_masked)
    hits = np.nan_to_num(stamps(image.other_light(starlight), stars.x, stars.y, half + 1))
    hits[~np.isfinite(with_hits.variance)] = 0
    in_core = hits[:, half : half + 3, half : half + 3].sum(axis=(1, 2))
    noise = np.sqrt(with_hits.variance.min(axis=(1, 2)))
    is_hit_source = in_core > np.maximum(kept, 8 * noise)
    cutouts.pixels[is_hit_source] = (with_hits.pixels + hits)[is_hit_source]
    cutouts.variance[is_hit_source] = with_hits.variance[is_hit_source]

    # The fit of such a source has not been drawn to its centre.
    core = hits[:, half : half + 3, half : half + 3] / in_core.clip(1)[:, None, None]
    x = np.where(is_hit_source, stars.column + core.sum(axis=1) @ [-1, 0, 1], stars.x)
    y = np.where(is_hit_source, stars.row + core.sum(axis=2) @ [-1, 0, 1], stars.y)
    widths = widths_of(cutouts, psf, x, y, kept)
    # The flank of a galaxy can make a star look narrow. A hit looks so without that light too.
    structure = stamps(image.structure, stars.x, stars.y, half + 1, beyond=0)
    alone = widths_of(replace(cutouts, pixels=cutouts.pixels - structure), psf, x, y, kept)
    sharpness = np.minimum(-widths.mean, (-alone.mean).clip(0))
    halo = halo_of(with_stars(2 * half + 1, image.is_other), psf, stars.x, stars.y, kept)
    return {
        "sharpness": sharpness,
        "sharpness_err": widths.error / np.sqrt(2),
        "_elongation": widths.elongation,
        "_is_hit_source": is_hit_source,
        "_halo_sigma": halo.halo / halo.halo_error,
        "_point_sigma": halo.point / halo.point_error,
    }


def is_mostly_halo(shapes: dict[str, Array]) -> Mask:
    """Say which sources are galaxies, by the light around them."""
    halo, point = shapes["_halo_sigma"], shapes["_point_sigma"]
    return (halo > _HALO_SIGMA * shapes["_clutter"] ** 2) & (point < _LEAST_POINT * halo)


def shape_flags(shapes: dict[str, Array], significance: Floats, misfit: float) -> Indices:
    """Return SHARP or EXTENDED for each source that `shape_columns` shows to be no star."""
    allowed = max(_LEAST_WIDTH, _WIDTH_PER_MISFIT * misfit)
    sharpness = shapes["sharpness"]
    error = shapes["sharpness_err"]
    is_detected = significance > DETECTED_SIGMA
    is_sharp = is_detected & (sharpness > allowed + _WIDTH_ERRORS * error)
    is_sharp |= (shapes["_is_hit_source"] > 0) & (sharpness > 0)
    is_wide = sharpness < -allowed - _WIDTH_ERRORS * error
    # The long axis is the larger of two noisy widths.
    long_axis = shapes["_elongation"] - sharpness
    is_wide |= long_axis > allowed + (_WIDTH_ERRORS + 0.5) * np.sqrt(2) * error
    is_extended = (is_detected & is_wide) | is_mostly_halo(shapes)
    return np.select([is_sharp, is_extended], [SHARP, EXTENDED], 0)


def is_part_of_wide_source(places: Floats, sharpness: Floats, fwhm: float, listed: int) -> Mask:
    """Say which stars that were found may be the pieces of one compact galaxy.

    Each piece hides how wide the others are, so the errors of their widths say nothing.
    The first ``listed`` stars are no pieces of each other.
    """
    is_known = np.isfinite(places).all(axis=1)
    has_neighbour = np.zeros(len(places), bool)
    pairs = KDTree(places[is_known]).query_pairs(_PIECES_APART * fwhm, output_type="ndarray")
    pairs = np.flatnonzero(is_known)[pairs]
    has_neighbour[pairs[pairs.max(axis=1) >= listed]] = True
    return has_neighbour & (sharpness < -_LEAST_WIDTH)


def quality_of(flags: Indices, significance: Floats) -> Array:
    """Return one word for each row, which sums up its flags."""
    cases = {
        "unmeasured": (flags & (OUTSIDE | UNMEASURED | INCOMPLETE) > 0) | np.isnan(significance),
        "saturated": flags & SATURATED > 0,
        "sharp": flags & SHARP > 0,
        "extended": flags & EXTENDED > 0,
        "poor": flags & (BAD_FIT | OUTLIER) > 0,
        "undetected": significance < DETECTED_SIGMA,
        "doubtful": flags & DOUBTFUL > 0,
        "unsettled": flags & NOT_CONVERGED > 0,
    }
    return np.select(list(cases.values()), list(cases), "star")
