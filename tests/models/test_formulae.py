"""The models of ACS/HRC and WFPC2 against the published formulae and trails."""

import numpy as np
import pytest
from joint_fit import hrc, wfpc2
from joint_fit.formula import error_of_predictions, errors_against
from numpy.testing import assert_allclose

from acscte import TrapModel
from acscte.detector import instrument_named
from acscte.photometry import predict_losses


def median_error(formula, dates, model):
    errors = [errors_against(formula.source(date), TrapModel.read(model)) for date in dates]
    return np.median(np.abs(errors))


# DOLPHOT's formula in the last column and row: the date, the flux, the sky and its two terms.
DOLPHOT = [
    (54466, 1000, 10, 0.0094, 0.3649),
    (54466, 100, 1, 0.0254, 1.2739),
    (51544, 1000, 10, 0.0063, 0.2229),
]


def test_our_copy_of_dolphins_formula_gives_its_values(data):
    date, flux, sky, serial, parallel = np.transpose(DOLPHOT)
    assert_allclose(
        wfpc2.formula(data, 800).loss(flux, sky, date, 800), serial + parallel, atol=2e-4
    )


def test_wfpc2_has_those_losses_within_its_uncertainty():
    date, flux, sky, _, parallel = np.transpose(DOLPHOT)
    table = predict_losses(flux * 10 ** (0.4 * parallel), sky=sky, date=date, model="wfpc2")
    assert (table["transfers"] == 800).all()
    assert (table["loss_systematic_err"] >= 0.2 * table["loss"]).all()
    assert (np.abs(table["loss"].value - parallel) < table["loss_systematic_err"].value).all()


def test_validation_draws_the_formula_that_hrc_was_fitted_to(data):
    drawn = instrument_named("ACS/HRC").published_loss(1000, 10, 54000)
    assert drawn == pytest.approx(hrc.formula(data).loss(1000, 10, 54000, 2000))


def test_each_model_meets_its_formula_over_the_instruments_life(data):
    assert median_error(hrc.formula(data), hrc.DATES, "hrc") <= 0.15
    assert median_error(wfpc2.formula(data), wfpc2.DATES, "wfpc2") <= 0.15


@pytest.mark.xfail(reason="It has 2.7 times the loss of the formula that replaced it", strict=True)
def test_hrc_meets_the_formula_of_2003(data):
    assert median_error(hrc.formula(data, "ISR 2003-09"), [hrc.MARCH_2003], "hrc") <= 0.15


@pytest.mark.parametrize(
    ("facts", "radius", "dates"), [(hrc, 3, (52900, 54000)), (wfpc2, 2, (51000, 52800, 54700))]
)
def test_predicted_losses_meet_the_formula_between_the_fitted_stars(facts, radius, dates, data):
    formula, model = facts.formula(data), facts.FAMILY.template.name
    assert error_of_predictions(formula, model, dates, radius, stars_per_date=12) <= 0.15


def test_the_trails_of_wfpc2_have_the_three_exponentials_and_hold_their_charge():
    profile = TrapModel.read("wfpc2").parallel.release_profile[0]
    lags = np.arange(len(profile))
    shapes = np.transpose([np.exp(-lags / n) * -np.expm1(-1 / n) for n in (0.6, 6, 96)])
    shares, *_ = np.linalg.lstsq(shapes, profile)
    assert_allclose(shapes @ shares, profile, rtol=1e-3)
    assert shares[2] == pytest.approx(2 / 3, abs=0.01)
    assert shares.sum() == pytest.approx(1, abs=0.005)


def test_hrc_releases_after_the_same_time_as_wfc():
    own, wide = (TrapModel.read(name).parallel.release_profile[0] for name in ("hrc", "wfc"))
    seconds = np.array([0.2, 0.5, 1, 3])

    def released(profile, seconds_per_row):
        return np.interp(seconds / seconds_per_row, np.arange(len(profile)) + 1, profile.cumsum())

    assert_allclose(released(own, 26 / 1044), released(wide, 100 / 2068), atol=0.01)
