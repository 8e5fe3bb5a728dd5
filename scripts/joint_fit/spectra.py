"""Real spectra of a star, short and deep, and what the correction does to them."""

import warnings
from functools import lru_cache
from itertools import pairwise

import numpy as np
from astropy.nddata import CCDData
from astropy.stats import sigma_clip

from acscte import Readout, correct_parallel_cte
from acscte.detector import oriented
from acscte.observation._observation import observe
from acscte.validation._spectra import _trace

from .source import Source

# As in `acscte validate short-deep`: rows from the middle, and electrons in a column.
_APERTURE, _TRAIL, _BACKGROUND, _EDGES = 3.5, 15, (30, 55), (50, 150, 300, 600, 1500)
# The bias of these subarrays slopes and steps, by about so many e- in a column's trail.
_ROUGH_BIAS = 4.0


def files_of(data, visit):
    """Return a visit's three short exposures, and its deep one."""
    return [data / f"frames/{visit}0{n}0_flt.fits.gz" for n in (3, 5, 7, 1)]


def change_by(model, charge, date, readout):
    """Return what the default correction adds to some charge, whose register is at row 0."""
    fixed = correct_parallel_cte(
        CCDData(charge, unit="electron"),
        model=model,
        date=date,
        readout=readout,
        readout_cosmic_rays="none",
        threads=1,
    )
    return fixed.data - charge


class _Exposure:
    def __init__(self, path):
        self.observation = observe(path, "spectrum", {"model": "stis-0.2"})
        chip = self.observation.first
        (own,) = chip.frame.readouts
        self.seconds, self.date = chip.ccd.meta["EXPTIME"], chip.frame.date
        self.pixels = oriented(own, chip.before)
        self._charge = oriented(own, chip.charge_map.on_chip(chip.before))
        self._readout = Readout(parallel_offset=own.parallel_offset, read_noise=own.read_noise)

    def change(self, model):
        return change_by(model, self._charge, self.date, self._readout)


class Visit:
    """The loss and the trail of the short exposures, relative to the deep one."""

    def __init__(self, data, name):
        with warnings.catch_warnings(action="ignore"):  # Of the date.
            *self._shorts, self._deep = map(_Exposure, files_of(data, name))
        self._behind = np.arange(len(self._deep.pixels))[:, None] - _trace(self._deep.observation)
        rates = self._extracted(self._deep, self._deep.pixels)[0]
        expected = np.array([rates * each.seconds for each in self._shorts])
        self._before = self._excess(lambda each: each.pixels)
        is_clean = ~sigma_clip(self._before, 4, axis=(1, 2), stdfunc="mad_std").mask.any(axis=0)
        bins = [is_clean & (expected >= low) & (expected < high) for low, high in pairwise(_EDGES)]
        self._bins = [own for own in bins if own.sum() >= 20]
        self._fluxes = np.array([expected[own].mean() for own in self._bins])

    def _share(self, low, high):
        return (np.minimum(self._behind + 0.5, high) - np.maximum(self._behind - 0.5, low)).clip(0)

    def _extracted(self, exposure, image):
        """Return the flux and the trail of each column, in a second."""
        distance, end = np.abs(self._behind), _APERTURE + _TRAIL
        is_sky = (distance > _BACKGROUND[0]) & (distance < _BACKGROUND[1])
        is_sky &= exposure.pixels < 60  # Not a cosmic ray.
        light = (image - (image * is_sky).sum(axis=0) / is_sky.sum(axis=0)) / exposure.seconds
        sides = self._share(_APERTURE, end) - self._share(-end, -_APERTURE)
        return np.array(
            [(light * x).sum(axis=0) for x in (self._share(-_APERTURE, _APERTURE), sides)]
        )

    def _excess(self, image_of):
        """Return short minus deep (quantity, exposure, column), in electrons."""
        deep = self._extracted(self._deep, image_of(self._deep))
        shorts = [(self._extracted(x, image_of(x)) - deep) * x.seconds for x in self._shorts]
        return np.stack(shorts, axis=1)

    def _binned(self, excess, statistic=np.mean):
        return (
            np.transpose([statistic(excess[:, own], axis=1) for own in self._bins]) / self._fluxes
        )

    def profile(self):
        """Return the deep spectrum's rows where it is brightest, as parts of the aperture's."""
        chip = self._deep.observation.first
        image = oriented(chip.frame.readouts[0], chip.after)
        columns = np.argsort(np.median(image, axis=0))[-8:]
        rows = np.abs(self._behind[:, columns]).argmin(axis=0) + np.arange(-40, 4)[:, None]
        light = image[rows, columns].clip(0)
        return light / light[-7:].sum(axis=0)

    def sources(self, year):
        """Return what was lost and what trails, against what a correction moves back."""
        loss, trail = self._binned(self._before) * [[-1], [1]]
        noise = self._binned(self._before, np.std) / np.sqrt([own.sum() for own in self._bins])

        @lru_cache(maxsize=1)
        def moved(model):
            return self._binned(self._excess(lambda each: each.change(model))) * [[1], [-1]]

        origin = f"spectra of {year}"
        return [
            Source(
                f"Losses of short {origin}",
                loss,
                np.hypot(noise[0], 0.01),
                0.07,  # The housing's temperature changes them by 2.6% a degree (ISR 2015-03).
                lambda model: moved(model)[0],
                origin,
                date_of_losses=self._deep.date,
            ),
            Source(
                f"Trail over loss of short {origin}",
                trail / loss,
                np.hypot(noise[1], _ROUGH_BIAS / self._fluxes) / loss,
                0.02,  # The temperature drops out of this ratio.
                lambda model: moved(model)[1] / moved(model)[0],
                origin,
            ),
        ]
