"""Every measurement that we hold of the parallel traps of WFC3/UVIS."""

from functools import lru_cache
from itertools import product

import numpy as np

from acscte import TimeLaw, TrapModel, Traps

from .family import Family, first_guess
from .source import Source, read_table
from .stars import UVIS_PSF, ApertureLosses, hst1pass_sources, mean_psf
from .warm_pixels import neighbours, trails_of_a_model

INSTALLED, EPOCH_2012, EPOCH_OF_STARS = 54962.0, 56173.0, 59573.0
_YEAR_2010, _YEAR_2023, _YEAR_2024, _ROWS = 55197, 59945, 60310, 2051

FAMILY = Family(
    template=first_guess("uvis"),
    charges=(4, 8, 14, 22, 32, 50, 100, 300, 1000, 3000, 10000, 30000, 100000),
    lags=(1, 2, 3, 5, 8, 12, 20, 30, 50, 70, 100),
    dates=(INSTALLED, EPOCH_2012, EPOCH_OF_STARS),
    unit_date=EPOCH_OF_STARS,
    densest=4.0,
)


def sources(data):
    """Return them all."""
    psf, stars = mean_psf(data / UVIS_PSF), read_table(data, "on-sky/uvis-star-losses-2021")
    return [
        *hst1pass_sources(psf, stars, EPOCH_OF_STARS),
        _trails_of_2012(data),
        _monitor(data, psf),
    ]


def _trails_of_2012(data):
    """J. Anderson's model stands for the trails of warm pixels that he fitted it to."""
    counts, release = (read_table(data, f"uvis/uvis-2012-{x}") for x in ("traps", "release"))
    levels = np.unique(np.geomspace(1, counts["packet_e"][-1], 200).round())
    logs = np.log([counts["packet_e"][1:], counts["cumulative_traps"][1:]])
    traps = Traps(
        charge=levels,
        trap_density=np.diff(np.exp(np.interp(np.log(levels), *logs)), prepend=0),
        release_profile=np.interp(np.arange(1, 60), release["lag"], release["share"]),
        time_law=TimeLaw(dates=[INSTALLED, EPOCH_2012], scales=[0, 1]),
        scheme="calacs",
        passes=7,
    )
    published = TrapModel(name="2012", parallel=traps)
    peaks, lags = [100, 300, 1000, 3000, 10000], [1, 2, 3, 5, 8, 12, 20, 30, 50]
    background = neighbours(12, 50, warm=0.2, cosmic_rays=0) + 12
    measured, predict = trails_of_a_model(published, EPOCH_2012, peaks, lags, 1750, background)
    error = np.hypot(0.2 * measured, 0.4)
    return Source("Trails of warm pixels, 2012 (STScI's model)", measured, error, 0.15, predict)


class _Monitor:
    """STScI's monitor: each star is seen twice, at distances that add up to a chip's height.

    It keeps those whose *measured* flux is in a bin both times, and fits a line to their ratio.
    """

    _FLUXES, _PLACES = np.geomspace(500, 8000, 6), np.linspace(0.1, 0.9, 5)

    def __init__(self, psf, sky):
        flux, self._place = np.transpose([*product(self._FLUXES, self._PLACES)])
        self._losses = ApertureLosses(psf, flux, np.full(len(flux), sky), 3)

    def ratios(self, model, date, faintest=500, brightest=2000):
        """Return the second flux over the first at each distance, for the stars in the bin."""
        losses = self._losses(model, date, _ROWS * self._place).reshape(len(self._FLUXES), -1)
        first = np.log(self._FLUXES)[:, None] - 0.4 * np.log(10) * losses
        ratios = []
        for one, other in zip(first.T, first.T[::-1], strict=True):
            low = np.interp(np.log(faintest), np.minimum(one, other), one)
            high = np.interp(np.log(brightest), np.maximum(one, other), one)
            ratios.append(np.interp(np.linspace(low, high, 9), one, other - one).mean())
        return np.exp(ratios)

    def half_slope(self, values):
        """Return what it reports as the loss over the whole chip."""
        return np.polyfit(self._PLACES, values, 1)[0] / 2


def _monitor(data, psf):
    table = read_table(data, "on-sky/uvis-monitoring-2024")
    growth, lost = table["value"][table["product"] == "FLT"]
    unflashed, flashed = _Monitor(psf, 2), _Monitor(psf, 22.5)

    @lru_cache(maxsize=1)
    def predict(model):
        early, late = (
            unflashed.half_slope(2.5 * np.log10(unflashed.ratios(model, date)))
            for date in (_YEAR_2010, _YEAR_2023)
        )
        return np.array(
            [(late - early) / 13, flashed.half_slope(flashed.ratios(model, _YEAR_2024))]
        )

    measured = np.array([growth, lost / 100])
    # Only its abstract and the outline of its method are known.
    name = "Losses of stars to 2024 (ISR 2024-04)"
    return Source(name, measured, 0.1 * measured, 0.2, predict, date_of_losses=_YEAR_2024)
