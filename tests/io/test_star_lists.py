"""Star lists as programs and people write them."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.io.registry import get_formats
from astropy.table import MaskedColumn, Table
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from photutils.aperture import ApertureStats, CircularAperture, aperture_photometry
from photutils.detection import DAOStarFinder, IRAFStarFinder, find_peaks
from photutils.psf import CircularGaussianPRF, PSFPhotometry
from photutils.segmentation import SourceCatalog, detect_sources

from acscte import AcscteError, AcscteWarning, read_star_list
from acscte._core import checks
from acscte._core.table_output import write_table

STARS = Table({"chip": [2, 1], "x": [10.5, 30], "y": [20, 40.25]})


def rows(stars, names=("chip", "x", "y")):
    return stars[names].as_array().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "chip,x,y\n2,10.5,20\n1,30,40.25\n",
        "\ufeffChip; X; Y\r\n2;10.5;20\r\n1;30;40.25\r\n;;\r\n",
        "# mine\nchip x y name\n2 10.5 20 a\n\n1   30  40.25 b",
        "chip\tx\ty\n2\t10.5\t20\n1\t30\t40.25\n",
        "# chip x y\n2 1.05e+01 20\n1 30 40.25\n",
        "My stars,,\n,,\nCCDCHIP,X [pix],Y (pixels)\n2,10.5,20,\n1,30,40.25,\n",
        "Stars of the field\nchip x y\n- pix pix\n2 1.05D+01 20  # bright\n1 30 40.25\n",
        'name,chip,x,y\n"two\n\nlines, 7",2,10.5,20\n3" away,1,30,40.25\n',
        'name,chip,x,y\n"M 31; a, b",2,10.5,20\ne,1,30,40.25\n',
        'chip,x,y,note\n2,10.5,20,"two\nlines"\n1,30,40.25,"a; b\nc"\n',
        '"# a title, with a comma",,,\nname,chip,x,y\n"#1",2,10.5,20\n# 2,1,5,5\n"#3",1,30,40.25\n',
        "#,chip,x,y\n1,2,10.5,20\n2,1,30,40.25\n",
        "# chip x y\n# made by me\n2 10.5 20\n1 30 40.25\n",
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
        "RA (hours),Dec (degrees)\n1.5,-0.5\n",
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


def test_decimal_degrees_among_sexagesimal_hours():
    stars = read_star_list(Table({"ra": ["10:00:24.0", "150.1"], "dec": ["02:12:00", "2.2"]}))
    assert_allclose(rows(stars, ("ra", "dec")), [(150.1, 2.2)] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3 4\n", "columns are col1, col2.*--columns"),
        ("a,b\n1,2\n", "columns are a, b"),
        ("chip;x;y\n2;10,5;3\n", "Row 1 has x = '10,5'"),
        ("chip,x,y\n2,,2\n", "None of its rows"),
        ("ra,dec\n1:2:3,north h\n", "no angle"),
        ("ra,dec\n1:2:3,4\n10.5,4\n", "Row 2 has ra = '10.5'.*hours or degrees"),
        ("ra,dec\n1,2\n3,95\n", "Row 2 has dec = '95.0'"),
        ("x,y\n1,abc\n3,4\n", "Row 1 has y = 'abc'"),
        ("x,y\n1,2\n3,5,4,5\n", "Row 2 has 4 cells"),
        ("name x y\na 1 2\nNGC 104 3 4\nb 5 6\n", "Row 2 has 4 cells"),
        ("x y mag\n1 2 3\n4 5\n6 7 8\n", "Row 2 has 2 cells"),
        ('name,x,y\n"a,1,2\nb,3,4\n', "quote is never closed"),
        ("x,y,x\n1,2,3\n", "two columns named 'x'"),
        ("x,y,X\n1,2,3\n", "both x and X"),
        ("image\ncircle(1,2,3)\npanda(1,2,0,360,4,1,2,1)\n", "region cannot be read"),
        ("", "header line"),
    ],
)
def test_a_bad_list_is_named(text, message):
    Path("stars.txt").write_text(text)
    with pytest.raises(AcscteError, match=f"stars.txt cannot be used.*{message}"):
        read_star_list("stars.txt")


@pytest.mark.parametrize(
    ("names", "unit"), [(("ra", "dec"), "furlong"), (("ra", "dec"), "pix"), (("x", "y"), "arcsec")]
)
def test_a_unit_that_cannot_be_converted_is_named(names, unit):
    with pytest.raises(AcscteError, match=f"Its {names[0]} has the unit '{unit}'"):
        read_star_list(Table([[1.0], [2.0]], names=names, units={names[0]: unit}))


def test_no_row_is_dropped_and_no_empty_cell_is_zero():
    Path("stars.csv").write_text("id,x,y,mag\n007,1,2,\n08,,5,-9\n,,,\n1.10,null,--,0\n")
    stars = read_star_list("stars.csv")
    assert stars["id"].tolist() == ["007", "08", None, "1.10"]
    assert_array_equal(stars["x"], [1, np.nan, np.nan, np.nan])
    assert_array_equal(stars["mag"], [np.nan, -9, np.nan, 0])


def test_a_column_that_was_converted_is_kept_as_it_was():
    stars = read_star_list(Table({"x": [11], "y": [21], "ra": [5], "dec": [6]}), origin=1)
    assert (stars["x"][0], stars["x_input"][0]) == (10, 11)
    chosen = read_star_list(stars, columns={"x": "x", "y": "y"})
    assert "ra" not in read_star_list(chosen).colnames


def test_every_kind_of_column_of_hst1pass():
    Path("stars").write_text(
        "#  ARG0000: hst1pass\n#  (01)  (02)\n"
        "#...x... ...y... ...X... ...Y... k K. ...N.... ...3... ...m... ...x...\n#\n"
        "  11.100  21.400  11.000  21.000 1 K1 N0000001 -9.1000 ******* 11.100\n#\n"
    )
    (star,) = read_star_list("stars")
    assert (star["x"], star["y"], star["N"], star["3"]) == (10, 20, "N0000001", -9.1)
    assert np.isnan(star["mag"])


@pytest.mark.parametrize("kind", ["ascii.csv", "ascii.ecsv", "fits"])
def test_the_tables_of_photutils(kind):
    y, x = np.indices((40, 40))
    psf = CircularGaussianPRF(flux=1000, x_0=10, y_0=20, fwhm=2)
    image, wcs = psf(x, y), WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [1e-5] * 2, [5, 6]
    tables = [
        DAOStarFinder(5, 2)(image),
        IRAFStarFinder(5, 2)(image),
        find_peaks(image, 5, wcs=wcs),
        aperture_photometry(image, [CircularAperture((10, 20), r) for r in (3, 5)], wcs=wcs),
        ApertureStats(image, CircularAperture((10, 20), 4), wcs=wcs).to_table(),
        SourceCatalog(image, detect_sources(image, 5, 3), wcs=wcs).to_table(),
        PSFPhotometry(psf, 5)(image, init_params=Table({"x": [10.2], "y": [20], "flux": [900]})),
    ]
    for table in tables:
        table.meta.clear()
        with warnings.catch_warnings(action="ignore"):
            table.write("stars", format=kind, overwrite=True)
        for source in (table, "stars"):
            assert rows(read_star_list(source), ("x", "y")) == [pytest.approx((10, 20), abs=0.01)]


@pytest.mark.parametrize(
    ("system", "shape", "names", "place"),
    [
        ("image", "circle(11,21,3)", ("x", "y"), (10, 20)),
        ("physical", "point(11,21)", ("x", "y"), (10, 20)),
        ("icrs", 'box(1:30:00,-0:30:00,2",2",0)', ("ra", "dec"), (22.5, -0.5)),
        ("galactic", 'circle(0,90,1")', ("ra", "dec"), (192.85948, 27.12825)),
    ],
)
def test_ds9_regions(system, shape, names, place):
    lines = ["# Region file format: DS9 version 4.1", "global color=green", system]
    Path("a.reg").write_text("\n".join([*lines, f"{shape} # text={{SN 1}}", "line(1,2,3,4)"]))
    stars = read_star_list("a.reg")
    assert_allclose(rows(stars, names), [place, (np.nan, np.nan)], atol=1e-4)
    assert stars["name"][0] == "SN 1"


def test_proper_motions_in_any_unit():
    moving = SkyCoord(
        ra=[1] * u.deg,
        dec=[2] * u.deg,
        pm_ra_cosdec=[0.003] * u.arcsec / u.yr,
        pm_dec=[4] * u.mas / u.yr,
        obstime="J2016",
    )
    vizier = Table({"RA_ICRS": [1], "DE_ICRS": [2], "pmRA (arcsec/yr)": [0.003], "pmDE": [4]})
    for stars in (read_star_list(moving), read_star_list(vizier, epoch=2016)):
        assert_allclose(rows(stars, ("pmra", "pmdec", "epoch")), [(3, 4, 2016)])
    with pytest.raises(AcscteError, match="Row 1 has the epoch 57388"):
        read_star_list(vizier, epoch=57388)


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_TABLE_BYTES", "too large"), ("MAX_ROWS", "the limit is 1,000")]
)
def test_the_limits_hold_for_packed_files_too(packed, limit, message, monkeypatch):
    monkeypatch.setattr(checks, limit, 1000)
    Path("stars").write_bytes(packed(b"x,y\n" + b"1,2\n" * 2000))
    with pytest.raises(AcscteError, match=message):
        read_star_list("stars")


TEXT_FORMATS = sorted(
    name for name in get_formats(Table, "Write")["Format"] if name.startswith("ascii")
)
NAMES = st.from_regex(r"[A-Za-z0-9][A-Za-z0-9 _.,;:+-]{0,8}[A-Za-z0-9]", fullmatch=True)
CELLS = st.none() | st.floats(-5000, 5000).map(lambda value: round(value, 3))


@pytest.mark.parametrize("kind", [*TEXT_FORMATS, "votable"])
@given(st.lists(st.tuples(NAMES, CELLS, CELLS), max_size=5), st.booleans())
def test_whatever_astropy_writes_comes_back(kind, stars, has_units):
    names, *places = map(list, zip(*stars, ("last", 1.5, 2.5), strict=True))
    if kind == "ascii.qdp":  # It has no quotes.
        names = [name.replace(" ", "_") for name in names]
    places = np.array(places, float)
    table = Table([names, *np.ma.masked_invalid(places)], names=("name", "x", "y"))
    table["x"].unit = table["y"].unit = "pix" if has_units else None
    with warnings.catch_warnings(action="ignore"):
        table.write("stars", format=kind, overwrite=True)
    has_names = "no_header" not in kind
    found = read_star_list("stars", columns=None if has_names else {"x": "col2", "y": "col3"})
    assert_allclose([found["x"], found["y"]], places, atol=1e-9)
    assert found["name" if has_names else "col1"].tolist() == names


@given(st.text('xyradec0123 ,;:#\t\n."-', max_size=40))
def test_any_text_is_read_or_refused_by_name(text):
    Path("stars").write_text(f"x,y,ra,dec\n{text}")
    try:
        outcome = len(read_star_list("stars")) <= len(text.split("\n"))
    except AcscteError as error:
        outcome = str(error).startswith("stars cannot be used")
    assert outcome


def from_text(text, **options):
    Path("stars.csv").write_text(text)
    return read_star_list("stars.csv", **options)


def test_a_name_that_looks_like_a_comment_is_not_dropped_in_silence():
    with pytest.warns(AcscteWarning, match="'#12,3,4'. If they are rows"):
        assert len(from_text("id,x,y\na,1,2\n#12,3,4\n")) == 1


@pytest.mark.parametrize(
    "names",
    ["PM_RA,PM_DE", "pmra_cosdec,pmdec", "pmRAcosDec,pmDec", "pmRA*,pmDE", "mu_alpha,mu_delta"],
)
def test_proper_motions_under_their_usual_names(names):
    stars = from_text(f"ra,dec,epoch,{names}\n10,20,J2016.0,3,4\n")
    assert rows(stars, ("pmra", "pmdec", "epoch")) == [(3, 4, 2016)]


def test_the_motion_with_its_cosine_is_preferred():
    assert from_text("ra,dec,pm_ra,pm_ra_cosdec,pm_dec\n10,60,6,3,4\n")["pmra"][0] == 3


@pytest.mark.parametrize(("names", "epoch"), [("pmra,north", None), ("east,north", 2016)])
def test_motions_that_are_expected_and_not_found(names, epoch):
    with pytest.warns(AcscteWarning, match="No proper motions are applied"):
        from_text(f"ra,dec,{names}\n10,20,3,4\n", epoch=epoch)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("RA (B1950),Dec (B1950)\n10,20", "unit 'B1950', which is unknown"),
        ("x (1-based),y (1-based)\n10,20", "unit '1-based', which is unknown"),
        ("ra,dec,pmra ('/yr),pmdec ('/yr)\n10,20,1,1", "which is unknown"),
        ("RA (deg),Dec (deg)\n10:30:00,20:00:00", "looks like hours"),
    ],
)
def test_what_stands_in_brackets_is_never_ignored(text, message):
    with pytest.raises(AcscteError, match=message):
        from_text(text)


@pytest.mark.parametrize(
    "text",
    [
        "RA (J2000),Dec (J2000)\n157.5,20",
        "RA (ICRS deg),Dec (ICRS deg)\n157.5,20",
        "RA (hh:mm:ss),Dec (dd:mm:ss)\n10:30:00,20:00:00",
        "RA (deg),Dec (deg)\n157d30m,20:00:00",
    ],
)
def test_brackets_that_change_nothing(text):
    assert_allclose(rows(from_text(text), ("ra", "dec")), [(157.5, 20)])


def write_tables(*tables):
    fits.HDUList([fits.PrimaryHDU(), *map(fits.table_to_hdu, tables)]).writeto("stars.fits")


@pytest.mark.parametrize("is_ldac", [False, True])
def test_a_fits_table_for_each_chip_keeps_every_row(is_ldac):
    header = [Table({"Field Header Card": ["END"]}, meta={"EXTNAME": "LDAC_IMHEAD"})] * is_ldac
    write_tables(*header, STARS["x", "y"], *header, STARS["x", "y"][:1])
    stars = read_star_list("stars.fits")
    assert rows(stars, ("extension", "x")) == [(1, 10.5), (1, 30), (2, 10.5)]


def test_a_fits_table_that_is_left_out_is_warned_of():
    write_tables(STARS, Table({"ra": [1.0], "dec": [2.0]}))
    with pytest.warns(AcscteWarning, match="tables with different columns"):
        assert rows(read_star_list("stars.fits")) == rows(STARS)


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("notes", [("cepheid", '"', '"', "a"), ('"odd', "b", 'c"', "d")])
def test_stray_quotes_swallow_no_row(delimiter, notes):
    lines = ["id,x,y,note", *(f"S{n},{n}.5,20,{note}" for n, note in enumerate(notes))]
    Path("stars").write_text("\n".join(lines).replace(",", delimiter))
    with pytest.raises(AcscteError, match="would take in the next row"):
        read_star_list("stars")


def test_grades_of_stars_stay_text():
    Path("stars").write_text("x,y,grade,mag\n1,2,*,****\n3,4,***,****\n")
    stars = read_star_list("stars")
    assert stars["grade"].tolist() == ["*", "***"]
    assert np.isnan(stars["mag"]).all()


def test_proper_motions_under_other_names_are_read_or_warned_of():
    sky = {"ra": [1.0], "dec": [2.0], "ref_epoch": [2016.0]}
    stars = read_star_list(Table(sky | {"pmra_masyr": [3.0], "pm_dec_mas_per_yr": [4.0]}))
    assert rows(stars, ("pmra", "pmdec")) == [(3, 4)]
    with pytest.warns(AcscteWarning, match="No proper motions are applied"):
        read_star_list(Table(sky | {"pm_east": [3.0], "pm_north": [4.0]}))


def test_an_empty_truth_value_is_not_written_as_true():
    table = Table({"member": MaskedColumn([True, False, False], mask=[False, False, True])})
    write_table(table, Path("out.fits"), overwrite=False)
    assert Table.read("out.fits")["member"].tolist() == [1, 0, None]
