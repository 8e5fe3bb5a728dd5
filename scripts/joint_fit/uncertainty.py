"""How well a fitted model is known, from the refits that leave a source out."""

from itertools import product

import numpy as np

from acscte.models import uncertainty_note

from .stars import ApertureLosses

_SKIES, _FLUXES = (2, 10, 30, 100), (100, 1000, 10000, 100000)
_RADIUS, _ONE_SIGMA = 2.5, 68


def unseen_error(sources, refits):
    """Return how far off the measured losses are predicted by the fits that have not seen them.

    Every source has the same weight, however many values it has.
    """
    of_stars = [each for each in sources if each.is_loss_of_stars]
    errors = [np.abs(x.ratios(x.predict(refits[x.origin])) - 1) for x in of_stars]
    return np.sqrt(np.mean([np.percentile(own, _ONE_SIGMA) ** 2 for own in errors]))


def with_uncertainty(model, refits, least, psf, dates):
    """Return the model with the largest change of a star's loss among the refits, or ``least``."""
    sky, flux = np.transpose([*product(_SKIES, _FLUXES)])
    losses = ApertureLosses(psf, flux, sky, _RADIUS)
    transfers = model.parallel.transfers

    def on_grid(each):
        return np.array([losses(each, date, transfers) for date in dates])

    changes = np.abs([on_grid(each) for each in refits.values()] / on_grid(model) - 1)
    fractions = np.maximum(changes.max(axis=0), least).reshape(len(dates), len(_SKIES), -1)
    note = uncertainty_note(model, dates, _SKIES, _FLUXES, fractions)
    return model.replace(meta={**model.meta, **note})
