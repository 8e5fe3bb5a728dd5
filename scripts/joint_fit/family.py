"""The free numbers of a model."""

from dataclasses import dataclass

import numpy as np

from acscte import TimeLaw, TrapModel

# How far neighbouring slopes, in logarithms, are expected to differ.
_DENSITY_BEND, _PROFILE_BEND, _GROWTH_BEND = 0.35, 0.5, 0.15
# Each number is held only loosely to its first guess.
_GUESS_ERROR = 2.0
# Densities may not rise with the charge, nor releases with the lag, by more than this.
_RISE = 0.02


def first_guess(name):
    """Return a built-in model with the parallel traps of release 0.2, so that a fit repeats."""
    return TrapModel.read(name).replace(parallel=TrapModel.read(f"{name}-0.2").parallel)


@dataclass(frozen=True)
class Family:
    """Models like ``template``, with other parallel traps. All free numbers are logarithms.

    All traps share one release profile, as section 6.2 finds in several passes.
    """

    template: TrapModel
    #: The packet sizes at which the density is free.
    charges: tuple
    #: The lags at which the release is free. It is a power law between them. With none, the
    #: template's profile is kept.
    lags: tuple
    #: The nodes of the time law. It is 1 at ``unit_date``.
    dates: tuple
    unit_date: float
    #: The most traps per electron. The passes, and so the time of a correction, grow with it.
    densest: float
    #: Whether the law is free at its first node. Otherwise it is 0 there.
    starts_with_traps: bool = False

    def numbers_like(self, model):
        """Return the numbers that come closest to another model."""
        traps = model.traps("parallel")
        law, profile = traps.time_law, traps.release_profile[-1]
        unit = law.scale(self.unit_date)
        density = unit * np.interp(np.log(self.charges), np.log(traps.charge), traps.trap_density)
        release = np.interp(self.lags[1:], np.arange(len(profile)) + 1, profile, right=0)
        return np.log(
            np.r_[
                np.minimum(density, self.densest),
                np.maximum(release / profile[0], 1e-3),
                [law.scale(date) / unit for date in self._free_dates],
                [law.warm_release_time] if law.cooling_date else [],
            ]
        )

    @property
    def _free_dates(self):
        dates = self.dates if self.starts_with_traps else self.dates[1:]
        return [date for date in dates if date != self.unit_date]

    def _parts(self, numbers):
        sizes = len(self.charges), len(self.lags[1:]), len(self._free_dates)
        density, release, scales, warm = np.split(numbers, np.cumsum(sizes))
        by_date = {self.dates[0]: 0, self.unit_date: 1}
        by_date |= dict(zip(self._free_dates, np.exp(scales), strict=True))
        return density, np.r_[0, release], [by_date[date] for date in self.dates], warm

    def model(self, numbers, passes=None):
        """Return the model of these numbers."""
        density, release, scales, warm = self._parts(numbers)
        old = self.template.traps("parallel")
        profile = old.release_profile[-1]
        if self.lags:
            every_lag = np.arange(1, self.lags[-1] + 1)
            profile = np.exp(np.interp(np.log(every_lag), np.log(self.lags), release))
        traps = old.replace(
            charge=self.charges,
            trap_density=_rounded(np.minimum(np.exp(density), self.densest)),
            release_profile=_rounded(profile / profile.sum()),
            profile_share=None,
            time_law=TimeLaw(
                dates=self.dates,
                scales=_rounded(scales),
                cooling_date=old.time_law.cooling_date,
                warm_release_time=min([1.0, *_rounded(np.exp(warm))]),
            ),
            passes=passes,
        )
        return self.template.replace(parallel=traps)

    def roughness(self, numbers, guess):
        """Return how unlikely the numbers are before any measurement, in standard deviations."""
        density, release, scales, _ = self._parts(numbers)
        growth = np.diff(scales) / np.diff(self.dates)
        return np.r_[
            _bends(self.charges, density, _DENSITY_BEND),
            np.maximum(density - np.log(self.densest), 0) / _RISE,
            _bends(self.lags, release, _PROFILE_BEND) if self.lags else [],
            np.diff(growth) / growth.mean() / _GROWTH_BEND,
            (numbers - guess) / _GUESS_ERROR,
        ]


def _rounded(values):
    return [float(f"{value:.5g}") for value in values]


def _bends(nodes, logs, expected):
    slopes = np.diff(logs) / np.diff(np.log(nodes))
    return np.r_[np.diff(slopes) / expected, np.maximum(slopes, 0) / _RISE]
