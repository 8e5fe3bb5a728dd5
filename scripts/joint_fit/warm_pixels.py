"""Trails behind single pixels."""

import numpy as np

from .readout import read_out, with_shot_noise

_ROWS_BEFORE = 80
# In a dark of 1,000 s in 2009, 2% of the pixels have over 50 e- (Anderson & Bedin 2010).
_WARM_ABOVE_10_E, _HOTTEST = 0.1, 5e4
# Cosmic rays hit about 2% of the pixels in that time (ACS Instrument Handbook).
_HIT, _MEDIAN_HIT, _SPREAD_OF_HITS = 0.02, 250, 1.2


def neighbours(columns, rows, warm=1.0, cosmic_rays=1.0):
    """Return the warm pixels and cosmic rays of some columns of a dark, as multiples of 2009's."""
    random = np.random.default_rng(1)
    shape = (_ROWS_BEFORE + 1 + rows, columns)
    # Every quantile is there once, so that few columns are a fair sample.
    rank = (random.permutation(np.prod(shape)).reshape(shape) + 0.5) / np.prod(shape)
    charge = np.where(rank < _WARM_ABOVE_10_E * warm, 10 * _WARM_ABOVE_10_E * warm / rank, 0)
    hits = random.lognormal(np.log(_MEDIAN_HIT), _SPREAD_OF_HITS, shape)
    hits *= random.random(shape) < cosmic_rays * _HIT / 2
    charge = np.minimum(charge, _HOTTEST) + hits + np.roll(hits, 1, axis=0)
    charge[0] = charge[_ROWS_BEFORE - 1 : _ROWS_BEFORE + 2] = 0
    return charge


class WarmPixels:
    """Pixels of many charges, each put into the same columns, at several distances.

    A trail is what such a pixel adds to its column. On average, that equals the pixels behind it
    minus those ahead, which is what observers measure.
    """

    def __init__(self, charges, transfers, background, is_noisy=True):
        self._transfers = np.atleast_1d(transfers)
        shape = (len(background), len(self._transfers), len(charges) + 1, background.shape[1])
        columns = background[:, None, None, :, None]
        if is_noisy:
            columns = with_shot_noise(background)[:, None, None]
        self._charge = np.broadcast_to(columns, (*shape, columns.shape[-1])).astype(np.float32)
        self._charge[_ROWS_BEFORE, :, 1:] += np.reshape(charges, (-1, 1, 1))

    def trails(self, model, date, peaks):
        """Return the trail (distance, peak, lag) of pixels that are *read* with these peaks."""
        seen = read_out(model, date, self._charge, self._transfers)[_ROWS_BEFORE:]
        seen = seen.mean(axis=(3, 4), dtype=float)
        added = (seen[..., 1:] - seen[..., :1]).transpose(1, 0, 2)
        return np.array([[_at(peaks, own[0], lag) for lag in own[1:]] for own in added]).swapaxes(
            1, 2
        )


def _at(peaks, read_peaks, trail):
    """Interpolate as a power law."""
    logs = np.log(np.maximum([read_peaks, trail], 1e-3))
    return np.exp(np.interp(np.log(peaks), *logs))


def trails_of_a_model(published, date, peaks, lags, transfers, background):
    """Return the trails that a published model was fitted to, and the way to predict them.

    Such models were fitted to stacks, so the published one is run without noise.
    """
    charges = np.geomspace(0.9 * min(peaks), 1.5 * max(peaks), 3 * len(peaks))
    smooth, noisy = (WarmPixels(charges, transfers, background, x) for x in (False, True))
    chosen = np.s_[0, :, np.subtract(lags, 1)]
    measured = smooth.trails(published, date, peaks)[chosen].ravel()
    return measured, lambda model: noisy.trails(model, date, peaks)[chosen].ravel()
