"""The validation tests, their reports and their exit status."""

import re
from html.parser import HTMLParser
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.stats import mad_std
from astropy.table import QTable, Table, vstack
from helpers import QUICK_SUITE, command
from numpy.testing import assert_allclose

from acscte import AcscteError, AcscteWarning, correct_cte, read_exposure
from acscte._core.errors import CannotJudgeError
from acscte.observation._observation import observe
from acscte.simulation import make_field, simulate_exposure
from acscte.sources._lists.placing import placed_stars
from acscte.validation import (
    validate_noise,
    validate_offset,
    validate_shape,
    validate_short_deep,
    validate_trails,
)
from acscte.validation._result import judge
from acscte.validation._stars import short_and_deep

COLUMNS, FIELD_ROWS = 128, 4146
FIELD = make_field(columns=COLUMNS, stars=560, galaxies=0, rates=(15, 250))


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("frames"), {}
    for seed, (name, options) in enumerate(
        {
            "short": {"exposure_time": 100, "offset": (1.3, -2.6)},
            "deep": {"exposure_time": 1000, "sky": 100, "cosmic_rays": 0.3},
            "shifted": {"exposure_time": 100, "offset": (0, 2098)},
            "elsewhere": {"offset": (5000, 0)},
            "dark": {"dark": True, "exposure_time": 1000},
        }.items()
    ):
        made[name] = simulate_exposure(FIELD, columns=COLUMNS, seed=seed, **options)
        made[name].exposure.write(folder / f"{name}_flt.fits")
    return {name: folder / f"{name}_flt.fits" for name in made} | {"truth": made["deep"].truth}


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(folder, "report.html").read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_quick_suite_fails_only_in_the_bins_that_the_manual_names(capsys):
    # This one run also stands for the manual's example, and for following the advice to overwrite.
    folder = Path("acscte-suite")
    folder.mkdir()
    (folder / "report.html").touch()
    assert command(*QUICK_SUITE) == 2
    advice = capsys.readouterr().err
    assert "exists. Choose another name" in advice
    assert re.findall(r"--[a-z-]+", advice) == ["--overwrite"]

    assert command(*QUICK_SUITE, "--overwrite") == 1
    printed = capsys.readouterr()
    assert "8 of the 11 judged tests pass" in printed.out
    for sign in ("exists. Choose another name", "error:", ": failed."):
        assert sign not in printed.out + printed.err
    failed = {
        (path.stem, row["quantity"], round(row["flux"].value, -3))
        for path in folder.glob("*-20*.ecsv")
        for row in QTable.read(path)
        if row["verdict"] == "fail"
    }
    assert failed == {
        ("shape-2025", "star skew", 2000),
        ("shape-2025", "star width (pixels)", 2000),
        ("shape-2025", "galaxy ellipticity", 12000),
        ("offset-2025", "magnitude", 4000),
    }
    page = Page(folder)
    assert "Everything here is simulated" in page.text
    assert page.tags.count("img") == len(list(folder.glob("*.pdf"))) == 14
    assert all(x.startswith(("data:", "#")) or (folder / x).is_file() for x in page.links)
    table = QTable.read(folder / "short-deep-2009-10s-sky2.ecsv")
    # Fig. 14: about 0.2 mag at an instrumental magnitude of -8.
    assert 0.1 < table["before"][table["quantity"] == "magnitude"][-1] < 0.3


@pytest.mark.parametrize(
    ("strength", "status", "remaining"), [(1, 0, 0), (0.5, 1, 0.5), (1.5, 1, -0.5)]
)
def test_short_deep_sees_a_wrong_strength(frames, strength, status, remaining, capsys):
    assert (
        command("validate", "short-deep", frames["short"], frames["deep"], "--strength", strength)
        == status
    )
    assert "changes per 2,000 transfers" in capsys.readouterr().out
    table = QTable.read("acscte-short-deep/short-deep.ecsv")
    weights = table["before"] / table["after_error"] ** 2
    found = (weights * table["after"]).sum() / (weights * table["before"]).sum()
    assert found == pytest.approx(remaining, abs=0.15)
    assert "simulated trap by trap" in Page("acscte-short-deep").text


@pytest.mark.parametrize(("strength", "verdict"), [(1, "pass"), (0.5, "fail"), (1.5, "fail")])
def test_trails_see_a_wrong_strength(frames, strength, verdict):
    assert validate_trails(frames["dark"], strength=strength).meta["verdict"] == verdict


@pytest.mark.parametrize(
    ("match", "strength", "verdict"),
    [("wcs", 1, "pass"), ("offset", 1, "pass"), ("wcs", 0.5, "fail")],
)
def test_offset_frames_are_matched_by_wcs_or_by_their_stars(frames, match, strength, verdict):
    table = validate_offset(frames["short"], frames["shifted"], match=match, strength=strength)
    assert table.meta["verdict"] == verdict
    assert (table["before"] > 0.03).all()


