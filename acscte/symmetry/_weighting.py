"""How far to trust each bin's asymmetry."""

import numpy as np
from numpy.typing import NDArray

from .._core.types import Floats, Indices
from ._asymmetry import Asymmetry
from ._goodness import Goodness
from ._sources import DISTANCES, STAR

_FEWEST_IN_BIN, _FEWEST_FOR_VARIANCE = 3, 16
# A column has the same traps and warm pixels in every frame, so errors come from the scatter
# between groups of columns.
_GROUPS = 200
# A PSF's lopsidedness may change across the image by this fraction of its light.
_PSF_CHANGE = 0.1
# No model is expected to fit a trail better than this fraction, or this many electrons.
_FLOOR_FRACTION, _FLOOR = 0.01, 0.01
# The goodness of fit is judged in wider bins: among a thousand narrow ones, noise would
# hide a wrong shape. These are their limits in lag and in electrons.
_WIDE_LAGS, _WIDE_PEAKS = (2, 3, 6, 13, 31), (300, 1000, 3000, 10000)
#: Trails count as seen from this many sigma; at one lag, from the second.
DETECTION, _SEEN = 5.0, 3.0


class Weighting:
    """Turns binned asymmetries into independent residuals of unit variance.

    A lopsided PSF, or an amplifier's electronics, is the same at every distance from the
    register. So for stars, and along the register, only the growth with distance counts.
    """

    def __init__(
        self, asymmetry: Asymmetry, before: Floats, after: Floats, *, is_serial: bool = False
    ) -> None:
        self._asymmetry = asymmetry
        values = asymmetry.of(after)
        self._counts = counts = asymmetry.counts(values)
        has_variance = counts.sum(axis=2, keepdims=True) >= _FEWEST_FOR_VARIANCE
        self._is_used = (counts >= _FEWEST_IN_BIN) & has_variance
        # Pooled over the distances, since a small bin may seem precise by chance.
        self._pooled = np.maximum(counts.sum(axis=2, keepdims=True), 2)
        self._scatter = self._deviations(values)
        variance = asymmetry.sums(self._scatter**2).sum(axis=2, keepdims=True) / (self._pooled - 1)
        noise = variance / np.maximum(counts, 1)
        light = self._own_light(after)
        trail = asymmetry.means(asymmetry.of(before) - values)
        floor = (_PSF_CHANGE * light) ** 2 + (_FLOOR_FRACTION * trail) ** 2 + _FLOOR**2
        self._kind = np.zeros((asymmetry.families, 1, 1), int)
        self._kind[asymmetry.sources.family, 0, 0] = asymmetry.sources.kind
        is_star = self._kind == STAR
        offset = np.where(
            is_star | is_serial, 1e4 * (variance + floor.mean(2)[..., None]), light**2
        )
        both_used = self._is_used[..., None] & self._is_used[..., None, :]
        covariance = (noise + floor)[..., None] * np.eye(DISTANCES) + offset[..., None] * both_used
        self._matrix = np.linalg.inv(np.linalg.cholesky(covariance)) * self._is_used[..., None, :]
        self._floor = np.sqrt(floor)
        #: The sum of the squared residuals that noise alone would give.
        self.expected = float((self._matrix**2 * noise[..., None, :]).sum())

    def _deviations(self, values: Floats) -> Floats:
        mean = self._asymmetry.sums(values).sum(axis=2, keepdims=True) / self._pooled
        return np.nan_to_num(values - mean[self._asymmetry.sources.family, :, 0])

    def _own_light(self, pixels: Floats) -> Floats:
        """Return how far each family's light significantly exceeds that of the field."""
        asymmetry = self._asymmetry
        ahead = asymmetry.light_ahead(pixels)
        count, total, squares = (
            each.sum(axis=2)
            for each in (asymmetry.counts(ahead), asymmetry.sums(ahead), asymmetry.sums(ahead**2))
        )
        mean = total / np.maximum(count, 1)
        error = np.sqrt(np.maximum(squares - total * mean, 0)) / np.maximum(count, 1)
        return np.maximum(mean - mean[:, -1:] - 2 * error, 0)[..., None]

    def is_of_kind(self, kind: int) -> NDArray[np.bool_]:
        """Say which residuals belong to one kind of source."""
        return np.broadcast_to(self._kind == kind, self._counts.shape).ravel()

    def of(self, pixels: Floats) -> Floats:
        """Return the mean asymmetries of these columns, in units of their errors."""
        return self.residuals(self._asymmetry.means(self._asymmetry.of(pixels)))

    def residuals(self, binned: Floats) -> Floats:
        """Return binned asymmetries, or their derivatives, in units of their errors."""
        return np.einsum("flij,flj->fli", self._matrix, binned).ravel()

    def smoothed(self, pixels: Floats) -> Floats:
        """Return `of` for a correction, without its noise: as brightness x lag x transfers.

        That noise comes from other sources, as does the noise of the trails. Least squares on
        the correction itself would take 5% off the strength in a crowded frame.
        """
        measured = self.of(pixels).reshape(self._counts.shape)
        surface = self._typical_trail()
        for axes in ((0, 2), (1, 2)):
            fitted = self.residuals(surface).reshape(measured.shape)
            overlap, norm = (
                (fitted * each).sum(axes, keepdims=True) for each in (measured, fitted)
            )
            surface = surface * overlap / np.maximum(norm, 1e-30)
        return self.residuals(surface)

    def reversed_trails(self, pixels: Floats) -> Floats | None:
        """Return weights that show trails pointing toward the register, if there are any.

        In a flipped image they shrink with distance, which in stars would pass for growth.
        """
        trail = self._typical_trail().max(axis=2, keepdims=True) * self._is_used
        weights = self.residuals(trail * (self._kind != STAR))
        noise = max(float(self.scatter(weights, pixels).item()), float(weights @ weights)) ** 0.5
        return weights if self.of(pixels) @ weights < -DETECTION * noise else None

    def _typical_trail(self) -> Floats:
        asymmetry, sources = self._asymmetry, self._asymmetry.sources
        peak, transfers = (
            asymmetry.means(v[:, None] * 1.0) for v in (sources.peak, sources.transfers)
        )
        return peak**0.6 * transfers / asymmetry.lags[:, None] * self._is_used

    def scatter(self, slopes: Floats, pixels: Floats | None = None) -> Floats:
        """Return the covariance of ``slopes.T @ residuals``, after the fit or in ``pixels``."""
        asymmetry, sources = self._asymmetry, self._asymmetry.sources
        scatter = self._scatter if pixels is None else self._deviations(asymmetry.of(pixels))
        slopes = slopes.reshape(*self._counts.shape, -1)
        per_electron = np.einsum("flij,flip->fljp", self._matrix, slopes)
        group = sources.column % _GROUPS
        per_source = per_electron / np.maximum(self._counts, 1)[..., None]
        pulls = np.array(
            [
                np.bincount(group, (asymmetry.at_sources(each) * scatter).sum(axis=1))
                for each in np.moveaxis(per_source, -1, 0)
            ]
        )
        floors = (per_electron * self._floor[..., None]).reshape(-1, len(pulls))
        return pulls @ pulls.T + floors.T @ floors

    def goodness(self, before: Floats, after: Floats, parameters: float) -> Goodness:
        """Judge the columns before and after a fit of so many parameters."""
        asymmetry = self._asymmetry
        peak = asymmetry.means(asymmetry.sources.peak[:, None]).max(axis=2, keepdims=True)
        label = (
            np.digitize(peak, _WIDE_PEAKS) * 10 + np.digitize(asymmetry.lags, _WIDE_LAGS)[:, None]
        )
        label = 2 * label + (np.arange(DISTANCES) >= DISTANCES / 2)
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
        shapes = np.transpose(
            [self.residuals(trail * (label == each)) for each in np.unique(label[self._is_used])]
        )
        errors = np.sqrt(np.maximum(np.diag(self.scatter(shapes)), (shapes**2).sum(axis=0)))
        return [self.of(pixels) @ shapes / errors for pixels in versions]
