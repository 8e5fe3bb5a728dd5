"""The one-page inspection of an exposure."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable
from helpers import bare, command, scene

from acscte import AcscteError, Readout, correct_cte, inspect_exposure
from acscte.simulation import simulate_exposure


@pytest.fixture(scope="module")
def exposure():
    return simulate_exposure(columns=256, date="2021-01-01", exposure_time=900, sky=60).exposure


@pytest.mark.parametrize(
    ("strength", "verdict", "left"),
    [(1, "pass", 0), ("auto", "pass", 0), (0.6, "fail", 0.4), (1.5, "fail", -0.5)],
)
def test_the_verdict_follows_what_is_left(exposure, strength, verdict, left):
    inspection = inspect_exposure(exposure, strength=strength, readout_cosmic_rays="none")
    assert inspection.verdict == verdict
    assert inspection.table["remaining"][0] == pytest.approx(left, abs=0.1)
    assert inspection.strength.value == pytest.approx(1, abs=0.05)
    assert ("--strength auto" in inspection.summary[0]) == (verdict == "fail")


def test_levelled_cosmic_rays_do_not_hide_too_high_a_strength(exposure):
    assert inspect_exposure(exposure, strength=1.3).verdict == "fail"


def test_the_noise_added_is_that_against_the_truth():
    made = simulate_exposure(
        columns=64, date="2025-01-01", sky=15, warm_fraction=0, cosmic_rays=0, exposure_time=1
    )
    ccd, true = made.exposure.chips[2], made.scene[2].data
    for mitigation in ("adaptive", "none"):
        errors = correct_cte(ccd, noise_mitigation=mitigation).data - true, ccd.data - true
        new, old = (np.diff(each[1536:], axis=1).std() for each in errors)
        growth = inspect_exposure(ccd, noise_mitigation=mitigation).table["noise_growth"][0]
        assert 1 + growth == pytest.approx(new / old, rel=0.15)


def test_the_command_compares_with_another_correction(exposure, capsys):
    exposure.write("a&b_flt.fits")
    assert command("correct", "a&b_flt.fits", "--strength", 0.5) == 0
    assert command("inspect", "a&b_flt.fits", "--against", "a&b_flc.fits") == 0
    assert "PASS: The correction removes" in capsys.readouterr().out
    folder = Path("a&b_flt-inspection")
    ours, other = QTable.read(folder / "inspection.ecsv")
    assert (ours["verdict"], other["verdict"]) == ("pass", "fail")
    assert other["remaining"] == pytest.approx(0.5, abs=0.08)
    page = (folder / "report.html").read_text()
    assert (page.count("<img"), "a&amp;b_flc" in page, "a&b" in page) == (1, True, False)
    assert command("inspect", "a&b_flt.fits") == 2
    assert command("inspect", "a&b_flt.fits", "--strength", 2, "--overwrite") == 1
    assert command("inspect", "a&b_flc.fits") == 2
    assert "give this one with against=" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [({"columns": 16}, "has the shape"), ({"columns": 256, "exposure_time": 0}, "has the date")],
)
def test_the_other_must_be_of_the_same_exposure(exposure, options, message):
    with pytest.raises(AcscteError, match=message):
        inspect_exposure(exposure, against=simulate_exposure(strength=0, **options).exposure)
    with pytest.raises(AcscteError, match="lacks chip 1"):
        inspect_exposure(exposure, against=exposure.chips[2])


def test_a_frame_without_trails_fails_and_an_empty_one_is_inconclusive():
    options = {"readout": Readout(read_noise=4), "date": "2020-01-01"}
    harmed = inspect_exposure(bare(scene((2048, 64), noise=4)), **options)
    assert (harmed.verdict, "makes negative ones" in harmed.summary[0]) == ("fail", True)
    empty = inspect_exposure(bare(scene((30, 5), noise=4, share=0)), **options)
    assert empty.verdict == "inconclusive"
    assert "<img" in empty._repr_html_()
