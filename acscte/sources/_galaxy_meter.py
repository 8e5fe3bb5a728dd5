"""Moments of faint galaxies that are linear in the pixels, so that noise does not bias them."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Mask
from ..engine import pixel_noise
from ..observation import Chip
from ._blocks import block_medians, enlarged
from ._stamps import stamps

#: Of the Gaussian weight, in pixels. It matches a galaxy with a half-light radius of 2 to 2.5.
WEIGHT_SIGMA = 2.0
_RADIUS = 7
# The sky is taken on both sides of a galaxy, where its own trail does not reach.
_SKY_RADII = (9, 14)
_LEAST_SKY_SHARE = 0.6
_SKY_CLIP_SIGMA = 4
_SKY_BLOCK = 64
# A spike is this many sigma from the sky, and this many times the pixels on both sides of it.
_SPIKE_SIGMA = 5
_SPIKE_SHARPNESS = 2


class MomentSums(NamedTuple):
    """For each galaxy, the sums of weight times light times 1, x, y, x^2 and y^2.

    y points away from the register.
    """

    flux: Floats
    x: Floats
    y: Floats
    xx: Floats
    yy: Floats

    def about(self, shift: Floats) -> "MomentSums":
        """Return the sums about centres that are further from the register by ``shift``."""
        return self._replace(
            y=self.y - shift * self.flux,
            yy=self.yy - 2 * shift * self.y + shift**2 * self.flux,
        )


class GalaxyMeter:
    """Measures any version of a chip alike. The same pixels count in all of them."""

    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        #: One value for all rows, so that a signal-to-noise does not depend on the transfers.
        self.noise = _noise_near_register(chip)
        #: That of a weighted flux.
        self.flux_noise = self.noise * WEIGHT_SIGMA * np.sqrt(np.pi)
        is_flagged = chip.is_bad | ~chip.is_read | ~np.isfinite(chip.after)
        image = np.where(is_flagged, np.float32(np.nan), chip.after)
        self.sky = enlarged(block_medians(image, _SKY_BLOCK), _SKY_BLOCK, image.shape)
        # The correction amplifies the noise of far galaxies, so that the thin ones would pass for
        # spikes. Losing those would leave a trend in the others' shape.
        is_spike = _spikes(np.where(is_flagged, 0, chip.before - self.sky), self.noise)
        #: Flagged pixels, cosmic rays and warm pixels.
        self.is_defect = is_flagged | is_spike
        self._is_sky = ~self.is_defect & (np.abs(image - self.sky) < _SKY_CLIP_SIGMA * self.noise)
        # The pixels beside a cosmic ray have some of its charge, so they cannot fill it in.
        self._is_cosmic_ray = is_spike & _has_neighbour(is_spike)

    def mended(self, image: Floats) -> Floats:
        """Return an image with defects one column wide filled in from their row; others are NaN."""
        mended = np.where(self.is_defect, np.float32(np.nan), image)
        rows, columns = np.nonzero(self.is_defect & ~self._is_cosmic_ray)
        left = (columns - 1).clip(min=0)
        right = (columns + 1).clip(max=image.shape[1] - 1)
        mended[rows, columns] = (mended[rows, left] + mended[rows, right]) / 2
        return mended

    def has_clean_core(self, x: Floats, y: Floats) -> Mask:
        """Say which places have no defect in their central 3 x 3 pixels."""
        return (stamps(self.is_defect, x, y, 1) == 0).all(axis=(1, 2))

    def local_sky(self, image: Floats, x: Floats, y: Floats) -> Floats:
        """Return the plain mean of the sky beside each place; NaN if there is too little."""
        inner, outer = _SKY_RADII
        beside = np.abs(np.arange(-outer, outer + 1)) >= inner
        is_sky = stamps(self._is_sky, x, y, outer)[:, :, beside] == 1
        pixels = stamps(image, x, y, outer)[:, :, beside]
        counts = is_sky.sum(axis=(1, 2))
        means = np.where(is_sky, pixels, 0).sum(axis=(1, 2), dtype=float) / counts.clip(min=1)
        return np.where(is_sky.mean(axis=(1, 2)) >= _LEAST_SKY_SHARE, means, np.nan)

    def sums(self, mended: Floats, x: Floats, y: Floats, sky: Floats | None = None) -> MomentSums:
        """Return the moments about these places; NaN where an edge or a defect is in the way."""
        if sky is None:
            sky = self.local_sky(mended, x, y)
        offsets = np.arange(-_RADIUS, _RADIUS + 1)
        is_within = np.hypot(offsets, offsets[:, None]) <= _RADIUS + 0.5
        light = np.where(is_within, stamps(mended, x, y, _RADIUS) - sky[:, None, None], 0)
        # Distortion stretches a galaxy differently in each row, which would look like a trend.
        width, height = self.chip.footprint.sides(np.column_stack([x, y])).T
        away = self.chip.geometry(x, y)["y_away"]
        u = (offsets - (x - np.rint(x))[:, None]) * width[:, None]
        v = (offsets - (y - np.rint(y))[:, None]) * (height * away)[:, None]
        weighted = light * _weight(u)[:, None, :] * _weight(v)[:, :, None]
        by_column = weighted.sum(axis=1)
        by_row = weighted.sum(axis=2)
        return MomentSums(
            flux=by_row.sum(axis=1),
            x=(by_column * u).sum(axis=1),
            y=(by_row * v).sum(axis=1),
            xx=(by_column * u**2).sum(axis=1),
            yy=(by_row * v**2).sum(axis=1),
        )

    def signal_to_noise(self, flux: Floats) -> Floats:
        """Return that of weighted fluxes, for the sky's noise."""
        return flux / self.flux_noise


def _weight(offsets: Floats) -> Floats:
    return np.exp(-(offsets**2) / (2 * WEIGHT_SIGMA**2))


def _noise_near_register(chip: Chip) -> float:
    """Return the sky's noise in the nearest quarter of the rows, where traps smooth it least."""
    rows = np.arange(chip.before.shape[0], dtype=float)
    column = np.flatnonzero(chip.is_read.any(axis=0))[0]
    transfers = chip.geometry(np.full(len(rows), float(column)), rows)["transfers"]
    is_near = transfers <= np.nanpercentile(transfers, 25)
    return pixel_noise(np.where(chip.is_read, chip.before, np.nan)[is_near])


def _spikes(light: Floats, noise: float) -> Mask:
    """Return the pixels that are far below the sky, or too sharp a peak for a galaxy."""
    threshold = _SPIKE_SIGMA * noise
    is_spike = light < -threshold
    rows, columns = np.nonzero(light > threshold)
    padded = np.pad(light, 1)
    beside = padded[rows + 1, columns] + padded[rows + 1, columns + 2]
    along = padded[rows, columns + 1] + padded[rows + 2, columns + 1]
    most = _SPIKE_SHARPNESS * np.minimum(beside, along).clip(min=0) / 2
    with_shot_noise = _SPIKE_SIGMA * np.sqrt(noise**2 + most)
    is_spike[rows, columns] = light[rows, columns] > most + with_shot_noise
    return is_spike


def _has_neighbour(mask: Mask) -> Mask:
    padded = np.pad(mask, 1)
    return padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
