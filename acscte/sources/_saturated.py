"""Stars whose cores are saturated, and which may have bled along their columns."""

import numpy as np
from scipy.ndimage import distance_transform_edt, find_objects, label

from ._cutouts import fit_robustly
from ._star_image import StarImage, Stars

# A star with fewer saturated pixels is found like any other.
_FEWEST_PIXELS = 3
# The half side of the square whose other pixels give the flux.
_HALF_BOX = 8
# A patch is a star whatever its fit, if it is saturated for between so many pixels all around.
_SHALLOWEST = 2
_DEEPEST = 40
# Charge that has no wings around it, as in a hot column, gives less evidence for a star.
_LEAST_EVIDENCE = 100.0


def saturated_stars(image: StarImage) -> Stars:
    """Return a star for each patch of saturated pixels that has a star's wings."""
    is_saturated = image.chip.is_saturated & image.chip.is_read
    if not is_saturated.any():
        return Stars.at([], [])
    labels, _ = label(is_saturated)
    patches = []
    for number, (rows, columns) in enumerate(find_objects(labels), 1):
        patch = labels[rows, columns] == number
        if patch.sum() < _FEWEST_PIXELS:
            continue
        # The star is where the patch is thickest.
        depth = distance_transform_edt(np.pad(patch, 1))[1:-1, 1:-1]
        row, column = np.argwhere(depth > 0.9 * depth.max()).mean(axis=0)
        charge = np.nansum(image.chip.before[rows, columns][patch], dtype=float)
        patches.append((columns.start + column, rows.start + row, depth.max(), charge))
    x, y, depth, charge = np.reshape(patches, (-1, 4)).T
    # Until it is subtracted, such a star's own wings pass for structure and clutter.
    cutouts = image.cutouts(Stars.at(x, y), _HALF_BOX, for_shapes=True)
    fit = fit_robustly(cutouts, image.psf, x, y)
    is_star = (fit.flux > charge / 4) & (fit.evidence > _LEAST_EVIDENCE)
    # So large a star has few pixels left to fit, and at least the charge of its patch.
    is_huge = ~is_star & (depth >= _SHALLOWEST) & (depth < _DEEPEST)
    height, width = is_saturated.shape
    fitted = Stars(fit.flux, fit.x.clip(0, width - 1), fit.y.clip(0, height - 1))
    return fitted[is_star] + Stars(charge, x, y)[is_huge]
