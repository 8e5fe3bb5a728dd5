"""An invented instrument: one class, one model file and one line of registration."""

import numpy as np
import pytest
from helpers import command
from numpy.testing import assert_allclose

from acscte import AcscteError, TrapModel, Traps, correct_cte, describe_readout, read_exposure
from acscte.calibration import calibrate
from acscte.detector import INSTRUMENTS, Instrument
from acscte.detector._layout import Layout
from acscte.simulation import make_field, simulate_exposure
from acscte.validation import validate_short_deep, validate_trails

CHARGE = np.geomspace(5, 1e5, 12)
TRAPS = Traps(
    charge=CHARGE,
    trap_density=1.2 * CHARGE**-0.35,
    release_profile=np.exp(-np.arange(20) / 3),
    transfers=600,
)


class Toy(Instrument):
    """Unlike ACS/WFC in every number: one small chip that is read from the top."""

    name, default_model, full_well = "TOY/CAM", "toy.ecsv", 150_000
    layout = Layout(
        rows=600, columns=500, amplifiers={7: "LR"}, registers={7: "top"}, prescan=10, overscan=4
    )
    readout_seconds, pixel_scale = 20.0, 0.2
    bias_levels = dict.fromkeys("LR", 1500.0)

    def usual_gain(self, amplifier, date):
        return 3.0, {"L": 2.9, "R": 3.2}[amplifier]

    def usual_read_noise(self, amplifier, date):
        return 3.0


@pytest.fixture(autouse=True)
def _registered(_in_empty_folder):
    TrapModel(name="toy", detector="TOY/CAM", parallel=TRAPS).write("toy.ecsv")
    INSTRUMENTS.append(Toy())
    yield
    INSTRUMENTS.pop()


def test_it_is_simulated_raw_and_corrected_by_the_command_without_a_flag():
    common = "--model", "toy.ecsv", "--dark", "--cosmic-rays", 0
    assert command("simulate", "-o", "dark_raw.fits", *common, "--exposure-time", 1000) == 0
    assert command("simulate", "-o", "bias_raw.fits", *common, "--exposure-time", 0) == 0
    assert command("correct", "dark_raw.fits", "--bias", "bias_raw.fits") == 0
    ccd = read_exposure("dark_raw_cte.fits").chips[7]
    assert (ccd.shape, ccd.meta["CTEPMODL"]) == ((604, 520), "toy")
    found = [(each.name, each.register, each.gain) for each in describe_readout(ccd)]
    assert found == [("L", "top", 2.9), ("R", "top", 3.2)]
    assert validate_trails("dark_raw.fits", bias="bias_raw.fits").meta["verdict"] == "pass"


def test_its_correction_restores_warm_pixels_and_refuses_another_instruments_model():
    made = simulate_exposure(model="toy.ecsv", dark=True, exposure_time=1000, cosmic_rays=0)
    ccd, true = made.exposure.chips[7], made.scene[7].data
    is_far_and_warm = (true > 1000) & (np.arange(600) < 200)[:, None]
    before, after = (each.data[is_far_and_warm].sum() for each in (ccd, correct_cte(ccd)))
    assert before / true[is_far_and_warm].sum() < 0.96
    assert after / true[is_far_and_warm].sum() == pytest.approx(1, abs=0.005)
    with pytest.raises(AcscteError, match="is for ACS/WFC, and the image is from TOY/CAM"):
        correct_cte(ccd, model="wfc")


def test_it_is_calibrated():
    settings = {"model": "toy.ecsv", "dark": True, "exposure_time": 1000}
    darks = [simulate_exposure(seed=n, **settings).exposure for n in range(3)]
    model, charge = calibrate(darks).model, [1000, 10000]
    fitted = model.traps("parallel", "L")
    assert model.detector == "TOY/CAM"
    in_600 = fitted.cumulative_traps(charge) * 600 / fitted.transfers
    assert_allclose(in_600, TRAPS.cumulative_traps(charge), rtol=0.1)
    strength = calibrate(darks, strength_only=True).tables["strength"]["strength"][0]
    assert strength == pytest.approx(1, abs=0.06)


@pytest.mark.slow
def test_it_is_validated_on_stars():
    field = make_field(columns=500, rows=600, stars=700, galaxies=0, rates=(40, 400))
    short, deep = (
        simulate_exposure(field, model="toy.ecsv", exposure_time=t, sky=t / 10, seed=t).exposure
        for t in (100, 1000)
    )
    assert validate_short_deep(short, deep).meta["verdict"] == "pass"
    assert validate_short_deep(short, deep, strength=0.4).meta["verdict"] == "fail"
