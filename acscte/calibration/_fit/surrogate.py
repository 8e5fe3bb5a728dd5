"""A small stand-in for the frames, on which the derivatives of a fit are taken."""

from typing import NamedTuple

import numpy as np

from ... import engine
from ..._core.types import Floats, Indices
from ...engine import sky_of
from ...models import Traps, passes_needed
from .._quadrants import Quadrant

# The rows before each source, which decide how full the traps are.
_LEAD_IN = 30
# Brighter pixels of the background are other sources, which the measurement caps.
_BACKGROUND_SIGMA = 5
_CAP_PERCENTILE = 99.5


class Bins(NamedTuple):
    """The mean source of each bin."""

    intensity: Floats
    sky: Floats
    transfers: Floats
    #: A row for each bin, with the trail from each of ``edges`` to just before the next.
    trails: Floats
    edges: Indices


class SurrogateImage:
    """Each bin's mean source and trail, on columns of the image's own background.

    Other sources keep low traps filled, and on a flat sky those traps would seem
    far easier to measure than they are. Every column is there twice, with and without
    the source, so that the background cancels.
    """

    def __init__(
        self, quadrant: Quadrant, direction: str, bins: Bins, copies: int, *, shared: bool = False
    ) -> None:
        """Make so many ``copies`` of each bin; on the same backgrounds if they are ``shared``."""
        self._edges = bins.edges
        self._date = quadrant.date
        self._copies = copies

        sources = np.repeat(_mean_sources(bins), copies, axis=1)
        self._sky = np.repeat(bins.sky, copies)
        excess = _backgrounds(quadrant.toward(direction), len(sources), len(self._sky))
        if shared:  # In a crowded frame, their differences would pass for information.
            excess = np.tile(excess[:, :copies], len(bins.sky))
        excess[_LEAD_IN] = 0
        self._is_sky = excess < _BACKGROUND_SIGMA * quadrant.noise + 1
        background = self._sky + excess
        self._image = np.hstack([background + sources, background]).astype(np.float32)

        # The image is put so far from the register that all its rows make about the same number
        # of transfers. Each column's scale then brings that down to its bin's.
        transfers = np.repeat(bins.transfers, copies)
        self._rows_skipped = 100 * int(transfers.max())
        self._scales = np.tile(transfers, 2) / self._rows_skipped
        self._farthest = transfers.max()

    def passes(self, traps: Traps, strength: float) -> int:
        """Return enough passes for these traps and for slightly denser ones."""
        scale = traps.time_law.scale(self._date) if traps.time_law else 1.0
        return traps.passes or passes_needed(
            traps, 1.1 * strength * scale * self._farthest / traps.transfers
        )

    def correction(self, traps: Traps, strength: float, passes: int) -> Floats:
        """Return how the correction changes each bin's (rows) trail at each lag."""
        traps = traps.replace(column_scale=self._scales, column_scale_transfers=None, passes=passes)
        transfer = engine.plan_transfer(
            self._image,
            traps,
            date=self._date,
            strength=strength,
            rows_skipped=self._rows_skipped,
            sky=np.tile(self._sky, 2).astype(np.float32),
        )
        change = np.empty_like(self._image)
        iterations = 1 if traps.scheme == "midpoint" else traps.iterations
        engine.correct(self._image, transfer, engine.Method(iterations=iterations), change)
        with_source, without_source = np.hsplit(change.astype(float), 2)
        by_lag = np.where(self._is_sky, with_source - without_source, 0)[_LEAD_IN:]
        totals = np.add.reduceat(by_lag, self._edges[:-1])
        mean_of_copies = totals.reshape(len(totals), -1, self._copies).mean(axis=2)
        return mean_of_copies.T / np.diff(self._edges)


def _mean_sources(bins: Bins) -> Floats:
    """Return a column for each bin: the lead-in, the source, and its trail at every lag."""
    lags = np.arange(1, bins.edges[-1])
    middles = (bins.edges[1:] + bins.edges[:-1] - 1) / 2
    sources = np.zeros((_LEAD_IN + bins.edges[-1], len(bins.trails)))
    sources[_LEAD_IN] = bins.intensity
    for column, trail in enumerate(bins.trails):
        sources[_LEAD_IN + 1 :, column] = np.interp(lags, middles, trail)
    return sources.clip(0)


def _backgrounds(charge: engine.Image, rows: int, count: int) -> Floats:
    """Return random stretches of columns, less the sky, with their brightest pixels capped."""
    random = np.random.default_rng(0)
    image = charge - sky_of(charge)
    starts = random.integers(0, max(len(image) - rows, 0) + 1, count)
    columns = random.integers(0, image.shape[1], count)
    # In an image that is too short, a stretch goes on from the first row.
    stretches = image[(starts + np.arange(rows)[:, None]) % len(image), columns]
    return np.minimum(stretches, np.percentile(stretches, _CAP_PERCENTILE))
