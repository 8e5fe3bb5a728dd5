"""A wide chip is measured in regions, which must not show in the results."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from fields import FAR, drawn, lattice, read_out, values
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from acscte import AcscteWarning, Readout
from acscte.detector import cropped_readouts
from acscte.observation import _regions, observe
from acscte.photometry import _survey, fit_stars
from acscte.psf import PsfMap, built_in_psf
from acscte.sources import search_chip, stamps
from acscte.sources._lists import nearby

SHAPE = (150, 384)
X, Y = lattice(SHAPE, 26)
# Some stars lie right on the borders of the regions, and some have a neighbour across one.
X = np.r_[X, [127.5, 127.49, 255.5, 254.0, 257.0]]
Y = np.r_[Y, [26, 52, 26, 78, 79]]
FLUX = np.random.default_rng(0).permutation(np.geomspace(1000, 30000, len(X)))
PSF = {"psf": built_in_psf(), **FAR}


@pytest.fixture(scope="module")
def ccd():
    return read_out(50 + drawn(built_in_psf(), SHAPE, X, Y, FLUX))


@pytest.fixture
def _narrow(monkeypatch):
    monkeypatch.setattr(_regions, "_WIDTH", 128)


def test_the_regions_give_the_fit_of_the_whole_chip_for_any_threads(ccd, monkeypatch):
    stars = Table({"x": X, "y": Y})
    whole = fit_stars(ccd, stars, **PSF)
    monkeypatch.setattr(_regions, "_WIDTH", 128)
    one, three = (fit_stars(ccd, stars, threads=threads, **PSF) for threads in (1, 3))
    for name, error in {"flux_fit": "flux_err", "x_fit": "x_err", "y_fit": "y_err"}.items():
        assert_array_equal(one[name], three[name])
        difference = values(one, name) - values(whole, name)
        assert 0 < np.abs(difference / values(whole, error)).max() < 0.3


@pytest.mark.usefixtures("_narrow")
def test_each_star_is_found_once(ccd):
    found = search_chip(observe(ccd, "", FAR).first, PsfMap.round(SHAPE))
    distances = np.hypot(X[:, None] - found["x"], Y[:, None] - found["y"])
    assert (distances < 1).sum(axis=1).tolist() == [1] * len(X)


@pytest.mark.usefixtures("_narrow")
def test_a_region_without_pixels_leaves_the_others_alone(ccd):
    spoilt = ccd.copy()
    spoilt.data[:, 200:] = np.nan
    table = fit_stars(spoilt, Table({"x": X, "y": Y}), **PSF)
    assert set(table["quality"][X > 205]) == {"unmeasured"}
    assert_allclose(values(table, "flux_fit")[X < 190], FLUX[X < 190], rtol=0.03, atol=250)


def test_a_lone_star_is_shielded_by_the_rows_before_it():
    shape, x = (700, 200), [100.0, 100.0]
    ccd = read_out(10 + drawn(built_in_psf(), shape, x, [560, 600], [60000, 1000]))
    alone = fit_stars(ccd, Table({"x": [100.0], "y": [600.0]}), **PSF)
    # The row in the corner has the whole chip read out.
    far_apart = fit_stars(ccd, Table({"x": [100.0, 9], "y": [600.0, 9]}), **PSF)
    assert abs(alone["flux_fit"][0] - far_apart["flux_fit"][0]) < 0.2 * alone["flux_err"][0]
    assert alone["lost_fraction"][0] == pytest.approx(far_apart["lost_fraction"][0], abs=0.01)


def test_only_a_list_that_is_mostly_on_stars_spares_the_search_of_the_chip(ccd, monkeypatch):
    searches = []

    def noted(chip, psf, host=None, near=None, **more):
        searches.append("whole" if near is None else "near")
        return search_chip(chip, psf, host, near, **more)

    for module in (_survey, nearby):
        monkeypatch.setattr(module, "search_chip", noted)
    x, y = X[7:35:7], Y[7:35:7]
    fit_stars(ccd, Table({"x": [*x, 78], "y": [*y, 104]}), **PSF)
    assert searches == ["near"]
    with pytest.warns(AcscteWarning, match="x and y are swapped"):
        fit_stars(ccd, Table({"x": y, "y": x}), **PSF)
    assert searches[-1] == "whole"


def test_no_row_of_a_misplaced_short_list_is_in_the_clean_sample(ccd):
    x, y = X[7:35:7], Y[7:35:7]
    options = {"fixed_positions": True, **PSF}
    assert set(fit_stars(ccd, Table({"x": x, "y": y}), **options)["quality"]) == {"star"}
    with pytest.warns(AcscteWarning, match="pixels from the listed positions"):
        table = fit_stars(ccd, Table({"x": x + 0.6, "y": y}), **options)
    assert "star" not in table["quality"]


def test_one_row_of_a_short_list_is_still_seen_to_be_on_the_other_chip():
    x, y = np.array([[30.0, 70, 110, 150, 190], [30, 60, 90, 45, 75]])
    on_chips = {1: slice(4), 2: slice(4, None)}
    light = {n: 50 + drawn(built_in_psf(), SHAPE, x[k], y[k], 9000) for n, k in on_chips.items()}
    chips = {number: read_out(each, CCDCHIP=number) for number, each in light.items()}
    readouts = [replace(FAR["readout"], chip=number) for number in chips]
    with pytest.warns(AcscteWarning, match="some of its stars are on chip 2"):
        fit_stars(chips, Table({"chip": [1] * 5, "x": x, "y": y}), **PSF | {"readout": readouts})


def spans(size):
    ends = st.lists(st.integers(0, size), min_size=2, max_size=2, unique=True)
    return ends.map(lambda each: slice(*sorted(each)))


@given(spans(12), spans(20))
def test_a_cropped_readout_keeps_the_transfers_of_each_pixel(rows, columns):
    readouts = [
        Readout(section="[2:9,1:11]", parallel_offset=7, serial_offset=24),
        Readout(section="[12:20,3:12]", register="top", amplifier="right"),
    ]
    shape = np.zeros((12, 20))[rows, columns].shape
    cropped = cropped_readouts(readouts, (12, 20), rows, columns)
    for direction in ("parallel", "serial"):
        whole = np.nansum([each.transfers((12, 20), direction) for each in readouts], axis=0)
        part = sum(np.nan_to_num(each.transfers(shape, direction)) for each in cropped)
        assert_array_equal(part, whole[rows, columns])


@given(st.integers(-4, 12), st.integers(-4, 9), st.integers(0, 4))
def test_a_stamp_has_the_image_and_nan_beyond_it(x, y, radius):
    image = np.arange(54.0).reshape(6, 9)
    padded = np.pad(image, 10, constant_values=np.nan)
    expected = padded[y + 10 - radius : y + 11 + radius, x + 10 - radius : x + 11 + radius]
    assert_array_equal(stamps(image, [x], [y], radius)[0], expected)
