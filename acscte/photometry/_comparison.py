"""The fits of the same stars in a visit's exposures, side by side."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from scipy.stats import chi2

from .._core.types import Array, Floats, Indices, Mask
from ..sources import BAD_FIT, SATURATED, SHAPE_FLAGS, SHARP
from ._exposure_fit import ExposureFit
from ._shapes import shape_flags

# A flux is an outlier if it is so many sigma above the others' median,
_OUTLIER_SIGMA = 4.0
# with this fraction of the flux in the sigma, for flats and PSFs.
_FLOOR = 0.02
# No cosmic ray fits the PSF so well that it could add so many sigma unnoticed.
_REAL_SIGMA = 12.0
# A star varies if a steady one would scatter as much by this chance.
_VARIABLE_CHANCE = 1e-4
# An exposure is compared with the others on so many stars of this signal-to-noise.
_FEWEST_BRIGHT = 5
_BRIGHT_SIGMA = 20
# If more than this share of a star's fluxes are outliers, it varies.
_MOST_OUTLIERS = 0.34
# Of two fluxes, the higher is an outlier only if the lower shows under this share of it.
_ABSENT_SHARE = 0.25
# Other exposures confirm a source if they show it with so many sigma.
_CONFIRMING_SIGMA = 2.5


class Means(NamedTuple):
    """For each star, in one filter. Rates are in electrons per second."""

    rate: Floats
    #: It grows if the rates scatter by more than their own errors. ``noise`` does not.
    error: Floats
    noise: Floats
    #: The standard deviation of the rates that were used.
    scatter: Floats
    systematic_error: Floats
    used: Indices
    rejected: Indices
    st_zero_point: float
    ab_zero_point: float


def weighted_mean(values: Floats, weights: Floats) -> Floats:
    """Return the mean over the exposures; NaN where none has a weight."""
    total = weights.sum(axis=0)
    return np.where(weights > 0, values * weights, 0).sum(axis=0) / np.where(
        total > 0, total, np.nan
    )


def _median(values: Floats, is_used: Mask) -> Floats:
    return np.ma.median(np.ma.array(values, mask=~is_used), axis=0).filled(np.nan)


class Comparison:
    """Its arrays are (exposure, star)."""

    def __init__(self, fits: Sequence[ExposureFit]) -> None:
        self._tables: list[Table] = [fit.table for fit in fits]
        self._misfit = max(np.nan_to_num(fit.facts["psf_misfit"]) for fit in fits)
        self._filters = np.array([fit.facts["filter"] for fit in fits])
        self.flags = self.column("flags")
        self.is_measured = np.isfinite(self.column("flux_fit"))

        # Without an exposure time, the exposures are taken to be equally long.
        self.has_rates = all(np.isfinite(fit.facts["exposure_time"]) for fit in fits)
        self._to_rate = self.column("_to_rate") if self.has_rates else np.ones(self.flags.shape)
        self._zero_points = {name: self._usual_zero_points(name) for name in self.filters}
        for name, (st_zero_point, _) in self._zero_points.items():
            # The sensitivity differs with the date and the chip.
            own = self._filters == name
            difference = self.column("_st_zero_point")[own] - st_zero_point
            self._to_rate[own] *= 10 ** (-0.4 * np.nan_to_num(difference))
        self._rate = self.column("flux_fit") * self._to_rate
        self._error = self.column("flux_err") * self._to_rate

    @property
    def filters(self) -> list[str]:
        """In the order of their first exposures."""
        return list(dict.fromkeys(self._filters.tolist()))

    def column(self, name: str) -> Array:
        """Return one column of all the exposures."""
        return np.array([table[name] for table in self._tables])

    def _usual_zero_points(self, name: str) -> tuple[float, float]:
        st, ab = (
            self.column(each)[self._filters == name]
            for each in ("_st_zero_point", "_ab_zero_point")
        )
        is_known = np.isfinite(st)
        if not is_known.any():
            return np.nan, np.nan
        return float(np.median(st[is_known])), float(np.median(ab[is_known]))

    @cached_property
    def _is_trusted(self) -> Mask:
        """Which fits are good; or, for a star that has no good one in a filter, all of them."""
        is_trusted = self.is_measured & (self.flags & (BAD_FIT | SHARP | SATURATED) == 0)
        for name in self.filters:
            own = self._filters == name
            is_trusted[own] |= self.is_measured[own] & ~is_trusted[own].any(axis=0)
        return is_trusted

    @cached_property
    def is_outlier(self) -> Mask:
        """Which fluxes are far above the others of their filter, as a cosmic ray makes them."""
        is_outlier = np.zeros(self.flags.shape, bool)
        for name in self.filters:
            own = np.flatnonzero(self._filters == name)
            for row in own[: len(own) if len(own) > 1 else 0]:
                is_outlier[row] = self._is_above(row, own[own != row])
            count = self.is_measured[own].sum(axis=0)
            is_outlier[own] &= is_outlier[own].sum(axis=0) <= np.maximum(_MOST_OUTLIERS * count, 1)
        return is_outlier

    def _is_above(self, row: int, others: Indices) -> Mask:
        is_used = self._is_trusted[others]
        count = is_used.sum(axis=0)
        usual = _median(self._rate[others], is_used)
        # A median is less precise than a mean.
        usual_variance = np.pi / 2 * _median(self._error[others], is_used) ** 2 / count.clip(1)
        # A star that varies has its own scatter among the others.
        spread = 1.4826 * _median(np.abs(self._rate[others] - usual), is_used)
        noise = np.sqrt(self._error[row] ** 2 + usual_variance + (_FLOOR * usual) ** 2)
        excess = self._rate[row] - usual
        is_above = excess > _OUTLIER_SIGMA * np.maximum(noise, spread)
        is_above &= (excess < _REAL_SIGMA * noise) | (self.flags[row] & SHAPE_FLAGS > 0)
        return is_above & ((count > 1) | (usual < _ABSENT_SHARE * self._rate[row]))

    @cached_property
    def is_used(self) -> Mask:
        """Which fits go into the means."""
        return self._is_trusted & ~self.is_outlier

    def is_variable(self, name: str) -> Mask:
        """Say which stars' used fluxes in one filter differ by more than their errors allow."""
        own = self._filters == name
        rate = self._rate[own]
        weights = np.where(self.is_used[own], 1 / (self._error[own] ** 2 + (_FLOOR * rate) ** 2), 0)
        chi_squared = np.nansum((rate - weighted_mean(rate, weights)) ** 2 * weights, axis=0)
        return chi_squared > chi2.isf(_VARIABLE_CHANCE, (self.is_used[own].sum(axis=0) - 1).clip(1))

    def flux_ratios(self) -> Floats:
        """Return each exposure's bright stars over their median in its filter; NaN for too few."""
        ratios = np.full(len(self._filters), np.nan)
        for row, name in enumerate(self._filters):
            own = self._filters == name
            usual = _median(self._rate[own], self._is_trusted[own])
            is_bright = self._is_trusted[row] & (usual > _BRIGHT_SIGMA * self._error[row])
            if is_bright.sum() >= _FEWEST_BRIGHT:
                ratios[row] = np.median(self._rate[row, is_bright] / usual[is_bright])
        return ratios

    def means(self, name: str) -> Means:
        """Return those of one filter."""
        own = self._filters == name
        is_used = self.is_used[own]
        rate = self._rate[own]
        # These errors are the same in every exposure, and do not average out.
        common = np.hypot(self.column("flux_bkg_err"), self.column("_flux_position_err"))
        common = (common * self._to_rate)[own]
        weights = np.where(is_used, 1 / self._error[own] ** 2, 0)
        mean = weighted_mean(rate, weights)
        count = is_used.sum(axis=0)
        own_variance = self._error[own] ** 2 - common**2
        variance = weighted_mean(own_variance * weights, weights) / weights.sum(axis=0).clip(1e-300)
        chi_squared = np.where(is_used, (rate - mean) ** 2 * weights, 0).sum(axis=0)
        excess = np.maximum(chi_squared / (count - 1).clip(1), 1)
        common_variance = weighted_mean(common, weights) ** 2
        plain = weighted_mean(rate, is_used * 1.0)
        squares = np.where(is_used, (rate - plain) ** 2, 0).sum(axis=0)
        # Weights would favour the times at which a variable star is faint.
        is_variable = self.is_variable(name)
        of_mean = np.where(is_variable, squares / (count * (count - 1)).clip(1), excess * variance)
        return Means(
            rate=np.where(is_variable, plain, mean),
            error=np.sqrt(of_mean + common_variance),
            noise=np.sqrt(variance + common_variance),
            scatter=np.sqrt(squares / np.where(count > 1, count - 1, np.nan)),
            systematic_error=weighted_mean(
                (self.column("flux_systematic_err") * self._to_rate)[own], weights
            ),
            used=count,
            rejected=self.is_measured[own].sum(axis=0) - count,
            st_zero_point=self._zero_points[name][0],
            ab_zero_point=self._zero_points[name][1],
        )

    @cached_property
    def significance(self) -> Floats:
        """Each star's signal-to-noise in its best filter, or in all together if that is higher."""
        sigmas = np.array([(each := self.means(name)).rate / each.noise for name in self.filters])
        count = np.isfinite(sigmas).sum(axis=0)
        together = np.nansum(sigmas, axis=0) / np.sqrt(np.where(count > 0, count, np.nan))
        return np.fmax(np.fmax.reduce(sigmas, axis=0), together)

    def is_refuted(self) -> Mask:
        """Say which sources one exposure alone shows, where others of its filter should too."""
        sigmas = np.where(self.is_measured, self._rate / self._error, -np.inf)
        best = sigmas.argmax(axis=0)
        is_other = self.is_measured & (np.arange(len(sigmas))[:, None] != best)
        is_alike = is_other & (self._filters[:, None] == self._filters[best])
        best_rate = self._rate[best, np.arange(len(best))]
        expected = np.sqrt(np.where(is_alike, (best_rate / self._error) ** 2, 0).sum(axis=0))
        seen = [
            np.where(chosen, sigmas, 0).sum(axis=0) / np.sqrt(chosen.sum(axis=0).clip(1))
            for chosen in (is_alike, is_other)
        ]
        return (np.maximum(*seen) < _CONFIRMING_SIGMA) & (expected > 2 * _CONFIRMING_SIGMA)

    @cached_property
    def shapes(self) -> dict[str, Floats]:
        """The means of the columns that describe a source's shape."""
        errors = self.column("sharpness_err")
        # An unnoticed hit makes a source sharper and brighter, and so its error smaller.
        errors = np.fmax(errors, _median(errors, self.is_used) / 2)
        sharpness = self.column("sharpness")
        is_usual = np.abs(sharpness - _median(sharpness, self.is_used)) < _OUTLIER_SIGMA * errors
        is_usual |= ~(is_usual & self.is_used).any(axis=0)
        weights = np.where(self.is_used & is_usual, 1 / errors**2, 0)
        shapes = {
            name: weighted_mean(self.column(name), weights)
            for name in ("sharpness", "_clutter", "_halo_sigma", "_point_sigma")
        }
        count = self.is_used.sum(axis=0).clip(1)
        # Clutter is the same in every exposure, and noise averages out.
        gain = 1 / np.sqrt(1 / count + (1 - 1 / count) * (1 - shapes["_clutter"] ** -2.0))
        shapes["sharpness_err"] = weighted_mean(errors, weights) / gain
        shapes["_halo_sigma"] *= gain
        shapes["_point_sigma"] *= gain
        # The exposures may be turned against each other, so this does not average.
        shapes["_elongation"] = np.zeros(len(count))
        shapes["_is_hit_source"] = np.zeros(len(count))
        return shapes

    def shape_flags(self) -> Indices:
        """Return SHARP or EXTENDED where all the exposures together show a source to be no star."""
        return shape_flags(self.shapes, self.significance, self._misfit)
