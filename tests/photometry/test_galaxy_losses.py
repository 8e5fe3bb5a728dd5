"""The predicted losses of galaxies, and those that each noise mitigation leaves."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Gaussian2D, Sersic2D
from astropy.table import QTable
from helpers import command
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from photutils.psf import CircularGaussianPRF

from acscte import AcscteError, AcscteWarning
from acscte._core.options import METHODS
from acscte.models import load_model
from acscte.photometry import _mosaic, _mosaic_readout, _trial_readout, predict_losses

DISK = Sersic2D(r_eff=2, n=1)
FAINT = {"flux": 600, "sky": 20, "date": "2025-01-01"}
CHANGES = ("loss", "shift", "serial_shift", "size_change", "e1_change", "e2_change")
PSF_SIGMA = 0.8
PSF = CircularGaussianPRF(fwhm=PSF_SIGMA * 2.3548)


def changes(table):
    return np.transpose([u.Quantity(table[name]).value for name in CHANGES])


@pytest.fixture
def few_copies(monkeypatch):
    """Save time where both sides of a comparison have the same noise."""
    monkeypatch.setattr(_mosaic, "_PIXELS", 1)


@pytest.fixture
def corrections(monkeypatch):
    """Note the image and the options of each correction, in place of making it."""
    calls = []

    def noted(ccd, **options):
        calls.append((ccd.data, options))
        return ccd

    monkeypatch.setattr(_mosaic_readout, "correct_cte", noted)
    return calls


def test_a_galaxy_changes_as_in_the_simulator():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "galaxy_losses.py"))
    case = script["Case"](Sersic2D(r_eff=2, n=1, ellip=0.4, theta=0.6), reach=16, flux=1500)
    mitigations = [None, "adaptive"]
    expected = script["simulated"](case, mitigations, frames=2)
    predicted = [script["predicted"](case, each) for each in mitigations]
    assert_allclose(predicted, expected, rtol=0.04, atol=0.02)


@pytest.mark.usefixtures("few_copies")
def test_the_effects_are_in_proportion_to_few_transfers():
    # From about 90 on, the blank rows fit before the galaxy.
    transfers = np.array([0, 0.5, 10, 80, 100])
    parallel = changes(predict_losses(**FAINT, source=DISK, transfers=transfers))
    assert_allclose(parallel[:, 0], parallel[-1, 0] * transfers / 100, rtol=0.03, atol=1e-7)
    transfers = np.array([0, 3, 300])
    serial = changes(predict_losses(**FAINT, source=DISK, transfers=0, serial_transfers=transfers))
    assert_allclose(serial[:, 2], serial[-1, 2] * transfers / 300, rtol=0.03, atol=1e-7)
    # Parallel trails stretch a galaxy along the columns, and serial ones along the rows.
    assert parallel[-1, 4] < 0 < serial[-1, 4]


def test_a_star_in_a_mosaic_fares_as_on_a_stamp():
    star = FAINT | {"flux": 500, "serial_transfers": 1500, "aperture": 2}
    stamp = predict_losses(**star, corrected=True)
    other = load_model("wfc").replace(noise_mitigation="none")
    mosaic = predict_losses(**star, model=other, noise_mitigation="adaptive")
    assert mosaic.colnames == stamp.colnames
    assert mosaic["loss"] != stamp["loss"]
    assert_allclose(mosaic["loss"].value, stamp["loss"].value, atol=0.03)
    assert_allclose(mosaic["shift"], stamp["shift"], atol=0.03)
    assert_allclose(mosaic["serial_shift"], stamp["serial_shift"], atol=0.003)
    assert_allclose(mosaic["signal_to_noise"], stamp["signal_to_noise"], rtol=0.02)
    assert_allclose(mosaic["loss_systematic_err"], stamp["loss_systematic_err"], rtol=0.03)


def test_naming_the_models_own_mitigation_changes_nothing():
    default = predict_losses(**FAINT, corrected=True)
    named = predict_losses(**FAINT, noise_mitigation="adaptive")
    assert named["loss"] == default["loss"]
    assert named.meta == default.meta | {"noise_mitigation": "adaptive"}


@pytest.mark.usefixtures("few_copies")
def test_a_models_own_mitigation_that_stamps_cannot_hold_gets_a_mosaic(corrections, monkeypatch):
    monkeypatch.setattr(_trial_readout, "_LOCAL_MITIGATIONS", ("adaptive",))
    model = load_model("wfc").replace(noise_mitigation="paper")
    predict_losses(**FAINT, model=model, corrected=True)
    assert [options["noise_mitigation"] for _, options in corrections] == ["paper"]


@pytest.mark.usefixtures("few_copies")
def test_each_mitigation_gives_back_light_in_its_own_way():
    (as_read,) = predict_losses(**FAINT, source=DISK)["loss"].value
    left = [
        predict_losses(**FAINT, source=DISK, noise_mitigation=each)["loss"].value[0]
        for each in METHODS["noise_mitigation"]
    ]
    assert len(set(left)) == len(left)
    assert np.abs(left).max() < as_read * 0.7
    default = predict_losses(**FAINT, source=DISK, corrected=True)
    assert default["loss"].value[0] == left[METHODS["noise_mitigation"].index("adaptive")]


@pytest.mark.usefixtures("few_copies")
def test_the_correction_gets_real_rows_that_are_mostly_noisy_sky(corrections):
    options = {"date": 58000, "transfers": 1500, "read_noise": 6, "corrected": True}
    predict_losses(1e4, sky=[10, 90], source=DISK, **options)
    for sky, (image, given_options) in zip((10, 90), corrections, strict=True):
        assert np.median(image) == pytest.approx(sky, abs=1)
        assert 6 < image[:64].std() < np.sqrt(sky + 6**2)
        transfers = given_options["readout"].transfers(image.shape)
        assert transfers[image.sum(axis=1).argmax(), 0] == 1500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_mitigation": "best"}, "noise_mitigation must be one of 'adaptive'"),
        ({"noise_mitigation": ["none", "paper"]}, "noise_mitigation must be one of"),
        ({"noise_mitigation": "none", "aperture": 8}, "from 1 to 7 pixels"),
        ({"source": DISK, "aperture": 101}, "from 1 to 100 pixels"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(AcscteError, match=message):
        predict_losses(**FAINT, **options)


@pytest.mark.usefixtures("few_copies")
def test_a_wide_aperture_holds_the_trail_and_more_noise():
    narrow, wide = (predict_losses(**FAINT, source=DISK, aperture=r)[0] for r in (3, 40))
    assert wide["loss"] < narrow["loss"] / 3
    assert wide["signal_to_noise"] < narrow["signal_to_noise"] / 3
    assert wide["e1_change"] == pytest.approx(narrow["e1_change"], abs=0.04)


@pytest.mark.usefixtures("few_copies")
def test_the_signal_to_noise_is_that_of_a_matched_filter():
    options = {"sky": 1000, "date": 58000, "transfers": 0, "read_noise": 0, "psf": PSF}
    (row,) = predict_losses(100, source=Gaussian2D(1, 0, 0, 3, 3), **options)
    area = 4 * np.pi * (3**2 + PSF_SIGMA**2 + 1 / 12)
    assert row["signal_to_noise"] == pytest.approx(100 / np.sqrt(1000 * area), rel=0.003)


@pytest.mark.usefixtures("few_copies")
def test_a_galaxy_has_flags_of_its_own_and_no_systematic_error():
    # A star of the first flux would saturate.
    with pytest.warns(AcscteWarning) as caught:
        table = predict_losses([1e6, 1e7, np.nan], sky=20, date=58000, source=DISK)
    assert len(caught) == 2
    assert table["flags"].tolist() == [0, 4096, 512]
    assert np.isnan(changes(table)).all(axis=1).tolist() == [False, False, True]
    assert np.isnan(table["loss_systematic_err"]).all()


@pytest.mark.usefixtures("few_copies")
def test_a_galaxy_of_which_nothing_is_left_has_a_flag(monkeypatch):
    monkeypatch.setattr(_mosaic_readout, "correct_cte", lambda ccd, **_: ccd.multiply(-1))
    table = predict_losses(**FAINT, source=DISK, corrected=True)
    assert np.isnan(changes(table)).all()
    assert table["flags"].tolist() == [4]


@pytest.mark.usefixtures("few_copies")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "uvis"}, "on a real exposure"),
        ({"model": "ab2010"}, "faint pixels are wrong. Check the date, the sky and the model.$"),
        ({"transfers": 20, "serial_transfers": 5000}, "over the 4096 columns"),
    ],
)
def test_the_steps_add_no_second_warning(options, message):
    rows = {"transfers": [1800, 2000]}
    with pytest.warns(AcscteWarning, match=message) as caught:
        predict_losses(**FAINT | rows | options, source=DISK, corrected=True)
    assert len(caught) == 1


@settings(max_examples=3)
@given(
    radius=st.floats(0.3, 3),
    index=st.floats(0.5, 4),
    flattening=st.floats(0, 0.7),
    angle=st.floats(0, np.pi),
    centre=st.tuples(st.floats(-3000, 3000), st.floats(-3000, 3000)),
    amplitude=st.floats(1e-6, 1e6),
)
def test_a_mirror_turns_only_e2_and_the_serial_shift(
    radius, index, flattening, angle, centre, amplitude
):
    """The place and the amplitude of the mirrored galaxy must not matter either."""
    galaxy = Sersic2D(1, radius, index, 0, 0, flattening, angle)
    mirrored = Sersic2D(amplitude, radius, index, *centre, flattening, -angle)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_mosaic, "_PIXELS", 1)
        one, other = (
            changes(predict_losses(3000, sky=20, date=56000, source=each))[0]
            for each in (galaxy, mirrored)
        )
    assert_allclose(one, other * [1, 1, -1, 1, 1, -1], atol=3e-4)
    assert (one[:2] > 0).all()


@pytest.mark.usefixtures("few_copies")
def test_the_command_spans_galaxies_mitigations_and_a_catalogue(capsys):
    Path("in.csv").write_text("name,flux\na,500\nb,5000\n")
    line = "losses --catalogue in.csv --sky 20 --date 56000 --noise-mitigation uncorrected adaptive"
    galaxy = "--half-light-radius 1.5 --sersic-index 2 --axis-ratio 0.4 --angle 0 30"
    assert command(*f"{line} {galaxy} -o out.fits".split()) == 0
    assert "e1_change" in capsys.readouterr().out
    table = QTable.read("out.fits")
    assert table["angle"].value.tolist() == [0] * 4 + [30] * 4
    assert list(table["noise_mitigation"]) == (["uncorrected"] * 2 + ["adaptive"] * 2) * 2
    assert list(table["name"]) == ["a", "b"] * 4
    source = Sersic2D(r_eff=1.5, n=2, ellip=0.6, theta=np.pi / 6)
    for row, corrected in ((5, False), (7, True)):
        expected = predict_losses(5000, sky=20, date=56000, source=source, corrected=corrected)
        assert_allclose(changes(table)[row], changes(expected)[0], atol=1e-6)


@pytest.mark.parametrize("flags", ["--axis-ratio 2", "--half-light-radius nan", "--sersic-index 0"])
def test_the_command_refuses_an_impossible_galaxy(flags, capsys):
    line = "losses --flux 500 --sky 20 --date 56000 --half-light-radius 2"
    with pytest.raises(SystemExit):
        command(*f"{line} {flags}".split())
    assert "give a number from" in capsys.readouterr().err
