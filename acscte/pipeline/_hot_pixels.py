"""Flagging the hot and warm pixels of a corrected dark.

No correction gives a faint warm pixel all of its charge back, so a fixed threshold misses more
of them the farther they are from the register. But radiation makes as many in every row. So the
threshold follows the row, such that the same share of pixels is flagged as beside the register.
The idea is L. Prichard's, for UVIS (github.com/lprichard/HST_FLC_corrections).
"""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.threads import thread_map
from .._core.types import Array, Floats, Mask
from ..detector import Detector, Pipeline

# The rows are split into this many bands,
_BANDS = 16
# of which this many count as near the register.
_NEAR_BANDS = 2
_MOST_COLUMNS = 1024
# With fewer rows there is no trend to follow.
_FEWEST_ROWS = 400
# With fewer hot pixels the trend is mostly noise.
_FEWEST_NEAR = 300
# As factors on the threshold beside the register.
_THRESHOLD_RANGE = (0.4, 1.5)


def hot_pixel_flags(rates: Floats, old: Array, detector: Detector, pipeline: Pipeline) -> Array:
    """Return the hot and the warm bit of an amplifier's oriented pixels.

    ``rates`` are the corrected electrons per second. The ``old`` flags, beside the register,
    show which thresholds STScI used at the time.
    """
    flags = np.zeros(rates.shape, np.int16)
    if pipeline.warm_rate:
        bits = detector.hot_flag | detector.warm_flag
        flags[deserves_flag(rates, old, bits, pipeline.warm_rate)] = detector.warm_flag
    flags[deserves_flag(rates, old, detector.hot_flag, pipeline.hot_rate)] = detector.hot_flag
    return flags


def deserves_flag(rates: Floats, old: Array, bits: int, usual_rate: float) -> Mask:
    """Say which pixels are as hot as those with any of these ``bits`` beside the register."""
    sample = np.s_[:, :: -(-rates.shape[1] // _MOST_COLUMNS)]
    bands = [each.ravel() for each in np.array_split(rates[sample], _BANDS)]
    near = np.s_[: sum(map(len, bands[:_NEAR_BANDS])) // rates[sample].shape[1]]
    thresholds = _thresholds(bands, old[sample][near] & bits != 0, usual_rate, len(rates))
    return rates > thresholds[:, None].astype(rates.dtype)


def _thresholds(bands: list[Floats], was_flagged: Mask, usual: float, rows: int) -> Floats:
    """Return each row's threshold, from the rates in bands of rows."""
    near = np.concatenate(bands[:_NEAR_BANDS])
    count = int(was_flagged.sum())
    if 0 < count < near.size:
        highest = np.partition(near, -count - 1)[-count - 1 :]
        start = float((highest[0] + highest[1:].min()) / 2)
    else:
        start = usual
        count = int((near > usual).sum())
    if rows < _FEWEST_ROWS or not _FEWEST_NEAR <= count < near.size / 2:
        return np.full(rows, start)
    by_band = thread_map(partial(_exceeded_by, count / near.size), bands, None)
    middles = (np.arange(_BANDS) + 0.5) * rows / _BANDS
    # A band with a glow or a defect must not bend the threshold of the others.
    ordinary = np.median(sliding_window_view(np.pad(by_band, 2, "edge"), 5), axis=1)
    trend = np.polynomial.Polynomial.fit(middles, ordinary, 3)
    return trend(np.arange(rows)).clip(*np.multiply(start, _THRESHOLD_RANGE))


def _exceeded_by(share: float, rates: Floats) -> float:
    """Return the lowest of the highest ``share`` of some rates."""
    rank = -round(rates.size * share)
    return np.partition(rates, rank)[rank]
