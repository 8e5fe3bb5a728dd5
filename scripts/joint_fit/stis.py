"""Every measurement that we hold of the traps of the STIS CCD."""

import warnings
from itertools import product

import numpy as np
from scipy.ndimage import median_filter

from acscte import Readout, TrapModel, read_exposure, subtract_bias_level

from .family import Family, first_guess
from .readout import read_out, with_shot_noise
from .source import Source, read_table
from .spectra import Visit, change_by
from .stars import ACS_PSF, ApertureLosses, mean_psf
from .warm_pixels import neighbours, trails_of_a_model

# Where the law of Goudfrooij et al. (2006) is zero, and where its data end.
NO_TRAPS, YEAR_2004, LAST_SPECTRUM = 49983.0, 53200.0, 57686.0
VISITS = {2013: "obri05", 2016: "od9m99"}
_MIDDLE_ROW, _YEAR_2000_6, _YEAR_2011 = 512, 51765, 55700
_BINNED_FRAMES = ("o56502020", "o56502030", "o56503010")

FAMILY = Family(
    template=first_guess("stis"),
    charges=(2, 5, 10, 20, 40, 100, 300, 1000, 3000, 10000, 30000, 150000),
    lags=(1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 150, 300),
    dates=(NO_TRAPS, YEAR_2004, LAST_SPECTRUM),
    unit_date=YEAR_2004,
    densest=3.0,
)


def sources(data):
    """Return them all."""
    visits = {year: Visit(data, name) for year, name in VISITS.items()}
    return [
        *(source for year, visit in visits.items() for source in visit.sources(year)),
        _trails_of_the_table(data),
        _imaging_formula(data),
        _spectroscopic_formula(data, visits[2013].profile()),
        _binned_frames(data),
    ]


def _trails_of_the_table(data):
    """STScI's table stands for the trails of warm pixels that it was fitted to."""
    table = TrapModel.read(data / "stis/a02_stis_pcte.fits")
    peaks, lags = [100, 300, 1000, 3000, 10000], [1, 2, 3, 5, 8, 12, 20, 30, 50]
    background = neighbours(12, 50, warm=2, cosmic_rays=0) + 10
    measured, predict = trails_of_a_model(table, _YEAR_2011, peaks, lags, 900, background)
    error = np.hypot(0.2 * measured, 0.4)
    return Source("Trails of warm pixels, 2011 (STScI's table)", measured, error, 0.15, predict)


def _imaging_formula(data):
    """Goudfrooij et al. (2006). No PSF of STIS is at hand; that of ACS has the same pixel size."""
    flux, sky = np.transpose([*product((300, 1000, 3000, 10000, 30000), (3, 10, 30))])
    dates = np.array([51000, 52000, YEAR_2004])
    sky_term = 0.05 * np.exp(-0.82 * (np.log(np.hypot(sky, 1)) - 2))
    sky_term += 0.95 * np.exp(-3.6 * (sky / flux) ** 0.21)
    growth = 1 + 0.205 * (dates[:, None] - _YEAR_2000_6) / 365.25
    inefficiency = 1.33e-4 * np.exp(-0.54 * (np.log(flux) - 8.5)) * growth * sky_term
    measured = -2.5 * _MIDDLE_ROW * np.log10(1 - inefficiency).ravel()
    losses = ApertureLosses(mean_psf(data / ACS_PSF), flux, sky, 2)
    return Source(
        "Losses of stars, 1998 to 2004 (Goudfrooij et al.)",
        measured,
        np.hypot(0.25 * measured, 0.002),
        0.15,
        lambda model: np.ravel([losses(model, date, _MIDDLE_ROW) for date in dates]),
        date_of_losses=dates[1],
    )


def _spectroscopic_formula(data, profile):
    law = dict(read_table(data, "on-sky/stis-spectroscopic-formula").iterrows())
    flux, sky = np.transpose([*product((150, 500, 1500, 5000, 15000), (2, 10))])
    dates, gross = np.array([_YEAR_2000_6, YEAR_2004, _YEAR_2011]), flux + 7 * sky
    shielding = np.exp(-law["bg_factor"] * (sky / gross) ** law["bg_power"])
    growth = 1 + law["per_year"] * (dates[:, None] - _YEAR_2000_6) / 365.25
    inefficiency = law["norm"] * gross ** -law["power"] * growth * shielding
    measured = 1 - ((1 - inefficiency) ** _MIDDLE_ROW).ravel()
    charge = with_shot_noise(profile[:, None] * flux[:, None] + sky[:, None])

    def losses(model, date):
        change = read_out(model, date, charge, _MIDDLE_ROW) - charge
        return -change[-7:].sum(axis=0).mean(axis=(1, 2)) / flux

    return Source(
        "Losses of spectra, 2000 to 2011 (calstis' formula)",
        measured,
        np.hypot(0.2 * measured, 0.002),
        0.10,
        lambda model: np.ravel([losses(model, date) for date in dates]),
        date_of_losses=dates[1],
    )


class _BinnedFrame:
    """The far half of a real frame, and the trails behind its pixels of over 300 e-."""

    _LAGS, _GROUPS, _CAP = np.arange(1, 13), [0, 1, 3, 6], 100

    def __init__(self, path):
        whole = Readout(section="[12:520,12:1030]", prescan="[2:9,*]", register="top", gain=1)
        chips = read_exposure(path, unit="adu").chips.values()
        levelled = [subtract_bias_level(ccd, readout=whole).data for ccd in chips]
        self._date = next(iter(chips)).meta["EXPSTART"]
        self._charge = np.hstack([each[11:520, 11:520][::-1] for each in levelled]).astype("f4")
        self._readout = Readout(parallel_offset=512, read_noise=4)
        # The median along the rows takes out the spectrum.
        excess = self._charge - median_filter(self._charge, (1, 15))
        rows, columns = np.nonzero(excess[40:-12, 7:-7] > 300)
        self._where = rows + 40 + np.array([self._LAGS, -self._LAGS])[..., None], columns + 7
        self._is_clear = (excess[self._where] < self._CAP).all(axis=0)
        self.trail, self.error = self._asymmetry(self._charge)

    def _asymmetry(self, image):
        rows, columns = self._where
        beside = np.median(image[rows[..., None], columns[:, None] + [-7, -5, 5, 7]], axis=-1)
        behind, ahead = image[rows, columns] - beside
        each = np.ma.masked_array(behind - ahead, ~self._is_clear)
        variance = each.var(axis=1) / each.count(axis=1)
        mean, variance = (np.add.reduceat(x, self._GROUPS) for x in (each.mean(axis=1), variance))
        return np.array(mean), np.sqrt(np.array(variance))

    def removed(self, model):
        change = change_by(model, self._charge, self._date, self._readout)
        return self.trail - self._asymmetry(self._charge + change)[0]


def _binned_frames(data):
    with warnings.catch_warnings(action="ignore"):  # Of the bias.
        frames = [_BinnedFrame(data / f"frames/{name}_raw.fits.gz") for name in _BINNED_FRAMES]
    measured = np.ravel([each.trail for each in frames])
    return Source(
        "Trails in binned frames, 1999 and 2000",
        measured,
        np.hypot(np.ravel([each.error for each in frames]), 0.1 * measured),
        0.20,  # Each of their pixels is two of the model's packets.
        lambda model: np.ravel([each.removed(model) for each in frames]),
    )
