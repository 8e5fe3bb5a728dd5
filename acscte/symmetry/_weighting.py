"""How far to trust each bin's asymmetry."""

import numpy as np
from numpy.typing import NDArray

from .._core.types import Floats, Indices
from ._asymmetry import Asymmetry, sums_by_label
from ._goodness import Goodness
from ._sources import DISTANCES, STAR

_FEWEST_IN_BIN = 3
# At all distances together.
_FEWEST_FOR_VARIANCE = 16
# A column has the same traps and warm pixels in every frame, so errors come from the scatter
# between this many groups of columns.
_GROUPS = 200
# A PSF's lopsidedness may change across the image by this fraction of its light.
_PSF_CHANGE = 0.1
# No model is expected to fit a trail better than this fraction,
_FLOOR_FRACTION = 0.01
# or this many electrons.
_FLOOR = 0.01
# An offset with this many times the variance of a source is as good as free.
_FREE = 1e4
# The goodness of fit is judged in wider bins: among a thousand narrow ones, noise would
# hide a wrong shape. These are their limits in lag,
_WIDE_LAGS = (2, 3, 6, 13, 31)
# and in electrons.
_WIDE_PEAKS = (300, 1000, 3000, 10000)
#: Trails count as seen from this many sigma.
DETECTION = 5.0
# The same for one range of lags, once there are known to be trails.
_SEEN = 3.0
# A typical trail grows as this power of its source: a little faster than the root.
_TYPICAL_GROWTH = 0.6


