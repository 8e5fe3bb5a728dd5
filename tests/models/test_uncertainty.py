"""The uncertainty that a model stores, and the columns that report it."""

from pathlib import Path

import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.table import Table
from helpers import command
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from photutils.psf import CircularGaussianPRF

from acscte import AcscteError, MeasuredStrength, Readout, TrapModel
from acscte.models import loss_uncertainty
from acscte.photometry import fit_stars, predict_losses
from acscte.simulation import simulate_readout

WFC, PSF = TrapModel.read("wfc"), CircularGaussianPRF(fwhm=1.9)
FAR = {"readout": Readout(parallel_offset=1900, read_noise=4), "date": 59000, "serial": False}
TENTH = {"dates": [59000], "skies": [20], "fluxes": [1000], "fractions": [[[0.1]]]}


def known_to(note):
    return WFC.replace(meta={"loss_uncertainty": note})


@pytest.mark.parametrize("name", ["wfc", "uvis", "stis"])
@given(date=st.floats(50000, 70000), sky=st.floats(-5, 1e5), flux=st.floats(-100, 1e7))
def test_a_built_in_model_has_one_for_any_star(name, date, sky, flux):
    assert 0.03 < loss_uncertainty(TrapModel.read(name), date, sky, flux) < 1


def test_it_is_interpolated_and_held_at_the_ends():
    model = known_to(TENTH | {"dates": [58000, 60000], "fractions": [[[0.1]], [[0.3]]]})
    found = loss_uncertainty(model, [50000, 58500, 70000], 5, 50)
    assert_allclose(found, [0.1, 0.15, 0.3])


def test_that_of_a_stored_file_is_still_known_to_be_of_its_traps():
    """The file stands for those that users have stored with 0.3.0: never change it."""
    model = TrapModel.read(Path(__file__).parents[1] / "data/format-2-uncertainty.ecsv")
    assert loss_uncertainty(model, 59000, 20, 1000) == pytest.approx(0.2)


def test_it_survives_a_file_but_not_a_change_of_the_traps():
    WFC.replace(name="copy").write("copy.ecsv")
    assert loss_uncertainty(TrapModel.read("copy.ecsv"), 59000, 20, 500) > 0
    denser = WFC.parallel.replace(trap_density=2 * WFC.parallel.trap_density)
    for model in (WFC.replace(parallel=denser), "wfc-0.2"):
        table = predict_losses(500, sky=20, date=59000, model=model)
        assert np.isnan(table["loss_systematic_err"]).all()


@pytest.mark.parametrize(
    "note",
    [
        0.1,
        {},
        TENTH | {"fractions": [[[0.1, 0.2]]]},
        TENTH | {"fractions": [[[-0.1]]]},
        TENTH | {"skies": ["dark"]},
        TENTH | {"skies": [20, 10], "fractions": [[[0.1], [0.1]]]},
    ],
)
def test_a_wrong_note_is_refused(note):
    with pytest.raises(AcscteError, match="loss_uncertainty of the model 'wfc' is wrong"):
        predict_losses(500, sky=20, date=59000, model=known_to(note))


def test_a_correction_leaves_the_whole_error_of_the_loss():
    stars = {"flux": [500, 5000], "sky": 20, "date": 59000, "model": known_to(TENTH)}
    as_read, corrected = (predict_losses(corrected=x, **stars) for x in (False, True))
    assert_allclose(as_read["loss_systematic_err"], 0.1 * as_read["loss"])
    assert_allclose(corrected["loss_systematic_err"], as_read["loss_systematic_err"])


def test_the_command_prints_it(capsys):
    assert command("losses", "--flux", 500, "--sky", 20, "--date", 59000) == 0
    assert "loss_systematic_err" in capsys.readouterr().out
    assert Table.read("losses.ecsv")["loss_systematic_err"][0] > 0


@pytest.fixture(scope="module")
def fitted():
    stars = Table({"x": np.arange(8, 290, 12) + 0.2, "y": np.full(24, 70.3)})
    y, x = np.mgrid[:110, :300]
    pairs = zip(stars, np.geomspace(300, 30000, len(stars)), strict=True)
    scene = 20 + sum(PSF.evaluate(x, y, flux, *star, 1.9) for star, flux in pairs)
    random = np.random.default_rng(0)
    ccd = simulate_readout(CCDData(random.poisson(scene) * 1.0, unit="electron"), seed=0, **FAR)
    ccd.data += random.normal(0, 4, scene.shape)
    stars.add_row((-50, 5))
    return lambda **options: fit_stars(ccd, stars, psf=PSF, **FAR | options)


@pytest.mark.parametrize("is_fixed", [True, False])
def test_a_flux_errs_as_much_as_that_many_more_traps_change_it(fitted, is_fixed):
    options = {"model": known_to(TENTH), "fixed_positions": is_fixed}
    weak, strong = (fitted(strength=x, **options)["flux_fit"] for x in (0.9, 1.1))
    stated = fitted(**options)["flux_systematic_err"]
    ratios = (stated / ((strong - weak) / 2))[:-1].to_value("")
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    assert np.isnan(stated[-1])


def test_the_error_of_a_measured_strength_is_added(fitted):
    plain = fitted(model=known_to(TENTH))["flux_systematic_err"]
    strength = MeasuredStrength(
        value=1.0, error=0.1, sources=500, reduced_chi_squared=1.0, unexplained=0.0, model_fits=True
    )
    measured = fitted(model=known_to(TENTH), strength=strength)["flux_systematic_err"]
    assert_allclose(measured, 2**0.5 * plain, rtol=1e-3)


def test_a_model_that_does_not_say_gives_nan(fitted):
    table = fitted(model="wfc-0.2")
    assert np.isnan(table["flux_systematic_err"]).all()
    assert np.isfinite(table["flux_err"][:-1]).all()
