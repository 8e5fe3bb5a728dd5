"""Every measurement that we hold of the parallel traps of ACS/WFC."""

from functools import lru_cache
from itertools import product

import numpy as np

from acscte import TrapModel

from .family import Family, first_guess
from .readout import read_out
from .source import Source, read_table
from .stars import ACS_PSF, ApertureLosses, hst1pass_sources, mean_psf
from .warm_pixels import WarmPixels, neighbours, trails_of_a_model

INSTALLED, COOLED, OCTOBER_2009, EPOCH_OF_STARS, LAST_DARK = 52334.86, 53919.5, 55105, 58958, 60492
_PEAK_EDGES, _ROW_EDGES = np.array([100, 300, 1000, 3000]), np.array([16, 512, 1024, 1536, 2032])
_STACK_ROWS, _CONTAMINATED_STACKS = 404.2, {4, 5, 7}
_EPER_ROWS = 75
# A 95% interval is so many standard deviations wide.
_INTERVAL = 3.92

FAMILY = Family(
    template=first_guess("wfc"),
    charges=(6, 12, 20, 40, 70, 120, 250, 600, 2000, 6000, 20000, 60000, 200000),
    lags=(1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 130),
    dates=(INSTALLED, COOLED, OCTOBER_2009, 57000, EPOCH_OF_STARS, LAST_DARK),
    unit_date=OCTOBER_2009,
    densest=1.7,
)


def sources(data):
    """Return them all."""
    psf, stars = mean_psf(data / ACS_PSF), read_table(data, "on-sky/star-losses-2020")
    # No exposure has a sky of zero, and the rows from 75 e- on do not join the others.
    stars = stars[(stars["sky_e"] > 0) & (stars["sky_e"] < 75)]
    return [
        *hst1pass_sources(psf, stars, EPOCH_OF_STARS),
        *dark_trails(data),
        _paper(),
        _stacks(data),
        *_eper(data),
        _formula_of_2009(data, psf),
        _formula_of_2022(data, psf),
    ]


class _DarkPair:
    """One pair of darks, and the mean of trail over peak in each of its bins."""

    def __init__(self, chips, bins):
        self.date, bins = chips["mjd"][0], bins.group_by(["transfers_min", "peak_min_e"]).groups
        self.counts = np.reshape([each["n"].sum() for each in bins], (4, 3))
        weights = [(_INTERVAL / (each["parallel_hi"] - each["parallel_lo"])) ** 2 for each in bins]
        pairs = zip(bins, weights, strict=True)
        self.five = [np.average(each["parallel_fraction"], weights=own) for each, own in pairs]
        self.five_error = np.sum(weights, axis=1) ** -0.5
        self.first = np.average(chips["first_fraction"], weights=chips["n"])
        self.first_error = np.mean(chips["first_hi"] - chips["first_lo"]) / _INTERVAL / 2**0.5
        # The source's counts of hot pixels grow about as the root of the age.
        others = neighbours(
            24, 5, warm=((self.date - INSTALLED) / (OCTOBER_2009 - INSTALLED)) ** 0.5
        )
        median = np.mean([chips["background_a_e"], chips["background_b_e"]])
        rows = (_ROW_EDGES[1:] + _ROW_EDGES[:-1]) / 2
        # Their trails are part of the measured median.
        trails = np.median(read_out(TrapModel.read("wfc-0.2"), self.date, others + median, 1024))
        sky = max(median - (trails - median), 0)
        self._pixels = WarmPixels(np.geomspace(100, 5000, 6), rows, others + sky)
        self._peaks = np.geomspace(_PEAK_EDGES[:-1], _PEAK_EDGES[1:], 11)[1::2].T

    def fractions(self, model):
        """Return the mean over the selected pixels (rows, peaks, lag)."""
        trails = self._pixels.trails(model, self.date, self._peaks.ravel())
        fractions = trails.reshape(4, *self._peaks.shape, -1) / self._peaks[..., None]
        # Within a bin, the peaks follow the source's own counts in it and its neighbours.
        logs = np.log(self._peaks)
        density = np.log(self.counts.sum(axis=0) / np.diff(np.log(_PEAK_EDGES)))
        weights = np.exp(np.polyval(np.polyfit(logs.mean(axis=1), density, 2), logs))
        return np.einsum("rbpl,bp->rbl", fractions, weights / weights.sum(axis=1, keepdims=True))


def dark_trails(data):
    """Return the first pixel of the trails in each year's darks, and the sum of five."""
    chips, bins = (read_table(data, f"on-sky/acs-dark-trails{x}") for x in ("", "-binned"))
    pairs = [
        _DarkPair(own, bins[bins["pair"] == own["pair"][0]])
        for own in chips.group_by("pair").groups
    ]

    @lru_cache(maxsize=1)
    def fractions(model):
        return np.array([pair.fractions(model) for pair in pairs])

    def first_pixel(model):
        # Peaks of 300 to 1,000 e-, in the far half of the rows.
        far = np.array([pair.counts[2:, 1] for pair in pairs])
        return np.average(fractions(model)[:, 2:, 1, 0], axis=1, weights=far)

    first, five = np.array([p.first for p in pairs]), np.ravel([p.five for p in pairs])
    return [
        Source(
            "First trail pixel in darks, 2003 to 2024",
            first,
            np.hypot([pair.first_error for pair in pairs], 0.03 * first),
            0.03,
            first_pixel,
            origin="darks",
        ),
        Source(
            "First five trail pixels in those darks",
            five,
            np.hypot(np.ravel([pair.five_error for pair in pairs]), 0.05 * five),
            0.05,
            lambda model: fractions(model).sum(axis=-1).ravel(),
            origin="darks",
        ),
    ]


