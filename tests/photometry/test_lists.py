"""Untidy and misplaced star lists: each row comes back, and no wrong place passes in silence."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table
from helpers import command
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from acscte import AcscteError, AcscteWarning, read_star_list
from acscte.photometry import fit_stars
from acscte.psf._built_in import built_in_psf
from acscte.simulation import make_field, simulate_exposure
from acscte.sources._lists.offset import matching_offset
from acscte.sources._matching import voted_offset

INCOMPLETE, REPEATED, DOUBTFUL = 512, 8192, 16384
FORCED = {"psf": built_in_psf(), "fixed_positions": True}


@pytest.fixture(scope="module")
def made():
    field = make_field(columns=48, stars=160, galaxies=0, rates=(20, 200))
    return simulate_exposure(field, columns=48, date="2020-01-01", sky=30, pipeline=True)


@pytest.fixture(scope="module")
def ccd(made):
    return made.exposure.chips[2]


@pytest.fixture
def stars(made, ccd):
    """Those of chip 2, with pixel and sky positions and true fluxes."""
    own = Table(made.truth[(made.truth["kind"] == "star") & (made.truth["chip"] == 2)])
    own = own[(abs(own["x"] - 24) < 20) & (abs(own["y"] - 1024) < 1000)]
    ra, dec = ccd.wcs.all_pix2world(own["x"], own["y"], 0)
    return Table({"x": own["x"], "y": own["y"], "ra": ra, "dec": dec, "true": own["flux"].value})


def share(fit):
    return np.nanmedian(fit["flux_fit"].value / fit["true"])


def test_a_right_list_gets_no_warning(ccd, stars):
    fit = fit_stars(ccd, stars, **FORCED)
    assert share(fit) == pytest.approx(1, abs=0.02)
    assert (fit["flags"] <= 1).all()
    assert_array_equal(fit["id"], np.arange(len(stars)) + 1)


def test_rows_without_a_place_or_with_anothers_are_flagged(ccd, stars):
    listed = Table(stars["x", "y", "true"][[0, 1, 2, 0, 3]], masked=True)
    listed["x"].mask[1] = True
    listed["ID"], listed["flags"] = [50, 40, 30, 20, 10], list("abcde")
    fit = fit_stars(ccd, listed, **FORCED)
    assert (fit["flags"] & ~1).tolist() == [0, INCOMPLETE, 0, REPEATED, 0]
    assert_allclose(fit["flux_fit"].value / listed["true"], [1, np.nan, 1, 1, 1], rtol=0.12)
    assert (fit["id"].tolist(), fit["flags_input"].tolist()) == ([50, 40, 30, 20, 10], [*"abcde"])


@pytest.mark.parametrize("suffix", ["ecsv", "csv", "fits"])
def test_the_users_columns_come_back_in_every_format(made, stars, suffix):
    made.exposure.write("a_flt.fits")
    listed = stars["ra", "dec"][:3]
    listed["id"] = ["007", "1e3", "\N{GREEK SMALL LETTER ALPHA} Cen, A"]
    listed["source_id"] = MaskedColumn([4689637956899105792, 999999, 0], mask=[0, 0, 1])
    listed["note"] = MaskedColumn(["+40 123", "", 'a "b"'], mask=[0, 1, 0])
    listed["colour"] = MaskedColumn([1.5, 0, 2], mask=[0, 1, 0])
    listed.write("in.csv")
    output = f"out.{suffix}"
    assert command("photometry", "a_flt.fits", "--stars", "in.csv", "-o", output) == 0
    found = read_star_list(output)
    for name in ("id", "source_id", "note", "colour"):
        assert found[name].tolist() == listed[name].tolist()


def test_columns_of_any_kind_can_be_written(made, stars):
    made.exposure.write("a_flt.fits")
    listed = Table({"where": SkyCoord(stars["ra"], stars["dec"], unit="deg")[:2]})
    listed["apertures"], listed["name"] = np.ones((2, 3)) * u.mag, ["=SUM(A1)", "b"]
    listed.write("in.ecsv")
    for output in ("out.fits", "out.csv"):
        assert command("photometry", "a_flt.fits", "--stars", "in.ecsv", "-o", output) == 0
        assert_allclose(Table.read(output)["where.ra"], stars["ra"][:2])
    assert Table.read("out.csv")["name"][0] == "'=SUM(A1)"
    assert Table.read("out.fits")["name"][0] == "=SUM(A1)"


MISTAKES = {
    "from one": (lambda x, y: (x + 1, y + 1), "first pixel is probably 1 higher"),
    "from a half": (lambda x, y: (x + 0.5, y + 0.5), "first pixel is probably 0.5 higher"),
    "an offset": (lambda x, y: (x - 3, y + 7), r"lie \(\+[23].\d\d, -[67].\d\d\) pixels"),
    "a cutout's": (lambda x, y: (x, y - 500), r"lie \(.0.\d\d, \+(499|500).\d\d\) pixels"),
    "swapped": (lambda x, y: (y, x), "x and y are swapped"),
    "flipped": (lambda x, y: (x, 2047 - y), "counts from the top"),
    "another image's": (lambda x, y: (48 - x, 0.9 * y + 40), "than chance could give"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_misplaced_list_is_warned_of_and_flagged(ccd, stars, mistake):
    change, message = MISTAKES[mistake]
    with pytest.warns(AcscteWarning, match=message):
        fit = fit_stars(ccd, Table(change(stars["x"], stars["y"]), names=("x", "y")), **FORCED)
    assert (fit["flags"][np.isfinite(fit["flux_fit"])] & DOUBTFUL).all()


@pytest.mark.parametrize(
    ("offset", "cure"),
    [((1, 1), "probably 1 higher"), ((-1, -1), "probably 1 lower"), ((0, 1), "Move the list")],
)
def test_one_target_is_checked_too(ccd, stars, offset, cure):
    x, y = stars["x", "y"][stars["true"].argmax()]
    with pytest.warns(AcscteWarning, match=cure):
        fit_stars(ccd, Table({"x": [x + offset[0]], "y": [y + offset[1]]}), **FORCED)


def targets_beside_bright_stars(count, flux):
    rows = np.arange(count) * 50 + 100.0
    field = make_field(columns=48, stars=2 * count, galaxies=0)
    field["x"] = np.repeat([20.0, 28.0], count)
    field["y"] = np.r_[rows, rows + 12]
    field["rate"] = np.repeat([flux / 500, 100.0], count)
    frame = {"date": "2010-01-01", "exposure_time": 500, "sky": 30, "cosmic_rays": 0}
    return simulate_exposure(field, columns=48, **frame).exposure.chips[2], field["x", "y"][:count]


@pytest.mark.parametrize("count", [1, 35])
def test_faint_targets_are_not_taken_for_their_bright_neighbours(count):
    fit = fit_stars(*targets_beside_bright_stars(count, flux=1000), **FORCED)
    assert not len(doubtful_rows(fit))
    assert np.median(fit["flux_fit"].value) == pytest.approx(1000, rel=0.2)


def test_one_unseen_target_is_not_to_be_moved_onto_its_neighbour():
    with pytest.warns(AcscteWarning, match="may match by chance"):
        fit_stars(*targets_beside_bright_stars(1, flux=0), **FORCED)


def test_the_wrong_chip(made, stars):
    listed = stars["x", "y", "true"]
    assert share(fit_stars(made.exposure, listed, **FORCED)) == pytest.approx(1, abs=0.02)
    listed["chip"] = 1
    with pytest.warns(AcscteWarning, match="its stars are on chip 2"):
        fit_stars(made.exposure, listed, **FORCED)
    listed["chip"][1] = 0
    with pytest.raises(AcscteError, match="Row 2 has chip = 0"):
        fit_stars(made.exposure, listed, **FORCED)
    with pytest.raises(AcscteError, match="Add a column chip"):
        fit_stars(made.exposure, made.truth[made.truth["kind"] == "star"]["x", "y"], **FORCED)


def doubtful_rows(fit):
    return np.flatnonzero(fit["flags"] & DOUBTFUL)


@pytest.fixture
def of_both_chips(made):
    true = Table(made.truth[made.truth["kind"] == "star"])
    return true[(abs(true["x"] - 24) < 20) & (abs(true["y"] - 1024) < 1000)]["x", "y", "chip"]


def test_both_chips_under_one_number(made, of_both_chips):
    wrong = np.flatnonzero(of_both_chips["chip"] == 1)
    of_both_chips["chip"] = 2
    with pytest.warns(AcscteWarning, match="some of its stars are on chip 1"):
        fit = fit_stars(made.exposure, of_both_chips, **FORCED)
    assert_array_equal(doubtful_rows(fit), wrong)


def test_a_row_of_the_other_chip_is_flagged_though_a_star_is_near_it():
    rows = np.arange(100.0, 2000, 100)
    # The last star of chip 1 has nearly the pixel of the last on chip 2.
    others = [350, 750, 1150, 1550, rows[-1] + 1.5]
    field = make_field(columns=32, stars=len(rows) + len(others), galaxies=0, rates=(50, 50))
    field["x"], field["y"] = 16.0, np.r_[rows, np.add(others, 2098)]
    made = simulate_exposure(field, columns=32, date="2020-01-01", cosmic_rays=0)
    listed = Table({"x": field["x"][1:], "y": np.r_[rows[:-1], others]})
    listed["chip"] = 2
    with pytest.warns(AcscteWarning, match="some of its stars are on chip 1"):
        fit = fit_stars(made.exposure, listed, psf=built_in_psf())
    assert_array_equal(doubtful_rows(fit), np.arange(len(others)) + len(rows) - 1)


def test_a_few_wrong_chips_leave_the_faint_rows_unflagged(made, of_both_chips):
    own = of_both_chips[of_both_chips["chip"] == 2]
    other = of_both_chips[of_both_chips["chip"] == 1][:4]
    blank = {"x": np.full(5, 24.0), "y": np.arange(5) * 300 + 222.0}
    listed = Table({axis: np.r_[own[axis], other[axis], blank[axis]] for axis in "xy"})
    listed["chip"] = 2
    with pytest.warns(AcscteWarning, match=f"4 of its rows, first for row {len(own) + 1}"):
        fit = fit_stars(made.exposure, listed, **FORCED)
    assert_array_equal(doubtful_rows(fit), len(own) + np.arange(4))


def test_a_column_of_empty_chips_is_as_good_as_none(made, stars):
    stars["chip"] = np.nan
    fit = fit_stars(made.exposure, stars["x", "y", "chip", "true"], **FORCED)
    assert share(fit) == pytest.approx(1, abs=0.02)


def test_one_row_on_each_chip_shows_an_offset(made, of_both_chips):
    listed = of_both_chips[[np.argmax(of_both_chips["chip"] == chip) for chip in (1, 2)]]
    listed["x"] += 2.3
    listed["y"] -= 1.6
    with pytest.warns(AcscteWarning, match=r"\(2 matched\)"):
        assert doubtful_rows(fit_stars(made.exposure, listed, **FORCED)).tolist() == [0, 1]


def test_stacked_chips_without_hst1pass_header(made, of_both_chips):
    is_upper = of_both_chips["chip"] == 1
    of_both_chips["y"][is_upper] += 2048
    with pytest.warns(AcscteWarning, match="counts on into chip 1"):
        fit = fit_stars(made.exposure, of_both_chips["x", "y"], **FORCED)
    assert_array_equal(doubtful_rows(fit), np.flatnonzero(is_upper))


def test_an_offset_is_flagged_also_on_a_chip_with_one_star(made, of_both_chips):
    listed = of_both_chips[of_both_chips["chip"] == 2]
    listed.add_row(of_both_chips[of_both_chips["chip"] == 1][0])
    listed["x"] += 0.4
    listed["y"] += 0.4
    with pytest.warns(AcscteWarning, match="chip 2"):
        assert fit_stars(made.exposure, listed, **FORCED)["flags"][-1] & DOUBTFUL


def test_an_offset_is_flagged_also_on_a_chip_that_cannot_show_it(made, stars):
    listed = Table({"x": [*stars["x"] + 1, 20], "y": [*stars["y"] + 1, 3]})
    listed["chip"] = [2] * len(stars) + [1]
    with pytest.warns(AcscteWarning, match="chip 2"):
        assert fit_stars(made.exposure, listed, **FORCED)["flags"][-1] & DOUBTFUL


def test_some_rows_that_count_from_one(ccd, stars):
    wrong = np.arange(0, len(stars), 4)
    listed = stars["x", "y"]
    listed["x"][wrong] += 1
    listed["y"][wrong] += 1
    with pytest.warns(AcscteWarning, match="a bright star lies"):
        flagged = doubtful_rows(fit_stars(ccd, listed, **FORCED))
    assert set(flagged) <= set(wrong)
    assert len(flagged) > 0.6 * len(wrong)
    assert not len(doubtful_rows(fit_stars(ccd, listed, psf=FORCED["psf"])))


def test_one_row_beside_its_star_gets_only_a_flag(ccd, stars):
    listed, brightest = stars["x", "y"], stars["true"].argmax()
    listed["y"][brightest] += 1.2
    assert doubtful_rows(fit_stars(ccd, listed, **FORCED)).tolist() == [brightest]


def test_positions_that_were_rounded(ccd, stars):
    with pytest.warns(AcscteWarning, match="in different directions"):
        fit = fit_stars(ccd, Table({axis: np.rint(stars[axis]) for axis in "xy"}), **FORCED)
    assert len(doubtful_rows(fit)) == len(stars)
    assert "doubtful" in fit["quality"]
    assert "star" not in fit["quality"]


def test_a_list_of_another_field(ccd, stars):
    with pytest.warns(AcscteWarning, match="No listed star is on"):
        fit_stars(ccd, Table({"ra": stars["ra"] + 1, "dec": stars["dec"]}), **FORCED)


@pytest.mark.parametrize(("wrong", "used"), [("y", "ra and dec"), ("dec", "x and y")])
def test_of_pixels_and_sky_that_disagree_the_stars_choose(ccd, stars, wrong, used):
    stars[wrong] = np.roll(stars[wrong], 1)
    with pytest.warns(AcscteWarning, match=f"The stars lie at {used}"):
        assert share(fit_stars(ccd, stars, **FORCED)) == pytest.approx(1, abs=0.02)
    stars["x"], stars["ra"] = 48 - stars["x"], stars["ra"] + 1
    with pytest.raises(AcscteError, match="do not show which are right"):
        fit_stars(ccd, stars, **FORCED)


def test_single_rows_whose_pixels_and_sky_disagree(ccd, stars):
    stars["dec"][4] += 1e-4
    stars["x"][5] = np.nan
    with pytest.warns(AcscteWarning, match="In 1 of the list's rows, first in row 5"):
        fit = fit_stars(ccd, stars, **FORCED)
    assert np.flatnonzero(fit["flags"] > 1).tolist() == [4]
    assert fit["flux_fit"][5].value == pytest.approx(stars["true"][5], rel=0.12)


def test_proper_motions_are_applied(ccd, stars):
    listed, mas = stars["ra", "dec", "true"], 1 / 3.6e6
    listed["pmra"], listed["pmdec"] = -20.0, 12.0
    listed["ra"] -= 4 * listed["pmra"] * mas / np.cos(np.radians(listed["dec"]))
    listed["dec"] -= 4 * listed["pmdec"] * mas
    listed["pmra"][0] = np.nan
    fit = fit_stars(ccd, read_star_list(listed, epoch=2016), **FORCED)
    assert_allclose([fit["x_fit"][1:], fit["y_fit"][1:]], [stars[n][1:] for n in "xy"], atol=0.01)
    assert np.flatnonzero(fit["flags"] & DOUBTFUL).tolist() == [0]
    with pytest.warns(AcscteWarning) as caught:
        fit_stars(ccd, listed, **FORCED)
    assert "has no epoch" in str(caught[0].message)


def test_ds9s_physical_pixels_count_from_the_chips_corner(ccd, stars):
    part = stars[stars["y"] > 1010]
    lines = [f"circle({x + 1},{y + 1},3)" for x, y in part["x", "y"]]
    Path("a.reg").write_text("\n".join(["physical", *lines]))
    assert_allclose(fit_stars(ccd[1000:], "a.reg", **FORCED)["y_fit"], part["y"] - 1000)


def test_hst1pass_stacks_uvis_chips_at_2048_rows():
    field = make_field(columns=32, stars=30, galaxies=0, rates=(100, 200))
    made = simulate_exposure(field, columns=32, model="uvis", date="2015-01-01")
    true = made.truth[(made.truth["kind"] == "star") & (abs(made.truth["y"] - 1024) < 1000)]
    lines = [f"{x + 1} {y + 1 + 2048 * (chip == 1)}" for x, y, chip in true["x", "y", "chip"]]
    Path("a.xy").write_text("\n".join(["#..x.. ..y..", *lines]))
    fit = fit_stars(made.exposure, "a.xy", **FORCED)
    assert_allclose([fit["chip"], fit["y_fit"]], [true["chip"], true["y"]])


@given(st.integers(0, 1000), st.sampled_from([3, 30, 300, 3000]), st.sampled_from([30, 3000]))
def test_chance_makes_no_match_and_stars_do(seed, rows, count):
    random, shape = np.random.default_rng(seed), (1000, 1000)
    listed, sources = (random.uniform(0, 1000, (each, 2)) for each in (rows, count))
    assert matching_offset(listed, sources, shape) is None
    moved = listed[:300] + random.normal([2, -1], 0.1, listed[:300].shape)
    match = matching_offset(listed, np.vstack([sources, moved]), shape)
    assert_allclose(match.offset, [2, -1], atol=0.25)


def test_two_rows_of_the_other_chip_are_flagged(made, stars):
    other = made.truth[(made.truth["kind"] == "star") & (made.truth["chip"] == 1)]
    other = other[(abs(other["x"] - 24) < 20) & (abs(other["y"] - 1024) < 1000)][:2]
    listed = Table({axis: np.r_[stars[axis], other[axis]] for axis in "xy"})
    with pytest.warns(AcscteWarning, match="some of its stars are on chip 1"):
        fit = fit_stars(made.exposure, listed, **FORCED)
    assert np.flatnonzero(fit["flags"] & DOUBTFUL).tolist() == [len(stars), len(stars) + 1]


@given(count=st.integers(12, 400), seed=st.integers(0, 99))
def test_a_right_list_has_an_offset_however_sparse_the_field(count, seed):
    random = np.random.default_rng(seed)
    places, unrelated = random.uniform(0, 2000, (2, count, 2))
    seen = places + random.normal((3, -7), 0.05, places.shape)
    assert_allclose(voted_offset(places, seen, 30), (3, -7), atol=0.1)
    assert voted_offset(places, unrelated, 30) is None


@pytest.mark.parametrize("is_fixed", [True, False])
@pytest.mark.parametrize("apart", [0.16, 0.5, 1.0])
def test_rows_that_nearly_repeat_do_not_pass_for_good_fits(ccd, stars, apart, is_fixed):
    listed = stars["x", "y"][[0, 1, 2, 0]]
    listed["x"][0] -= apart / 2
    listed["x"][3] += apart / 2
    fit = fit_stars(ccd, listed, psf=built_in_psf(), fixed_positions=is_fixed)
    assert doubtful_rows(fit).tolist() == [0, 3]
    assert (fit["quality"] == "star").tolist() == [False, True, True, False]


def test_one_grid_on_both_chips_is_on_no_wrong_chip():
    rows = np.arange(100.0, 2000, 100)
    field = make_field(columns=32, stars=2 * len(rows), galaxies=0, rates=(50, 50))
    field["x"], field["y"] = 16.0, np.r_[rows, rows + 2098]
    field["rate"][: len(rows) // 2] *= 0
    made = simulate_exposure(field, columns=32, date="2020-01-01", cosmic_rays=0)
    listed = Table({"chip": np.repeat([2, 1], len(rows)), "x": field["x"], "y": np.r_[rows, rows]})
    assert not (fit_stars(made.exposure, listed, **FORCED)["flags"] & DOUBTFUL).any()
