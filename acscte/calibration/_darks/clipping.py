"""A clipped mean and a peak map, from one frame at a time."""

import numpy as np

from ..._core.compile import kernel
from ..._core.threads import row_blocks, thread_map
from ..._core.types import Floats, Indices, Mask
from ...detector import Readout, oriented
from ...engine import pixel_noise

_CLIP_SIGMA = 4
# Warm pixels flicker, and their trails vary, by more than their shot noise.
_FLICKER = 0.05
# A cosmic ray of this many electrons fills traps,
_RAY_ELECTRONS = 60
# so for this many rows behind it warm pixels lose less.
_SHADOW_ROWS = 50
# Those rows get only this token weight; otherwise the trap density would come out 5% low.
_SHADOW_WEIGHT = 0.01


class ClippedSum:
    """A running sum of the values near each pixel's median.

    The width of the clip comes from the noise expected, since among a few frames a
    cosmic ray would inflate a measured one enough to stay in.
    """

    def __init__(self, first: list[Floats], readouts: list[Readout]) -> None:
        self._readouts = readouts
        shape = first[0].shape
        self._centre = np.empty(shape, np.float32)
        #: How far from the centre a value may be.
        self._limit = np.zeros(shape, np.float32)
        #: Of the kept values' offsets from the centre, and of their weights.
        self._sum = np.zeros(shape, np.float32)
        self._count = np.zeros(shape, np.float32)
        self.peaks = np.zeros(shape, np.int32)
        self._noise = float(np.median(thread_map(pixel_noise, first, None)))

        def find_centre(rows: slice) -> None:
            self._centre[rows] = centre = _lower_median([image[rows] for image in first])
            # The centre is noisy too.
            variance = 1.3 * self._variance(centre) + (_FLICKER * centre) ** 2
            self._limit[rows] = _CLIP_SIGMA * np.sqrt(variance)

        thread_map(find_centre, row_blocks(shape, 2**15), None)

    def _variance(self, centre: Floats) -> Floats:
        return self._noise**2 + np.maximum(centre, 0)

    def add(self, image: Floats) -> None:
        """Add one frame."""
        shadowed = np.empty(image.shape, bool)

        def find_rays(rows: slice) -> None:
            with np.errstate(invalid="ignore"):
                least = np.maximum(self._limit[rows], _RAY_ELECTRONS)
                np.greater(image[rows] - self._centre[rows], least, out=shadowed[rows])

        def cast_shadows(readout: Readout) -> None:
            rays = oriented(readout, shadowed)
            if rays.strides[1] < 0:
                # Numpy is several times slower on mirrored rows, and here their order is free.
                rays = rays[:, ::-1]
            # Each step doubles the length of the shadows, which is faster than a row at a time.
            length = 1
            while length <= _SHADOW_ROWS:
                step = min(length, _SHADOW_ROWS + 1 - length)
                rays[step:] |= rays[:-step]
                length += step

        def accumulate(rows: slice) -> None:
            parts = image, self._centre, self._limit, shadowed, self._sum, self._count
            _add_clipped(*(each[rows] for each in parts))
            _count_peaks(image, rows.start, rows.stop, self.peaks)

        image = np.ascontiguousarray(image)
        thread_map(find_rays, row_blocks(image.shape), None)
        thread_map(cast_shadows, self._readouts, None)
        thread_map(accumulate, row_blocks(image.shape), None)

    def mean_and_error(self) -> tuple[Floats, Floats]:
        """Return the clipped mean of the frames so far, and its error."""
        count = np.maximum(self._count, np.float32(_SHADOW_WEIGHT))
        variance = self._variance(self._centre) / np.maximum(count, 1)
        return self._centre + self._sum / count, np.sqrt(variance)


def _lower_median(images: list[Floats]) -> Floats:
    """Return each pixel's middle value, where NaN counts as high."""
    # np.sort is slow for so few. Each round takes out the lowest value that is left.
    for _ in range((len(images) + 1) // 2):
        lowest, *images = images
        for n, image in enumerate(images):
            lowest, images[n] = np.fmin(lowest, image), np.maximum(lowest, image)
    return lowest


@kernel
def _add_clipped(
    image: Floats, centre: Floats, limit: Floats, shadowed: Mask, total: Floats, count: Floats
) -> None:
    zero = np.float32(0)
    for j in range(len(image)):
        for i in range(image.shape[1]):
            offset = image[j, i] - centre[j, i]
            weight = np.float32(_SHADOW_WEIGHT if shadowed[j, i] else 1)
            is_kept = abs(offset) <= limit[j, i]
            total[j, i] += offset * weight if is_kept else zero
            count[j, i] += weight if is_kept else zero


@kernel
def _count_peaks(image: Floats, start: int, stop: int, peaks: Indices) -> None:
    """Add 1 wherever a pixel of these rows is above all its neighbours."""
    height, width = image.shape
    # A copy of the rows has a border that no pixel is under, so the edges need no special case.
    low = np.float32(-np.inf)
    rows = np.full((stop - start + 2, width + 2), low)
    for j in range(max(start - 1, 0), min(stop + 1, height)):
        for i in range(width):
            rows[j - start + 1, i + 1] = image[j, i]
    for j in range(stop - start):
        below, row, above = rows[j], rows[j + 1], rows[j + 2]
        counts = peaks[start + j]
        for i in range(width):
            own = row[i + 1]
            is_peak = (own > row[i]) & (own > row[i + 2])
            for step in range(3):
                is_peak &= (own > below[i + step]) & (own > above[i + step])
            counts[i] += 1 if is_peak else 0
