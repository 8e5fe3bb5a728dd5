"""A clipped mean and a peak map, from one frame at a time."""

import numpy as np

from .._core.threads import row_blocks, thread_map
from .._core.types import Floats
from ..detector import Readout, slices_of
from ..engine import pixel_noise

_CLIP_SIGMA = 4
# Warm pixels flicker, and their trails vary, by more than their shot noise.
_FLICKER = 0.05
# A cosmic ray fills traps, so for this many rows behind it warm pixels lose less. Those
# rows get only a token weight; otherwise the trap density would come out 5% low.
_RAY_ELECTRONS, _SHADOW_ROWS, _SHADOW_WEIGHT = 60, 50, 0.01


class ClippedSum:
    """A running sum of the values near each pixel's median.

    The width of the clip comes from the noise expected, since among a few frames a
    cosmic ray would inflate a measured one enough to stay in.
    """

    def __init__(self, first: list[Floats], readouts: list[Readout]) -> None:
        self._readouts = readouts
        shape = first[0].shape
        self._centre = np.empty(shape, np.float32)

        def find_centre(rows: slice) -> None:
            ordered = np.sort([image[rows] for image in first], axis=0)
            self._centre[rows] = ordered[(len(first) - 1) // 2]

        thread_map(find_centre, row_blocks(shape), None)
        self._noise = float(np.median([pixel_noise(image) for image in first]))
        # The centre is noisy too.
        variance = 1.3 * self._variance() + (_FLICKER * self._centre) ** 2
        self._limit = _CLIP_SIGMA * np.sqrt(variance)
        self._sum = np.zeros(shape, np.float32)
        self._count = np.zeros(shape, np.float32)
        self.peaks = np.zeros(shape, np.int32)

    def _variance(self) -> Floats:
        return self._noise**2 + np.maximum(self._centre, 0)

    def add(self, image: Floats) -> None:
        padded = np.pad(image, 1, constant_values=-np.inf)
        shadowed = np.empty(image.shape, bool)

        def find_rays(rows: slice) -> None:
            with np.errstate(invalid="ignore"):
                least = np.maximum(self._limit[rows], _RAY_ELECTRONS)
                np.greater(image[rows] - self._centre[rows], least, out=shadowed[rows])

        thread_map(find_rays, row_blocks(image.shape), None)
        for readout in self._readouts:
            section, reach = shadowed[slices_of(readout.section, image.shape)], 1
            rays = section if readout.register in ("bottom", "top") else section.T
            rays = rays[::-1] if readout.register in ("top", "right") else rays
            while (step := min(reach, _SHADOW_ROWS + 1 - reach)) > 0:  # Doubling the shadow.
                rays[step:] |= rays[:-step]
                reach += step

        def work(rows: slice) -> None:
            with np.errstate(invalid="ignore"):
                offsets = image[rows] - self._centre[rows]
                kept = np.abs(offsets) <= self._limit[rows]
            weight = np.where(shadowed[rows], np.float32(_SHADOW_WEIGHT), np.float32(1)) * kept
            self._sum[rows] += np.where(kept, offsets, 0) * weight
            self._count[rows] += weight
            is_peak = np.ones(weight.shape, bool)
            for dy, dx in np.ndindex(3, 3):
                if (dy, dx) != (1, 1):
                    is_peak &= (
                        image[rows]
                        > padded[rows.start + dy : rows.stop + dy, dx : dx + image.shape[1]]
                    )
            self.peaks[rows] += is_peak

        thread_map(work, row_blocks(image.shape), None)

    def mean_and_error(self) -> tuple[Floats, Floats]:
        count = np.maximum(self._count, np.float32(_SHADOW_WEIGHT))
        return self._centre + self._sum / count, np.sqrt(self._variance() / np.maximum(count, 1))
