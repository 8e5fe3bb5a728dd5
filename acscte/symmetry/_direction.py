"""A quick look at which way the trails point."""

import numpy as np
from astropy.stats import mad_std

from .._core.types import Array

_FAINTEST, _SHARPNESS = 200, 0.15
_SIGNIFICANCE = 5
# Clear of most cosmic rays' own pixels.
_LAGS = np.arange(2, 7)


def trail_direction(pixels: Array, gain: float) -> float:
    """Return the significance of trails away from row 0; negative if they point toward it.

    Only sharp peaks vote, since a star may be lopsided through its PSF.
    """
    margin = _LAGS[-1]
    inner = pixels[margin:-margin, 1:-1]
    sample = inner[::16, ::4]
    if not (sample := sample[np.isfinite(sample)]).size:
        return 0.0
    sky = np.median(sample)
    # On a bright sky that slopes, peaks of noise would all vote for the uphill side.
    j, i = np.nonzero(inner > sky + max(_FAINTEST / gain, _SIGNIFICANCE * mad_std(sample)))
    j, i = j + margin, i + 1
    peak = pixels[j, i]
    with np.errstate(invalid="ignore", over="ignore"):
        is_sharp = np.minimum(pixels[j, i - 1], pixels[j, i + 1]) - sky < _SHARPNESS * (peak - sky)
        for dy, dx in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            is_sharp &= peak > pixels[j + dy, i + dx]
        j, i = j[is_sharp, None], i[is_sharp, None]
        behind, ahead = (pixels[j + lags, i].sum(axis=1, dtype=float) for lags in (_LAGS, -_LAGS))
    # The peaks along one spectrum or bad row are a single vote.
    votes = np.sign(np.bincount(j[:, 0], 1 * (behind > ahead) - (behind < ahead)))
    return float(votes.sum()) / max(int(np.count_nonzero(votes)), 1) ** 0.5
