"""The test of faint galaxies, on exposures and against a simulation's truth."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable
from helpers import YEAR_2025, command, hdulist
from hypothesis import given
from hypothesis import strategies as st

from acscte import AcscteError, read_exposure
from acscte.observation import observe
from acscte.simulation import simulate_readout
from acscte.validation import CannotJudgeError, validate_galaxies
from acscte.validation._galaxies.simulated import Scene
from acscte.validation._galaxies.verdict import galaxies_needed, judged
from acscte.validation._suite import _galaxies

ROWS, COLUMNS, STEP, SKY = 2048, 200, 24, 20
# So these frames are measured as they are.
AS_IT_IS = {"strength": 0, "references": "mean"}


def light(flux=1400, sigma=2.0, growth=0.0, scatter=0.0, columns=COLUMNS):
    """Return Gaussian galaxies. Their variance along y grows by ``growth`` over 2,000 rows."""
    random = np.random.default_rng(0)
    image = np.zeros((ROWS, columns))
    offsets = np.arange(-10, 11)
    for y in range(16, ROWS - 16, STEP):
        for x in range(16, columns - 15, STEP):
            shape = np.exp(random.normal(0, scatter))
            along_x = np.exp(-(offsets**2) / (2 * sigma**2 * shape))
            along_y = np.exp(-(offsets**2) / (2 * sigma**2 / shape * (1 + growth * y / 2000)))
            stamp = np.outer(along_y, along_x)
            image[y - 10 : y + 11, x - 10 : x + 11] += flux * stamp / stamp.sum()
    return image


def file_of(pixels, science=None, **cards):
    hdus = hdulist({2: pixels.astype("f4")}, science=science, **{"EXPSTART": YEAR_2025} | cards)
    hdus["DQ"].data[:] = 0
    return hdus


def frame(image, seed=1, is_trailed=False, **cards):
    """Return an FLT with unflagged warm pixels and cosmic rays."""
    random = np.random.default_rng(seed)
    charge = random.poisson(SKY + image).astype(float)
    charge += (random.random(image.shape) < 0.002) * 10 ** random.uniform(1.5, 3, image.shape)
    hits = random.random(image.shape) < 0.0003
    charge += 900 * hits + 500 * np.roll(hits, 1, 0) + 300 * np.roll(hits, 1, 1)
    if is_trailed:
        charge = simulate_readout(read_exposure(file_of(charge.round())).chips[2]).data
    return file_of(charge + random.normal(0, 4.25, image.shape), **cards)


@cache
def twins():
    """Return a trailed frame and an untrailed one, with the same noise."""
    return [read_exposure(frame(light(), is_trailed=each)) for each in (True, False)]


def first_row(hdus, **options):
    return validate_galaxies(read_exposure(hdus), **AS_IT_IS, **options)[0]


def test_a_frame_without_trails_passes():
    table = validate_galaxies(twins()[1], **AS_IT_IS)
    assert table.meta["verdict"] == "pass"
    assert table["galaxies"][0] > 0.7 * 84 * 8


def test_a_trailed_frame_fails_and_a_perfect_correction_of_it_passes(capsys):
    trailed, untrailed = twins()
    trailed.write("a<i>_flt.fits")
    Path("archive").mkdir()
    untrailed.write("archive/a<i>_flc.fits")
    arguments = "a<i>_flt.fits", "--against", "archive", "--strength", 0, "--references", "mean"
    assert command("validate", "galaxies", *arguments, "-o", "out") == 1
    printed = capsys.readouterr().out
    assert "stretched along the columns" in printed
    assert "(pass)" in printed
    row = QTable.read("out/galaxies.ecsv")[0]
    assert row["before"] < -5 * row["before_error"]
    assert row["difference"] == pytest.approx(row["after"] - row["other"])
    assert "a&lt;i&gt;_flc.fits" in Path("out/report.html").read_text()
    assert Path("out/galaxies.pdf").is_file()


def test_the_choice_of_galaxies_does_not_depend_on_the_row():
    # The correction amplifies the noise of far galaxies, which must not cost the compact ones.
    image = np.hstack([light(sigma=1.5, columns=152), light(2000, sigma=0.85, columns=56)])
    untrailed = read_exposure(frame(image))
    trailed = read_exposure(frame(image, is_trailed=True))
    row = validate_galaxies(trailed, against=untrailed, references="mean")[0]
    assert row["galaxies"] > 0.9 * validate_galaxies(untrailed, **AS_IT_IS)["galaxies"][0]
    assert abs(row["other"]) < 3 * row["other_error"] < 0.05


def test_a_known_stretch_is_measured():
    # Under a Gaussian weight, the inverse variances add.
    xx = 1 / (1 / 4 + 1 / 4)
    yy = 1 / (1 / (4 * 1.3) + 1 / 4)
    table = validate_galaxies(read_exposure(frame(light(growth=0.3))), **AS_IT_IS)
    rows = table[table["signal_to_noise"] == "10 to 50"]
    expected = 2 * (xx - yy) / (xx + yy), (yy - xx) / (2 * xx)
    assert list(rows["quantity"]) == ["e1", "size"]
    assert list(rows["after"]) == pytest.approx(expected, abs=0.02)


def test_distortion_is_not_taken_for_a_stretch():
    # The pixels' height on the sky falls as the galaxies' height in pixels grows.
    sip = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
    sip["B_0_2"] = -(0.3 / 1.15) / 2 / 2000 / 2
    row = first_row(frame(light(growth=0.3), science=sip))
    assert abs(row["after"]) < 0.02


def test_galaxies_of_many_shapes_are_too_few_and_count_once_in_each_field():
    image = light(scatter=0.4, columns=104)
    one = validate_galaxies(read_exposure(frame(image)), **AS_IT_IS)
    assert one.meta["verdict"] == "inconclusive"
    assert "Add exposures of other fields" in one.meta["reason"]
    errors = []
    for pointing in (10.0, 11.0):
        pair = [
            frame(image, science={"CRVAL1": 10.0}),
            frame(image, 2, science={"CRVAL1": pointing}),
        ]
        errors.append(validate_galaxies([*map(read_exposure, pair)], **AS_IT_IS)["after_error"][0])
    assert errors[1] / errors[0] == pytest.approx(0.5**0.5, abs=0.12)


def test_a_flagged_column_costs_only_the_galaxies_whose_cores_it_crosses():
    hdus = frame(light(columns=56))
    clean = first_row(hdus)
    hdus["SCI"].data[:, [20, 44]] = np.nan
    hdus["DQ"].data[:, [20, 44]] = 128
    assert first_row(hdus)["galaxies"] > 0.9 * clean["galaxies"]


@pytest.mark.parametrize(
    "image",
    [light(flux=0, columns=104), light(700, sigma=0.85, columns=104), light(columns=104)[:200]],
    ids=["defects", "stars", "few"],
)
def test_a_frame_without_enough_galaxies_is_not_judged(image):
    with pytest.raises(CannotJudgeError, match="too few galaxies"):
        first_row(frame(image))


def test_an_exposure_of_stars_is_left_out_of_a_list():
    frames = [frame(light(700, sigma=0.85, columns=56), 2), frame(light(columns=56))]
    stars, galaxies = validate_galaxies([*map(read_exposure, frames)], **AS_IT_IS).meta["inputs"]
    assert "left out" in stars
    assert "Galaxies measured" in galaxies


@pytest.mark.parametrize(
    ("flux", "cards", "words"),
    [(1400, {"EXPSTART": YEAR_2025 + 1}, "does not belong to"), (0, {}, "does not show its")],
)
def test_a_correction_of_another_exposure_is_refused(flux, cards, words):
    other = read_exposure(frame(light(flux, columns=56), 2, **cards))
    with pytest.raises(AcscteError, match=words):
        first_row(frame(light(columns=56)), against=other)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"exposures": "a.fits", "sky": 20}, "only for the simulated"),
        ({"exposures": ["a.fits", "b.fits"], "against": ["c.fits"]}, "one for each"),
        ({"exposures": []}, "No exposures"),
        ({"against": "a.fits"}, "but no exposures"),
        ({"references": "header"}, "no bias frame or reference"),
        ({"columns": 8}, "columns must be"),
        ({"sky": -1}, "sky must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(AcscteError, match=words):
        validate_galaxies(**arguments)


def test_real_spectra_are_refused(data):
    with pytest.raises(AcscteError, match="is a spectrum"):
        validate_galaxies(data / "frames/obri05030_flt.fits.gz")


def test_the_simulation_fails_an_exposure_that_is_not_corrected(capsys):
    flags = "--columns", 96, "--sky", 100, "--strength", 0
    assert command("validate", "galaxies", *flags, "-o", "out") == 1
    assert '"unbiased" is made for faint galaxies' in capsys.readouterr().out
    table = QTable.read("out/galaxies.ecsv")
    flux, _, e1 = table[table["signal_to_noise"] == "10 and more"]
    assert flux["after"] == pytest.approx(flux["before"])
    assert flux["before"] < -0.05
    assert e1["before"] < -3 * e1["before_error"]


def test_the_suite_shows_the_default_and_judges_only_unbiased(monkeypatch):
    # On a high sky "none" has no bias either, and it needs no weights, which are slow to fit.
    asked = []

    def observed(exposure, name, options):
        asked.append(options.get("noise_mitigation"))
        stand_in = {"noise_mitigation": "none"} if asked[-1] == "unbiased" else {"strength": 0}
        return observe(exposure, name, options | stand_in)

    monkeypatch.setattr("acscte.validation._galaxies.simulated.observe", observed)
    section = _galaxies(Scene("2025-01-01", 100, 96, 0), {"noise_mitigation": "paper"})
    assert asked[:2] == [None, "unbiased"]
    assert section.verdict == "pass"
    assert section.table["default"][0] < -0.05 < -0.02 < section.table["unbiased"][0]


@given(st.floats(-0.3, 0.3), st.floats(1e-4, 0.3))
def test_no_verdict_goes_beyond_the_data(value, error):
    verdict = judged(value, error)["verdict"]
    assert verdict == judged(-value, error)["verdict"]
    assert verdict != "fail" or abs(value) > max(0.02, 3 * error)
    assert verdict != "pass" or (abs(value) <= 0.02 and error <= 0.025)
    # With as many galaxies as it asks for, a right correction that is 1.5 sigma off passes.
    smaller = error * (100 / galaxies_needed(100, error)) ** 0.5
    assert judged(1.5 * smaller, smaller)["verdict"] == "pass"
