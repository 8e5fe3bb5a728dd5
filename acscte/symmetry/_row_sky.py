"""The sky beside a source. Taking it row by row removes spectra, stripes and gradients."""

import numpy as np

from ..engine import Image

#: The sky has one value for each block of this many columns.
SKY_COLUMNS = 8
#: A pixel this far above the sky and any trail holds another source.
OTHER_SOURCE_SIGMA = 4
# About this many pixels of each row are enough for its mean.
_COLUMNS_FOR_MEAN = 256


def median_sky(image: Image) -> Image:
    """Return, for each block of columns in each row, the sky in the blocks on either side."""
    if spare := -image.shape[1] % SKY_COLUMNS:
        image = np.pad(image, ((0, 0), (0, spare)), "reflect")
    # For so few values, sorting is much faster than np.median.
    ordered = np.sort(image.reshape(len(image), -1, SKY_COLUMNS), axis=2)
    middle = SKY_COLUMNS // 2
    twice_median = ordered[..., middle - 1] + ordered[..., middle]
    twice_median = np.pad(twice_median, ((0, 0), (1, 1)), "reflect")
    return ((twice_median[:, :-2] + twice_median[:, 2:]) / 4).astype(np.float32, copy=False)


def mean_sky(image: Image, noise: float) -> Image:
    """Raise the median sky of each row to its mean, since trails are averaged."""
    sky = median_sky(image)
    width = image.shape[1]
    columns = np.arange(0, width, max(width // _COLUMNS_FOR_MEAN, 1))
    excess = image[:, columns] - sky[:, columns // SKY_COLUMNS]
    is_sky = np.abs(excess) < OTHER_SOURCE_SIGMA * noise
    mean_excess = np.where(is_sky, excess, 0).sum(axis=1) / np.maximum(is_sky.sum(axis=1), 1)
    return sky + mean_excess[:, None]
