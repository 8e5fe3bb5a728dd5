"""Dark current and cosmic rays, at the rates of the paper's section 2."""

import numpy as np
from numpy.typing import NDArray

from .._core.types import Array, Floats

#: All these rates are in electrons per second.
WARM_RATE = 0.05
HOT_RATE = 0.14
_FLOOR_RATE = 0.002
_FAINTEST_RATE = 0.015
_HOTTEST_RATE = 70.0
#: Events per pixel per second: they touch about 2% of the pixels in 1000 s.
COSMIC_RAY_RATE = 2.7e-6

_TRACK_POINTS = 40
_DIFFUSION = 0.3
PIXEL_HIT = np.dtype([("event", "i4"), ("row", "i4"), ("column", "i4"), ("charge", "i4")])


def dark_rates(
    shape: tuple[int, int], warm_fraction: float, random: np.random.Generator
) -> NDArray[np.float64]:
    """Return each pixel's dark current. The fraction above a rate falls as 1 / rate."""
    rates = (
        warm_fraction
        * WARM_RATE
        / (random.random(shape) + warm_fraction * WARM_RATE / _HOTTEST_RATE + 1e-300)
    )
    return np.where(rates > _FAINTEST_RATE, rates, _FLOOR_RATE)


def cosmic_ray_hits(rows: Floats, shape: tuple[int, int], random: np.random.Generator) -> Array:
    """Return the pixels under straight tracks that start at these rows."""
    count = len(rows)
    length = random.exponential(1.5, count)
    angle = random.uniform(0, 2 * np.pi, count)
    charge = 1000 * np.hypot(1, length) * random.lognormal(0, 0.6, count)
    along = length * np.linspace(0, 1, _TRACK_POINTS)[:, None]
    blur = random.normal(0, _DIFFUSION, (2, _TRACK_POINTS, count))
    y = np.floor(rows + along * np.sin(angle) + blur[0]).astype(int)
    x = np.floor(random.uniform(0, shape[1], count) + along * np.cos(angle) + blur[1]).astype(int)
    inside = (y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1])
    event = np.broadcast_to(np.arange(count), y.shape)
    sizes = (max(count, 1), *shape)
    keys, points = np.unique(
        np.ravel_multi_index((event[inside], y[inside], x[inside]), sizes), return_counts=True
    )
    hits = np.zeros(len(keys), PIXEL_HIT)
    hits["event"], hits["row"], hits["column"] = np.unravel_index(keys, sizes)
    hits["charge"] = points * charge[hits["event"]] / _TRACK_POINTS
    return hits


def brightest_pixels(hits: Array) -> Array:
    """Return each event's brightest pixel, with the whole event's charge."""
    ordered = hits[np.lexsort((-hits["charge"], hits["event"]))]
    peaks = ordered[np.unique(ordered["event"], return_index=True)[1]]
    peaks["charge"] = np.bincount(hits["event"], hits["charge"])[peaks["event"]]
    return peaks