def test_a_frame_turned_by_half_a_circle_shows_the_same_trends(frames):
    turned, corner = FIELD.copy(), np.array([COLUMNS - 1, FIELD_ROWS - 1])
    turned["x"], turned["y"] = corner[0] - FIELD["x"], corner[1] - FIELD["y"]
    short = "turned_flt.fits"
    simulate_exposure(turned, columns=COLUMNS, exposure_time=100, seed=7).exposure.write(short)
    with fits.open(short, "update") as hdus:
        for version, axis in product((1, 2), repeat=2):
            hdus["SCI", version].header[f"CD{axis}_{axis}"] *= -1
            hdus["SCI", version].header[f"CRPIX{axis}"] += corner[axis - 1]
    result, upright = (validate_short_deep(s, frames["deep"]) for s in (short, frames["short"]))
    assert result.meta["verdict"] == "pass"
    for quantity in set(upright["quantity"]):
        slopes = (t["before"][t["quantity"] == quantity].mean() for t in (result, upright))
        assert_allclose(*slopes, rtol=0.25)


def test_shape_sees_trailed_stars_widen(frames):
    table = validate_shape(frames["short"], frames["deep"])
    widths = table[table["quantity"] == "star width (pixels)"]
    assert (widths["before"] > 0).all()
    assert np.sum(widths["before"] / widths["before_error"]) > 2 * len(widths)
    assert (abs(widths["after"]) < 3 * widths["after_error"]).all()
    assert table.plot().axes


def test_shape_sees_the_trail_skew_stars_on_both_chips(frames):
    table = validate_shape(frames["short"], frames["deep"])
    skews = table[(table["quantity"] == "star skew") & (table["flux"].value > 1000)]
    assert (skews["before"] > 3 * skews["before_error"]).all()
    assert (abs(skews["after"]) < 3 * skews["after_error"]).all()


def test_the_built_psf_measures_a_star_alike_at_any_phase_in_its_pixel(frames):
    # The frames are dithered by fractions of a pixel. Photon noise alone gives 0.015.
    deep, short = short_and_deep(frames["short"], frames["deep"], None, None, "auto", {}).stars
    bright = deep["flux_after"] > 60000
    errors = [short[f"{axis}_after"] - short[f"{axis}_after_expected"] for axis in "xy"]
    errors.append(np.log(short["flux_after"] / deep["flux_after"]))
    assert all(mad_std(each[bright], ignore_nan=True) < 0.025 for each in errors)


def test_noise_fails_without_mitigation(frames):
    assert validate_noise(frames["short"]).meta["verdict"] == "pass"
    assert validate_noise(frames["short"], noise_mitigation="none").meta["verdict"] == "fail"


def test_a_catalogue_shows_the_whole_loss_and_chiaberges_formula(frames):
    stars = frames["truth"][frames["truth"]["kind"] == "star"]["chip", "x", "y", "flux"]
    Table(stars).write("stars.csv")
    table = validate_short_deep(
        frames["short"], frames["deep"], stars="stars.csv", catalogue="stars.csv"
    )
    relative, absolute = (
        table[table["quantity"] == name] for name in ("magnitude", "magnitude - catalogue")
    )
    assert table.meta["verdict"] == "pass"
    assert (absolute["before"] > relative["before"]).all()
    expected = 0.708 * 15.5**-0.25 * absolute["flux"].value ** -0.44 * (55105 - 52333) / 365
    assert_allclose(absolute["chiaberge"], expected, rtol=0.03)


def test_repeated_rows_are_no_further_stars(frames):
    stars = Table(frames["truth"][frames["truth"]["kind"] == "star"]["chip", "x", "y"])
    again = stars.copy()
    again["x"] += 0.1
    once, thrice = (
        validate_short_deep(frames["short"], frames["deep"], stars=each)
        for each in (stars, vstack([stars, stars, again]))
    )
    assert_allclose(thrice["sources"], once["sources"], atol=1)
    assert_allclose(thrice["after_error"], once["after_error"], rtol=0.05)


def test_a_catalogue_that_fills_no_bin_is_warned_of(frames):
    stars = Table(frames["truth"][frames["truth"]["kind"] == "star"]["chip", "x", "y", "flux"])
    stars.sort("flux")
    with pytest.warns(AcscteWarning, match="against the catalogue is left out"):
        validate_short_deep(frames["short"], frames["deep"], catalogue=stars[::16])


def test_magnitudes_in_a_column_of_fluxes_cannot_be_judged(frames):
    stars = Table(frames["truth"][frames["truth"]["kind"] == "star"]["chip", "x", "y", "flux"])
    stars["flux"] = 30 - 2.5 * np.log10(stars["flux"].value)
    with pytest.raises(CannotJudgeError, match="flux does not hold magnitudes"):
        validate_short_deep(frames["short"], frames["deep"], catalogue=stars)


def test_a_catalogue_of_another_field_cannot_be_judged(frames):
    elsewhere = Table({"chip": [2], "x": [50.0], "y": [9.0], "mag": [-9.0]})
    with pytest.raises(CannotJudgeError, match="list is of this field"):
        validate_short_deep(frames["short"], frames["deep"], catalogue=elsewhere)


