"""A model for a CCD of which only a formula for the losses of stars is published."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from astropy.table import Table

from acscte.models import uncertainty_note
from acscte.photometry import predict_losses
from acscte.psf import built_in_psf

from .fit import Fit
from .source import Source
from .stars import ApertureLosses, Hst1pass

FLUXES, SKIES = (100, 300, 1000, 3000, 10000, 30000), (1, 3, 10, 25, 50)
# The error of each value, as a fraction and in magnitudes.
_FRACTION, _LEAST = 0.1, 0.001
# The pixels that a star of ACS/WFC covers.
_STAR_PIXELS = 17
# Stars this much wider or sharper than assumed show what the unknown PSF does to the traps.
_OTHER_WIDTHS = (0.85, 1.15)


@dataclass(frozen=True)
class Formula:
    """A published formula, and how its stars were measured."""

    name: str
    #: From the measured flux, the sky, the date and the transfers to the magnitudes lost.
    loss: Callable
    rows: int
    #: The stars' width, as for the built-in PSF.
    widening: float
    #: The radius of the aperture whose electrons the formula takes as the flux.
    radius: float
    #: Whether they were measured by a PSF fit, and not in that aperture.
    fits_psf: bool = False

    def source(self, date, fluxes=FLUXES, skies=SKIES, places=(0.5, 1.0)):
        """Return its values at one date. The stars take the ``places`` along the chip in turn."""
        flux, sky = np.transpose([*product(fluxes, skies)]).astype(float)
        transfers = self.rows * np.resize(places, len(flux))
        measured = self.loss(flux, sky, date, transfers)
        true = flux * 10 ** (0.4 * measured)
        # Stars that drown in the sky's noise were not among those that the formula was fitted to.
        fraction = np.hypot(_FRACTION, 2 * np.sqrt(_STAR_PIXELS * self.widening**2 * sky) / flux)
        return Source(
            f"{self.name} at MJD {date:.0f}",
            measured,
            np.hypot(fraction * measured, _LEAST),
            0.01,  # All dates must share one scale.
            self._predictor(true, sky, date, transfers),
            date_of_losses=date,
        )

    def _predictor(self, flux, sky, date, transfers):
        psf = built_in_psf(self.widening)
        if not self.fits_psf:
            losses = ApertureLosses(psf, flux, sky, self.radius)
            return lambda model: losses(model, date, transfers)
        stars = {"inst_mag": -2.5 * np.log10(flux / self.light_in_aperture), "sky_e": sky}
        fitted = Hst1pass(psf, stars, date, transfers)
        return lambda model: fitted.measure(model)[0]

    @property
    def light_in_aperture(self):
        """The fraction of a star's light that counts as its flux."""
        y, x = np.mgrid[-13:14, -13:14]
        inside = (self.radius + 0.5 - np.hypot(x, y)).clip(0, 1)
        return (built_in_psf(self.widening).evaluate(x, y, 1, 0.25, 0.25) * inside).sum()


def errors_against(source, model):
    """Return model / formula - 1, for every value."""
    return source.predict(model) / source.measured - 1


def derived(family, formula, dates, own_error, meta):
    """Return the best model with its uncertainty. Print how it meets the formula.

    The uncertainty is the formula's ``own_error``, the model's misfit and the effect of another
    PSF, in quadrature.
    """
    sources = [formula.source(date) for date in dates]
    fit = Fit(family, sources)
    model = family.model(fit.solve(fit.guess)).replace(meta=meta)
    report(sources, model)
    if family.starts_with_traps:
        dates = (family.dates[0], *dates)
    fractions = [_uncertainty(formula, model, date, own_error) for date in dates]
    for date, own in zip(dates, fractions, strict=True):
        print(f"At MJD {date:.0f} the losses are uncertain by {own.min():.0%} to {own.max():.0%}.")
    return model.replace(meta=meta | uncertainty_note(model, dates, SKIES, FLUXES, fractions))


def _uncertainty(formula, model, date, own_error):
    """Return the fraction for each sky and true flux, at the far edge of the chip."""

    def ratios(widening):
        source = replace(formula, widening=widening).source(date, places=[1.0])
        return (errors_against(source, model) + 1).reshape(len(FLUXES), len(SKIES)).T

    usual = ratios(formula.widening)
    by_psf = np.abs([ratios(formula.widening * each) / usual - 1 for each in _OTHER_WIDTHS])
    # As a fraction of the model's loss.
    misfit = 1 / usual - 1
    fractions = np.sqrt(own_error**2 + misfit**2 + by_psf.max(axis=0) ** 2)
    measured = np.array(FLUXES, float)
    true = [measured * 10 ** (0.4 * formula.loss(measured, x, date, formula.rows)) for x in SKIES]
    pairs = zip(np.log(true), fractions, strict=True)
    return np.array([np.interp(np.log(FLUXES), fluxes, own) for fluxes, own in pairs])


def error_of_predictions(formula, model, dates, aperture, stars_per_date=25):
    """Return the median error of `predict_losses`, for stars between those that were fitted."""
    random, date = np.random.default_rng(0), np.repeat(dates, stars_per_date)
    low, high = np.log([FLUXES[0], SKIES[0]]), np.log([FLUXES[-1], SKIES[-1]])
    flux, sky = np.exp(random.uniform(low, high, (len(date), 2))).T
    transfers = formula.rows * random.uniform(0.25, 1, len(date))
    published = formula.loss(flux, sky, date, transfers)
    true = flux * 10 ** (0.4 * published) / formula.light_in_aperture
    table = predict_losses(
        true, sky=sky, date=date, transfers=transfers, model=model, aperture=aperture
    )
    return np.median(np.abs(table["loss"].value / published - 1))


def report(sources, model):
    """Print the median and the extremes of the error against each source, and against all."""
    errors = {each.name: errors_against(each, model) for each in sources}
    errors["All"] = np.concatenate(list(errors.values()))
    rows = [
        (name, f"{np.median(np.abs(own)):.1%}", f"{own.min():+.0%}", f"{own.max():+.0%}")
        for name, own in errors.items()
    ]
    Table(rows=rows, names=("source", "median error", "lowest", "highest")).pprint_all()
