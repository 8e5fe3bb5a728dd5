"""Star lists as programs and people write them."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from acscte import AcscteError, read_star_list

STARS = Table({"chip": [2, 1], "x": [10.5, 30], "y": [20, 40.25]})


def rows(stars, names=("chip", "x", "y")):
    return stars[names].as_array().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "chip,x,y\n2,10.5,20\n1,30,40.25\n",
        "\ufeffChip; X; Y\r\n2;10.5;20\r\n;;\r\n1;30;40.25\r\n",
        "# mine\nchip x y name\n2 10.5 20 a\n\n1   30  40.25 b",
        "chip\tx\ty\n2\t10.5\t20\n1\t30\t40.25\n",
        "# chip x y\n2 1.05e+01 20\n1 30 40.25\n",
        "chip,x,y\n2,10.5,20\n2,,7\n1,30,40.25\n",
    ],
)
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_lists_as_people_save_them(text, packed):
    Path("stars").write_bytes(packed(text.encode()))
    assert rows(read_star_list("stars")) == rows(STARS)


@pytest.mark.parametrize(
    "kind", ["fits", "votable", "ascii.ecsv", "ascii.ipac", "ascii.rst", "ascii.fixed_width"]
)
def test_astropys_formats_are_known_by_their_content(kind):
    STARS.write("stars.dat", format=kind)
    assert rows(read_star_list("stars.dat")) == rows(STARS)


# Each has a star on the centre of pixel (10, 20), counted from 0, and one not measured.
PROGRAMS = {
    "SExtractor": "#   1 X_IMAGE  Along x [pixel]\n#   2 Y_IMAGE  Along y [pixel]\n"
    "#   3 MAG_AUTO Kron [mag]\n11.0 21.0 -9.0\n5.0 5.0 99.0\n",
    "hst1pass": "#....x.... ....y.... ...m...\n11.000 21.000 -9.000\n5.000 5.000 99.000\n",
    "DOLPHOT": "".join(
        f"1 1 {place} 1.0 50.0 0.01 0.02 90 0.0 1 4000.0 20.0 40.0 0.1 {mag} 99.999\n"
        for place, mag in (("10.50 20.50", "-9.000"), ("5.00 5.00", "99.999"))
    ),
    "photutils": f"x_fit,y_fit,flux_fit\n10,20,{10**3.6}\n5,5,-3\n",
}


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_programs_origin_and_mark_for_not_measured(program):
    Path("stars").write_text(PROGRAMS[program])
    stars = read_star_list("stars")
    assert rows(stars, ("x", "y", "mag"))[0] == pytest.approx((10, 20, -9))
    assert np.isnan(stars["mag"][1])


def test_the_samples_of_one_field_agree(data):
    lists = {path.stem: read_star_list(path) for path in (data / "star-lists").iterdir()}
    known = lists["sextractor"]
    for name in ("dolphot", "hst1pass", "daostarfinder"):
        offsets = [known[axis][:, None] - lists[name][axis] for axis in "xy"]
        # A wrong origin would put every star 0.7 pixels off, or more.
        assert (np.hypot(*offsets) < 0.15).sum() >= 3, name
    for name in ("gaia", "skycoord"):
        offsets = [known[axis][:, None] - lists[name][axis] for axis in ("ra", "dec")]
        assert np.median(np.hypot(*offsets).min(axis=1)) < 1e-6, name


@pytest.mark.parametrize(
    "source",
    [
        "RAJ2000;DEJ2000\nh:m:s;d:m:s\n-------;------\n01 30 00.0;-00 30 00\n",
        "ra dec\n1:30:00 -0:30:00\n",
        "RA_ICRS,DE_ICRS\n22.5,-0.5\n",
        SkyCoord(22.5, -0.5, unit="deg").galactic,
    ],
)
def test_sky_coordinates(source):
    if isinstance(source, str):
        Path("stars").write_text(source)
        source = "stars"
    assert_allclose(rows(read_star_list(source), ("ra", "dec")), [(22.5, -0.5)])


def test_reading_a_list_twice_changes_nothing():
    once = read_star_list(Table({"X_IMAGE": [3.0], "Y_IMAGE": [4.0], "MAG_AUTO": [-8.0]}))
    assert_array_equal(read_star_list(once).as_array(), once.as_array())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3 4\n", "columns are col1, col2.*--columns"),
        ("a,b\n1,2\n", "columns are a, b"),
        ("chip;x;y\n2;10,5;3\n", "Row 1 has x = '10,5'"),
        ("chip,x,y\n2,,2\n", "None of its rows"),
        ("ra,dec\n1:2:3,north h\n", "no angle"),
        ("", "header line"),
    ],
)
def test_a_bad_list_is_named(text, message):
    Path("stars.txt").write_text(text)
    with pytest.raises(AcscteError, match=f"stars.txt cannot be used.*{message}"):
        read_star_list("stars.txt")


def test_an_unknown_unit_is_named():
    with pytest.raises(AcscteError, match="unit 'degrees'"):
        read_star_list(Table({"ra": [1.0], "dec": [2.0]}, units={"ra": "degrees"}))


@given(st.text('xyradec0123 ,;:#\t\n."-', max_size=40))
def test_any_text_is_read_or_refused_by_name(text):
    Path("stars").write_text(f"x,y,ra,dec\n{text}")
    try:
        outcome = np.isfinite(rows(read_star_list("stars"), ("x", "y"))).all()
    except AcscteError as error:
        outcome = str(error).startswith("stars cannot be used")
    assert outcome
