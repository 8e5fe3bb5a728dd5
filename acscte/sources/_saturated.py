"""Stars whose cores are saturated, and which may have bled along their columns."""

import numpy as np
from scipy.ndimage import distance_transform_edt, find_objects, label

from ._cutouts import fit_robustly
from ._star_image import StarImage, Stars

# A star with fewer saturated pixels is found like any other.
_FEWEST_PIXELS = 3
# The half side of the square whose other pixels give the flux.
_HALF_BOX = 8
# Charge that has no wings around it, as in a hot column, gives less evidence for a star.
_LEAST_EVIDENCE = 100.0


def saturated_stars(image: StarImage) -> Stars:
    """Return a star for each patch of saturated pixels that has a star's wings."""
    is_saturated = image.chip.is_saturated & image.chip.is_read
    if not is_saturated.any():
        return Stars.at([], [])
    labels, _ = label(is_saturated)
    x = []
    y = []
    for number, (rows, columns) in enumerate(find_objects(labels), 1):
        patch = labels[rows, columns] == number
        if patch.sum() < _FEWEST_PIXELS:
            continue
        # The star is where the patch is thickest.
        depth = distance_transform_edt(np.pad(patch, 1))[1:-1, 1:-1]
        row, column = np.argwhere(depth > 0.9 * depth.max()).mean(axis=0)
        x.append(columns.start + column)
        y.append(rows.start + row)
    centres = Stars.at(x, y)
    fit = fit_robustly(image.cutouts(centres, _HALF_BOX), image.psf, centres.x, centres.y)
    height, width = is_saturated.shape
    stars = Stars(fit.flux, fit.x.clip(0, width - 1), fit.y.clip(0, height - 1))
    # The model's core must reach the level that was seen there.
    level = image.chip.before[centres.row, centres.column]
    is_bright = fit.flux * image.psf.grids.max() > level / 4
    return stars[is_bright & (fit.evidence > _LEAST_EVIDENCE)]
