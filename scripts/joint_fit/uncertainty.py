"""How well a fitted model is known, from the refits that leave a source out."""

from itertools import product

import numpy as np

from acscte.models import uncertainty_note

from .stars import ApertureLosses

_SKIES, _FLUXES = (2, 10, 30, 100), (100, 1000, 10000, 100000)
_RADIUS, _ONE_SIGMA, _YEAR_2030 = 2.5, 68, 62502


def unseen_errors(sources, refits):
    """Return, by date, how badly measured losses are predicted by a fit that has not seen them."""
    errors = {}
    for source in sources:
        if source.date_of_losses is not None:
            ratios = source.ratios(source.predict(refits[source.origin]))
            errors[source.date_of_losses] = np.percentile(np.abs(ratios - 1), _ONE_SIGMA)
    return dict(sorted(errors.items()))


def with_uncertainty(model, refits, unseen, psf):
    """Return the model with the uncertainty of a star's loss.

    That is its largest change among the refits, but at least the ``unseen`` error at its date.
    """
    dates = sorted({*unseen, model.parallel.time_law.dates[1], _YEAR_2030})
    sky, flux = np.transpose([*product(_SKIES, _FLUXES)])
    losses = ApertureLosses(psf, flux, sky, _RADIUS)

    def on_grid(each):
        return np.array([losses(each, date, model.parallel.transfers) for date in dates])

    changes = np.abs([on_grid(each) for each in refits.values()] / on_grid(model) - 1)
    least = np.interp(dates, list(unseen), list(unseen.values()))
    fractions = np.maximum(changes.max(axis=0), least[:, None])
    fractions = fractions.reshape(len(dates), len(_SKIES), len(_FLUXES))
    note = uncertainty_note(model, dates, _SKIES, _FLUXES, fractions)
    return model.replace(meta={**model.meta, **note})
