"""A quick look at which way the trails point."""

import numpy as np
from astropy.stats import mad_std

from .._core.types import Array, Indices

# A peak is at least this many electrons above the sky,
_FAINTEST = 200
# and this many sigma.
_SIGNIFICANCE = 5
# It is sharp if a pixel beside it in its row has under this fraction of its height.
_SHARPNESS = 0.15
# These lags are clear of most cosmic rays' own pixels.
_LAGS = np.arange(2, 7)


def trail_direction(pixels: Array, gain: float) -> float:
    """Return the significance of trails away from row 0; negative if they point toward it.

    Only sharp peaks vote, since a star may be lopsided through its PSF.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        j, i = _sharp_peaks(pixels, gain)
        behind = pixels[j[:, None] + _LAGS, i[:, None]].sum(axis=1, dtype=float)
        ahead = pixels[j[:, None] - _LAGS, i[:, None]].sum(axis=1, dtype=float)
    peak_votes = np.select([behind > ahead, behind < ahead], [1, -1], 0)
    # The peaks along one spectrum or bad row are a single vote.
    row_votes = np.sign(np.bincount(j, peak_votes))
    voters = int(np.count_nonzero(row_votes))
    return float(row_votes.sum()) / max(voters, 1) ** 0.5


def _sharp_peaks(pixels: Array, gain: float) -> tuple[Indices, Indices]:
    """Return their rows and columns."""
    margin = _LAGS[-1]
    inner = pixels[margin:-margin, 1:-1]
    sample = inner[::16, ::4]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    sky = np.median(sample)
    # On a bright sky that slopes, peaks of noise would all vote for the uphill side.
    threshold = sky + max(_FAINTEST / gain, _SIGNIFICANCE * mad_std(sample))
    j, i = np.nonzero(inner > threshold)
    j, i = j + margin, i + 1
    peak = pixels[j, i]
    fainter_side = np.minimum(pixels[j, i - 1], pixels[j, i + 1])
    is_sharp = fainter_side - sky < _SHARPNESS * (peak - sky)
    for dy, dx in ((-1, 0), (1, 0), (0, -1), (0, 1)):
        is_sharp &= peak > pixels[j + dy, i + dx]
    return j[is_sharp], i[is_sharp]
