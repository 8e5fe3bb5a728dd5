"""The pixels that stars are fitted to, with their sky, their errors and their other sources."""

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from .._core.threads import thread_map
from .._core.types import Floats, Indices
from ..detector import oriented
from ..engine import sky_of
from ..observation import Chip
from ._star_estimates import StarEstimates

# The side, in pixels, of the square over which the sky is averaged.
_SKY_BOX = 31
# A pixel counts as sky if its residual is under this many sigma.
_SKY_CLIP = 3.5
# Where a smaller part of the square is sky, the sky is changed less.
_LEAST_SKY_WEIGHT = np.float32(0.02)
# A pixel holds another source if it is too high by this many sigma,
_OUTLIER_SIGMA = 4.5
# plus this fraction of the listed stars' light, which allows for an imperfect PSF.
_PSF_TOLERANCE = 0.25
# That source must also be this many sigma above the sky before the correction.
_SEEN_SIGMA = 3
# Traps smooth the shot noise to this fraction of its variance,
_SHOT_VARIANCE = 0.9
# and add this variance for each electron that they take. Both were set on the independent
# simulation.
_CAPTURE_VARIANCE = 1.1


class ChipImage:
    """A chip's pixels as they were read, and all in them that is not a listed star.

    They are in calibrated electrons, plus the mean of what calibration has subtracted.
    """

    def __init__(self, chip: Chip) -> None:
        self.charge_map = chip.charge_map()
        self._threads = chip.settings.threads

        self._read_variance = np.zeros(chip.before.shape, np.float32)
        is_read = np.zeros(chip.before.shape, bool)
        for readout in chip.frame.readouts:
            oriented(readout, self._read_variance)[:] = (readout.read_noise or 0) ** 2
            oriented(readout, is_read)[:] = True

        #: Pixels that are not fitted: bad ones, and those in which other sources are found.
        self._is_other = chip.is_bad | ~is_read
        if chip.ccd.mask is not None:
            self._is_other |= chip.ccd.mask

        is_known = np.isfinite(chip.after) & is_read
        background = np.float32(chip.frame.background)
        self._seen = np.where(is_known, chip.before + background, np.float32(chip.sky))
        self.corrected = np.where(is_known, chip.after + background, np.float32(chip.sky))

        self.sky = uniform_filter(sky_of(self._seen, self._threads), 2 * _SKY_BOX + 1)
        self._sky_noise = self._sigma(self.sky)
        self._sky_weight = np.ones_like(self.sky)
        #: By how much the last round's residuals exceed what noise can explain.
        self._excess = np.zeros_like(self.sky)

    def _sigma(self, electrons: Floats) -> Floats:
        """Return the read and shot noise of pixels with these values."""
        charge = self.charge_map.as_read(electrons).clip(1)
        variance = self._read_variance + np.float32(_SHOT_VARIANCE) * charge
        return np.sqrt(variance) / self.charge_map.response

    def find_other_sources(self, starlight: Floats, stars: StarEstimates) -> None:
        """Mark warm pixels, cosmic rays and unlisted sources, outside the listed stars' cores."""
        limit = self.sky + (1 + _PSF_TOLERANCE) * starlight
        limit += _OUTLIER_SIGMA * self._sigma(limit)
        # A source shows both before and after the correction. A trail shows only before it,
        # and amplified noise only after it.
        is_other = self.corrected > limit
        is_other &= self._seen > self.sky + _SEEN_SIGMA * self._sigma(self.sky)
        # Near a listed star the first flux may be too low, so wait for the residuals of a fit.
        is_other &= (starlight < 1) | (self._excess > _PSF_TOLERANCE * starlight)
        height, width = starlight.shape
        for dy in (-1, 0, 1):
            for dx in (-1, 0, 1):
                rows = (stars.row + dy).clip(0, height - 1)
                columns = (stars.column + dx).clip(0, width - 1)
                is_other[rows, columns] = False
        self._is_other |= is_other

    def scene(self, starlight: Floats) -> Floats:
        """Return the model before the readout: the sky, the stars and the other sources."""
        known = self.sky + starlight
        return np.where(self._is_other, np.maximum(self.corrected, known), known)

    def sky_in(self, residuals: Floats) -> Floats:
        """Return the part of some residuals that is taken for sky."""
        weight = self._sky_weight
        sums, total = thread_map(_box_mean, [residuals * weight, weight], self._threads)
        return sums / np.maximum(total, _LEAST_SKY_WEIGHT)

    def compare(
        self,
        scene: Floats,
        expected: Floats,
        starlight: Floats,
        pixel: Indices,
        *,
        rejects_outliers: bool,
    ) -> tuple[Floats, Floats]:
        """Improve the sky; return the residuals in the stamps, and their inverse errors.

        ``expected`` is ``scene`` after its readout, and ``pixel`` is that of `Responses`.
        """
        residuals = self._seen - expected
        sigma = self._sigma(expected)
        residuals -= self._improve_sky(residuals, sigma, starlight)
        self._excess = residuals - _OUTLIER_SIGMA * sigma

        def in_stamps(image: Floats) -> Floats:
            return image.ravel()[pixel]

        residuals = in_stamps(residuals)
        captured = (in_stamps(scene) - in_stamps(expected)).clip(0)
        sigma = np.sqrt(in_stamps(sigma) ** 2 + _CAPTURE_VARIANCE * captured)
        is_used = (pixel >= 0) & ~self._is_other.ravel()[pixel]
        if rejects_outliers:
            tolerance = _OUTLIER_SIGMA * sigma + _PSF_TOLERANCE * in_stamps(starlight)
            is_used &= np.abs(residuals) < tolerance
        return residuals, np.where(is_used, 1 / sigma, 0)

    def _improve_sky(self, residuals: Floats, sigma: Floats, starlight: Floats) -> Floats:
        """Add the smooth part of the residuals to the sky, and return it."""
        is_sky = ~self._is_other & (np.abs(residuals) < _SKY_CLIP * sigma)
        # Pixels under a star count less, or the star would trade its light against the sky.
        self._sky_weight = np.where(is_sky, 1 / (1 + starlight / self._sky_noise) ** 2, 0)
        change = self.sky_in(residuals)
        self.sky += change
        return change


def _box_mean(image: Floats) -> Floats:
    """Return the mean of the square around each pixel."""
    along_rows = uniform_filter1d(image, _SKY_BOX)
    # Along the columns, a running sum of whole rows is far faster than SciPy's filter.
    half = _SKY_BOX // 2
    sums = np.pad(along_rows, ((half + 1, half), (0, 0)))
    for j in range(1, len(sums)):
        sums[j] += sums[j - 1]
    return (sums[_SKY_BOX:] - sums[:-_SKY_BOX]) / np.float32(_SKY_BOX)