class Weighting:
    """Turns binned asymmetries into independent residuals of unit variance.

    A lopsided PSF, or an amplifier's electronics, is the same at every distance from the
    register. So for stars, and along the register, only the growth with distance counts.

    Binned arrays have the axes of `Asymmetry`: family (f), range of lags (l) and distance (i, j).
    """

    def __init__(
        self, asymmetry: Asymmetry, before: Floats, after: Floats, *, is_serial: bool = False
    ) -> None:
        self._asymmetry = asymmetry
        self._kind = np.zeros((asymmetry.families, 1, 1), int)
        self._kind[asymmetry.sources.family, 0, 0] = asymmetry.sources.kind

        values = asymmetry.of(after)
        self._counts = asymmetry.counts(values)
        at_all_distances = self._counts.sum(axis=2, keepdims=True)
        self._is_used = (self._counts >= _FEWEST_IN_BIN) & (
            at_all_distances >= _FEWEST_FOR_VARIANCE
        )

        # The variance is pooled over the distances, since a small bin may seem precise by chance.
        self._pooled_counts = np.maximum(at_all_distances, 2)
        self._deviations_after = self._deviations(values)
        squares = asymmetry.sums(self._deviations_after**2).sum(axis=2, keepdims=True)
        source_variance = squares / (self._pooled_counts - 1)
        noise_variance = source_variance / np.maximum(self._counts, 1)

        light = self._own_light(after)
        trail = asymmetry.means(asymmetry.of(before) - values)
        floor_variance = (_PSF_CHANGE * light) ** 2 + (_FLOOR_FRACTION * trail) ** 2 + _FLOOR**2
        self._floor = np.sqrt(floor_variance)

        # All distances share an offset: the source's own lopsidedness.
        free_offset = _FREE * (source_variance + floor_variance.mean(axis=2, keepdims=True))
        offset_variance = np.where((self._kind == STAR) | is_serial, free_offset, light**2)
        self._whitening = self._whitening_of(noise_variance + floor_variance, offset_variance)
        #: The sum of the squared residuals that noise alone would give.
        self.expected = float((self._whitening**2 * noise_variance[..., None, :]).sum())

    def _whitening_of(self, own_variance: Floats, shared_variance: Floats) -> Floats:
        """Return, for each family and lag, the matrix that makes its distances independent."""
        are_both_used = self._is_used[..., None] & self._is_used[..., None, :]
        covariance = own_variance[..., None] * np.eye(DISTANCES)
        covariance += np.where(are_both_used, shared_variance[..., None], 0)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        return np.where(self._is_used[..., None, :], whitening, 0)

    def _deviations(self, values: Floats) -> Floats:
        """Return how far each source is from the mean of its family; 0 where it has no value."""
        mean = self._asymmetry.sums(values).sum(axis=2, keepdims=True) / self._pooled_counts
        return np.nan_to_num(values - mean[self._asymmetry.sources.family, :, 0])

    def _own_light(self, pixels: Floats) -> Floats:
        """Return how far each family's light significantly exceeds that of the field."""
        asymmetry = self._asymmetry
        ahead = asymmetry.light_ahead(pixels)
        count = np.maximum(asymmetry.counts(ahead).sum(axis=2), 1)
        total = asymmetry.sums(ahead).sum(axis=2)
        squares = asymmetry.sums(ahead**2).sum(axis=2)
        mean = total / count
        error = np.sqrt(np.maximum(squares - total * mean, 0)) / count
        field = mean[:, -1:]
        return np.maximum(mean - field - 2 * error, 0)[..., None]

    def is_of_kind(self, kind: int) -> NDArray[np.bool_]:
        """Say which residuals belong to one kind of source."""
        return np.broadcast_to(self._kind == kind, self._counts.shape).ravel()

    def of(self, pixels: Floats) -> Floats:
        """Return the mean asymmetries of these columns, in units of their errors."""
        return self.residuals(self._asymmetry.means(self._asymmetry.of(pixels)))

    def residuals(self, binned: Floats) -> Floats:
        """Return binned asymmetries, or their derivatives, in units of their errors."""
        return np.einsum("flij,flj->fli", self._whitening, binned).ravel()

    def smoothed(self, pixels: Floats) -> Floats:
        """Return `of` for a correction, without its noise: as brightness x lag x transfers.

        That noise comes from other sources, as does the noise of the trails. Least squares on
        the correction itself would take 5% off the strength in a crowded frame.
        """
        measured = self.of(pixels).reshape(self._counts.shape)
        surface = self._typical_trail()
        # Fit a factor for each lag, and then one for each family.
        for summed_axes in ((0, 2), (1, 2)):
            fitted = self.residuals(surface).reshape(measured.shape)
            overlap = (fitted * measured).sum(summed_axes, keepdims=True)
            norm = (fitted * fitted).sum(summed_axes, keepdims=True)
            surface = surface * overlap / np.maximum(norm, 1e-30)
        return self.residuals(surface)

    def reversed_trails(self, pixels: Floats) -> Floats | None:
        """Return weights that show trails pointing toward the register, if there are any.

        In a flipped image they shrink with distance, which in stars would pass for growth.
        """
        at_any_distance = self._typical_trail().max(axis=2, keepdims=True)
        counts_here = self._is_used & (self._kind != STAR)
        weights = self.residuals(np.where(counts_here, at_any_distance, 0))
        is_reversed = self.of(pixels) @ weights < -DETECTION * self.noise_of(weights, pixels)
        return weights if is_reversed else None

    def _typical_trail(self) -> Floats:
        """Return the rough shape that trails have on any CCD, in arbitrary units."""
        asymmetry = self._asymmetry
        peak = asymmetry.means_by_bin(asymmetry.sources.peak)
        transfers = asymmetry.means_by_bin(asymmetry.sources.transfers)
        trail = peak**_TYPICAL_GROWTH * transfers / asymmetry.lags[:, None]
        return np.where(self._is_used, trail, 0)

    def noise_of(self, weights: Floats, pixels: Floats | None = None) -> float:
        """Return the error of ``weights @ residuals``: the measured one, or a larger formal one."""
        measured_variance = float(self.scatter(weights, pixels).item())
        return max(measured_variance, float(weights @ weights)) ** 0.5

    def scatter(self, slopes: Floats, pixels: Floats | None = None) -> Floats:
        """Return the covariance of ``slopes.T @ residuals``, after the fit or in ``pixels``."""
        asymmetry = self._asymmetry
        if pixels is None:
            deviations = self._deviations_after
        else:
            deviations = self._deviations(asymmetry.of(pixels))
        slopes = slopes.reshape(*self._counts.shape, -1)
        # How each sum (p) changes with an electron in the mean of a bin, and in one of its sources.
        per_electron = np.einsum("flij,flip->fljp", self._whitening, slopes)
        per_source = per_electron / np.maximum(self._counts, 1)[..., None]
        # How far each group of columns pulls each sum.
        group = asymmetry.sources.column % _GROUPS
        bins = asymmetry.families * DISTANCES
        sums = sums_by_label(deviations, group * bins + asymmetry.bin, _GROUPS * bins)
        by_bin = per_source.swapaxes(1, 2).reshape(-1, per_source.shape[-1])
        pulls = (sums.reshape(_GROUPS, -1) @ by_bin).T
        floors = (per_electron * self._floor[..., None]).reshape(-1, len(pulls))
        return pulls @ pulls.T + floors.T @ floors

    def goodness(self, before: Floats, after: Floats, parameters: float) -> Goodness:
        """Judge the columns before and after a fit of so many parameters."""
        asymmetry = self._asymmetry
        peak = asymmetry.means_by_bin(asymmetry.sources.peak).max(axis=2, keepdims=True)
        by_peak = np.digitize(peak, _WIDE_PEAKS)
        by_lag = np.digitize(asymmetry.lags, _WIDE_LAGS)[:, None]
        by_distance = np.digitize(np.arange(DISTANCES), [DISTANCES / 2])
        # One number for each combination; the factors only keep the digits apart.
        label = 100 * by_peak + 10 * by_lag + by_distance
        old, new = self._in_wide_bins(label, before, after)
        return Goodness.of(old, new, len(old) - parameters)

    def longest_trail(self, pixels: Floats) -> float:
        """Return the last lag at which a trail is seen."""
        ends = self._asymmetry.edges[1:] - 1
        label = np.broadcast_to(ends[:, None], self._counts.shape)
        (sigma,) = self._in_wide_bins(label, pixels)
        return float(np.unique(label[self._is_used])[sigma > _SEEN].max(initial=1))

    def _in_wide_bins(self, label: Indices, *versions: Floats) -> list[Floats]:
        """Return the trail, in sigma, among the bins that share each label."""
        trail = self._typical_trail()
        labels = np.unique(label[self._is_used])
        shapes = np.transpose(
            [self.residuals(np.where(label == each, trail, 0)) for each in labels]
        )
        measured_variance = np.diag(self.scatter(shapes))
        errors = np.sqrt(np.maximum(measured_variance, (shapes**2).sum(axis=0)))
        return [self.of(pixels) @ shapes / errors for pixels in versions]
