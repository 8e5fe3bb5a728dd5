"""The built-in models against the real measurements, and the fit that makes them."""

from dataclasses import replace

import numpy as np
import pytest
from joint_fit import acs, stis, uvis
from joint_fit.fit import Fit
from joint_fit.source import Source
from joint_fit.spectra import files_of
from joint_fit.stars import ApertureLosses
from joint_fit.uncertainty import unseen_errors
from photutils.psf import CircularGaussianPRF, ImagePSF

from acscte import TrapModel, measure_strength
from acscte.validation import validate_short_deep

pytestmark = pytest.mark.filterwarnings("ignore:The model .* rests on data")


def median_errors(sources, name):
    return [each.median_error(each.predict(TrapModel.read(name))) for each in sources[:2]]


def test_wfc_has_the_first_trail_pixel_of_real_darks(data):
    first_pixel, _ = acs.dark_trails(data)
    now, before = (
        np.abs(first_pixel.predict(TrapModel.read(name)) / first_pixel.measured - 1)
        for name in ("wfc", "wfc-0.2")
    )
    # The first two pairs of darks are of 2003 and 2006.
    assert now[:2].max() < 0.2
    assert now[2:].max() < 0.1 < before[2:].max()


def test_wfc_has_the_losses_and_shifts_of_real_stars(data):
    losses, shifts = median_errors(acs.sources(data), "wfc")
    assert losses <= 0.08
    assert shifts <= 0.2


def test_uvis_is_closer_to_real_stars_than_it_was(data):
    sources = uvis.sources(data)
    (losses, shifts), before = (median_errors(sources, name) for name in ("uvis", "uvis-0.2"))
    assert losses < 0.09 < before[0]
    assert shifts < 0.42 < before[1]


@pytest.mark.xfail(reason="The table cannot be met: see docs/results/models.rst")
@pytest.mark.parametrize(("source", "target"), [(0, 0.08), (1, 0.2)], ids=["losses", "shifts"])
def test_uvis_is_as_close_to_real_stars_as_wfc(data, source, target):
    assert median_errors(uvis.sources(data), "uvis")[source] <= target


def left_in_spectra(data, year, model):
    """Return the largest error of the flux, and the most that is over-subtracted from a trail."""
    *shorts, deep = files_of(data, stis.VISITS[year])
    table = validate_short_deep(shorts, deep, model=model)
    table = table[table["flux"].value >= 150]
    loss, trail = (table["after"][table["quantity"] == name] for name in ("loss", "trail"))
    return np.abs(loss).max(), -trail.min()


@pytest.mark.parametrize("year", stis.VISITS)
def test_stis_makes_real_short_spectra_like_deep_ones(data, year):
    loss, over_subtracted = left_in_spectra(data, year, "stis")
    assert loss < 0.04
    assert over_subtracted < 0.02


def test_the_real_spectra_ask_for_the_strength_of_stis(data):
    strength = measure_strength([x for name in stis.VISITS.values() for x in files_of(data, name)])
    assert abs(strength.value - 1) < 2 * strength.error < 0.5


def test_the_fit_finds_known_traps_and_shows_up_a_wrong_source():
    family = replace(uvis.FAMILY, charges=(10, 300, 30000), lags=(1, 5, 30))
    guess = family.numbers_like(family.template)
    truth = family.model(guess + np.r_[-0.3, -0.3, -0.3, 0, 0, 0])
    psf = ImagePSF(CircularGaussianPRF(fwhm=1.9)(*np.mgrid[-20:21, -20:21] / 4), oversampling=4)
    losses = ApertureLosses(psf, [300, 3000, 30000], [20] * 3, 2)

    def source(name, date, factor, error):
        values = factor * losses(truth, date, 2000)

        def predict(model):
            return losses(model, date, 2000)

        return Source(name, values, error * values, error, predict, date_of_losses=date)

    sources = [source("right", 58000, 1, 0.01), source("wrong", 59000, 1.5, 0.2)]
    fit = Fit(family, sources)
    best = fit.solve(fit.guess)
    assert sources[0].median_error(sources[0].predict(family.model(guess))) > 0.15
    assert sources[0].median_error(sources[0].predict(family.model(best))) < 0.02
    unseen = unseen_errors(sources, fit.without_each(best))
    assert unseen[59000] == pytest.approx(1 - 1 / 1.5, abs=0.03)
    assert unseen[58000] > 0.2