def _paper():
    peaks, lags = [20, 60, 200, 600, 2000, 6000, 20000], [1, 2, 3, 5, 8, 12, 20, 30, 50, 70, 100]
    background = neighbours(12, 100, cosmic_rays=0) + 4
    paper = TrapModel.read("ab2010")
    measured, predict = trails_of_a_model(paper, OCTOBER_2009, peaks, lags, 1750, background)
    # It says that shapes differ by over 10%, and that its sky is good to 0.4 e-.
    error = np.hypot(0.15 * measured, 0.4)
    return Source("The paper's trails, 2009", measured, error, 0.10, predict)


def _stacks(data):
    measured, errors, predictors = [], [], []
    for stack in read_table(data, "on-sky/acs-warm-pixel-stacks").group_by("stack").groups:
        if stack["stack"][0] in _CONTAMINATED_STACKS:
            continue
        values, offset = np.array(stack["value_e"]), np.array(stack["offset"])
        sky = np.median(values[offset < 0])
        peak, trail = values[offset == 0] - sky, values[offset > 0] - sky
        rows = stack["row_bin_start"][0] + _STACK_ROWS / 2
        pixels = WarmPixels(peak * [1, 1.2, 1.5], rows, neighbours(12, len(trail)) + sky)
        predictors.append((pixels, stack["mjd"][0], peak))
        measured.append(trail)
        # Only the bin of rows is known, and the pixels ahead show how rough a stack is.
        fraction = np.hypot(0.15, 0.15 * _STACK_ROWS / rows)
        errors.append(np.hypot(fraction * trail, max(values[offset < -1].std(), 0.3)))

    def predict(model):
        return np.concatenate([x.trails(model, date, peak).ravel() for x, date, peak in predictors])

    name = "Stacked warm pixels in science frames"
    return Source(name, np.concatenate(measured), np.concatenate(errors), 0.15, predict)


def _eper(data):
    rates, laws = (
        read_table(data, "on-sky/acs-eper-rates"),
        read_table(data, "on-sky/acs-eper-fits"),
    )
    signals, laws = np.array(rates["signal_e"], float), laws[laws["test"] == "parallel_eper"]
    edge = np.vstack([signals, np.zeros((_EPER_ROWS, len(signals)))])

    def inefficiency(model, date):
        """Return the charge behind the edge of a flat field, per transfer and electron."""
        return read_out(model, date, edge, 2048)[1:].sum(axis=0) / signals / 2048

    dates = 53000, 53750, OCTOBER_2009  # One for each of its three laws.
    pairs = zip(laws, dates, strict=True)
    early = np.ravel([(x["n"] + x["c"] * (day - 52335)) * signals ** x["p"] for x, day in pairs])
    growth = np.array(rates["cti_per_year"])
    return [
        Source(
            "EPER, 2004 to 2009",
            early,
            0.2 * early,
            0.15,
            lambda model: np.ravel([inefficiency(model, date) for date in dates]),
            origin="EPER",
        ),
        Source(
            "Yearly growth of EPER, 2010 to 2018",
            growth,
            0.1 * growth,
            0.10,
            lambda model: (inefficiency(model, 58119) - inefficiency(model, 55197)) / 8,
            origin="EPER",
        ),
    ]


def _formula_of_2009(data, psf):
    """ISR 2009-01, in its last year. It replaced ISR 2004-06, and has that one's data."""
    law, date = read_table(data, "on-sky/acs-photometric-formulae")[0], 53736
    flux, sky = np.transpose([*product((300, 1000, 3000, 10000), (3, 10, 30))])
    measured = law["a"] * sky ** law["b"] * flux ** law["c"] * (date - 52333) / law["days"]
    losses = ApertureLosses(psf, flux, sky, 3)
    return Source(
        "Losses of stars in 2006 (ISR 2009-01)",
        measured,
        0.25 * measured,
        0.15,
        lambda model: losses(model, date, law["rows"]),
        date_of_losses=date,
    )


def _formula_of_2022(data, psf):
    table = read_table(data, "on-sky/acs-star-losses-2025")
    measured = np.array(table["dmag"])
    losses = ApertureLosses(psf, table["true_e"], table["sky_e"], table["radius_pix"][0])
    return Source(
        "Losses of stars in 2025 (ISR 2022-06)",
        measured,
        np.hypot(0.1 * measured, 0.005),
        0.15,  # It is an extrapolation.
        lambda model: losses(model, table["mjd"][0], np.array(table["transfers"])),
        date_of_losses=table["mjd"][0],
    )