def test_an_stdpsf_library_can_be_used(data):
    psf = data / "psf" / "PSFSTD_ACSWFC_F606W.fits"
    short, deep = (
        simulate_exposure(
            FIELD, columns=COLUMNS, first_column=1500, psf=psf, exposure_time=t, sky=t / 10, seed=t
        ).exposure
        for t in (100, 1000)
    )
    assert validate_short_deep(short, deep, psf=psf).meta["verdict"] == "pass"


@pytest.mark.parametrize(
    ("names", "reason"),
    [
        (("short-deep", "elsewhere", "deep"), "do not overlap"),
        (("short-deep", "short", "dark"), "too few stars"),
        (("short-deep", "deep", "short"), "Give the short exposure first"),
        (("offset", "short", "deep"), "offset by a chip"),
    ],
)
def test_what_cannot_be_judged_ends_with_status_2_and_the_reason(frames, names, reason, capsys):
    assert command("validate", names[0], *(frames[name] for name in names[1:]), "-o", "out") == 2
    assert reason in capsys.readouterr().out
    assert reason in Page("out").text


def test_a_corrected_frame_is_refused(frames):
    with pytest.raises(AcscteError, match=r"the exposure is already corrected\. Give the raw"):
        validate_noise(correct_cte(read_exposure(frames["short"]).chips[1]))


def test_a_frame_without_warm_pixels_cannot_be_judged():
    frame = simulate_exposure(dark=True, columns=32, warm_fraction=0, cosmic_rays=0).exposure
    with pytest.raises(CannotJudgeError, match="too little data"):
        validate_trails(frame)


def test_a_files_name_stays_text_and_a_report_is_not_replaced(frames):
    name = "<script>$x$&.fits"
    with fits.open(frames["short"]) as hdus:
        hdus.writeto(name)
    assert command("validate", "noise", name, "-o", "out") == 0
    assert "script" not in Page("out").tags
    assert name in Page("out").text
    assert command("validate", "noise", name, "-o", "out") == 2


@pytest.mark.parametrize(
    ("after", "error", "verdict"),
    [
        (0.05, 0.03, "pass"),
        (0.2, 0.03, "fail"),
        (0.2, 0.1, "inconclusive"),
        (0, 0.15, "inconclusive"),
    ],
)
def test_a_pass_needs_data_that_could_have_failed(after, error, verdict):
    assert judge(1, error, after, error, flux=2000)["verdict"] == verdict
    assert judge(1, 0.3, after / 10, 0.3, flux=2000)["verdict"] == "could not judge"


def test_noise_that_doubles_does_not_pass():
    frame = simulate_exposure(columns=64, date="2025-01-01", sky=15).exposure
    assert validate_noise(frame).meta["verdict"] == "pass"
    doubled = validate_noise(frame, noise_mitigation="paper")
    assert doubled.meta["verdict"] == "fail"
    assert "The limit is +10%" in doubled.meta["reason"]


def test_a_bias_frame_is_taken_off_the_raw_frame_alone(frames):
    short = simulate_exposure(FIELD, columns=COLUMNS, kind="raw", seed=1).exposure
    bias = simulate_exposure(columns=COLUMNS, kind="raw", dark=True, exposure_time=0).exposure
    assert validate_short_deep(short, frames["deep"], bias=bias).meta["verdict"] == "pass"


def test_a_list_counted_from_1_is_moved_and_the_offset_is_reported(frames):
    stars = Table(frames["truth"][frames["truth"]["kind"] == "star"]["chip", "x", "y"])
    stars["x"], stars["y"] = stars["x"] + 1, stars["y"] + 3
    stars.rename_columns(["x", "y"], ["across", "along"])
    stars.write("stars.csv")
    pair = "validate", "short-deep", frames["short"], frames["deep"], "--stars", "star*.csv"
    Table(frames["truth"]["chip", "x", "y", "flux"]).write("named.csv")
    pair += "--catalogue", "named.csv"
    assert command(*pair, "--columns", "x=across,y=along", "--origin", 1, "-o", "out") == 0
    offset = re.search(r"moved by \((\S+), (\S+)\)", Page("out").text).groups()
    assert_allclose([*map(float, offset)], [0, -2], atol=0.15)


def test_the_stars_show_the_chip_and_sky_coordinates_are_placed(frames):
    stars = frames["truth"][(frames["truth"]["kind"] == "star") & (frames["truth"]["chip"] == 1)]
    observation, wcs = observe(frames["deep"], "", {}), read_exposure(frames["deep"]).chips[1].wcs
    ra, dec = wcs.all_pix2world(stars["x"], stars["y"], 0)
    found = Table(frames["truth"])
    found["peak"], found["is_clear"], found["is_isolated"] = found["flux"], True, True
    for listed in (stars["x", "y"], SkyCoord(ra, dec + 0.06 / 3600, unit="deg")):
        placed = placed_stars(listed, observation, found)
        assert set(placed["chip"]) == {1}
        assert np.median(np.abs(placed["y"][:, None] - stars["y"]).min(axis=1)) < 0.02
    with pytest.raises(AcscteError, match="has chip = 3"):
        placed_stars(Table({"chip": [3], "x": [1], "y": [2]}), observation, found)
