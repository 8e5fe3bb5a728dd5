"""The catalogues, limits and defaults of the predicted losses."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from helpers import command
from numpy.testing import assert_allclose

from acscte import AcscteError, AcscteWarning
from acscte.photometry import predict_losses

STAR = {"flux": 200, "sky": 20, "date": "2011-01-01"}


@pytest.mark.parametrize("suffix", ["ecsv", "csv", "fits"])
def test_a_catalogue_keeps_its_rows_and_columns(suffix, capsys):
    Path("in.csv").write_text(
        "Name;FLUX [e-];Sky (e-/pix);transfers;Date;loss\n"
        "007;200;30;1500;2020-01-01;a\n"
        "b;200;;1500;2020-01-01;b\n"
        "c;200;30;;58849;c\n"
        "d;-5;30;1500;;d\n"
        "e;200;30;1500;58849;e\n"
    )
    assert command("losses", "--catalogue", "in.csv", "-o", f"out.{suffix}") == 0
    assert "In row 2, the sky is missing." in capsys.readouterr().err
    table = Table.read(f"out.{suffix}")
    (whole,) = predict_losses(200, sky=30, transfers=1500, date="2020-01-01")["loss"].value
    assert_allclose(np.ma.filled(table["loss"].data, np.nan), [whole, *[np.nan] * 3, whole])
    assert table["flags"].tolist() == [0, 512, 512, 512, 0]
    assert (table["Name"][0], table["loss_input"][4]) == ("007", "e")


def test_a_catalogue_in_a_grid_and_with_its_own_names():
    Path("in.csv").write_text("star,f,sky\na,200,1\nb,2000,1\n")
    flags = ("--columns", "flux=f", "--sky", 10, 50, "--date", "2020-01-01")
    assert command("losses", "--catalogue", "in.csv", *flags) == 0
    table = Table.read("losses.ecsv")
    assert table["star", "flux", "sky", "sky_input"].as_array().tolist() == [
        ("a", 200, 10, 1),
        ("b", 2000, 10, 1),
        ("a", 200, 50, 1),
        ("b", 2000, 50, 1),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flux,sky,date\n200,30,2020-01-01\n200,much,2020-01-01\n", "Row 2 has sky = 'much'"),
        ("flux,sky,date\n200,30,01/02/2020\n", "Row 1 has date = '01/02/2020'"),
        ("flux (Jy),sky,date\n200,30,58849\n", "Its flux (Jy) has the unit 'Jy'"),
        ("a,b\n1,2\n", "It has no rows with any of flux"),
    ],
)
def test_a_bad_catalogue_is_named(text, message, capsys):
    Path("in.csv").write_text(text)
    assert command("losses", "--catalogue", "in.csv") == 2
    assert f"in.csv cannot be used. {message}" in capsys.readouterr().err


@pytest.mark.parametrize(
    "sky",
    [
        MaskedColumn([20, 0], mask=[0, 1]),
        Masked([20, 0] * u.electron / u.pix, [0, 1]),
        [20, np.nan],
    ],
)
def test_an_empty_cell_is_never_zero(sky):
    with pytest.warns(AcscteWarning, match="In row 2, the sky is missing"):
        table = predict_losses(**STAR | {"sky": sky})
    assert isinstance(table, QTable)
    assert np.isnan(table["loss"]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("changes", "message", "flag"),
    [
        ({"date": "2100-01-01"}, "years in the future", 0),
        ({"transfers": 4000}, "over the 2048 rows of ACS/WFC", 2),
        ({"transfers": 2000, "model": "stis"}, "over the 1024 rows of STIS", 2),
        ({"serial_transfers": 5000}, "over the 4096 columns", 2),
        ({"sky": 9e4}, "over the full well", 4096),
        ({"flux": 1e6}, "over the full well", 4096),
    ],
)
def test_what_the_chip_does_not_allow_is_warned_of(changes, message, flag):
    with pytest.warns(AcscteWarning, match=message):
        assert predict_losses(**STAR | changes)["flags"][0] == flag


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sky": 1e9}, "Sky is over the limit of 1,000,000 e-"),
        ({"flux": 1e9}, "Flux is over the limit of 10,000,000 e-"),
        ({"flux": 0}, "Flux is under the limit of 1 e-"),
        ({"serial_transfers": 1e5}, "over the limit of 20,000"),
        ({"date": "1900-01-01"}, "must be from 1968-05-24"),
        ({"date": 2020.5}, "A number counts as an MJD"),
        ({"date": 2459000.5}, "For a Julian date"),
        ({"date": "2005-01-01", "model": "uvis"}, "when the model 'uvis' starts"),
        ({"strength": "auto"}, "no exposure on which to measure"),
        ({"flux": np.ones((2000, 1)), "sky": np.ones(2000)}, "4,000,000 stars in the grid"),
    ],
)
def test_a_refusal_names_the_limit(changes, message):
    with pytest.raises(AcscteError, match=message):
        predict_losses(**STAR | changes)


@pytest.mark.parametrize(("model", "noise"), [("stis", 5.6), ("uvis", 3.1), ("wfc", 4.19)])
def test_the_read_noise_is_the_instruments(model, noise):
    usual, given = (
        predict_losses(**STAR | {"sky": 2}, model=model, read_noise=each)["signal_to_noise"]
        for each in (None, noise)
    )
    assert_allclose(usual, given, rtol=0.002)


def test_rows_that_are_not_taken_for_transfers_are_warned_of(capsys):
    Path("in.csv").write_text("flux,sky,Y\n200,20,100\n")
    line = ("losses", "--catalogue", "in.csv", "--date", "2020-01-01", "--overwrite")
    assert command(*line) == 0
    assert "--columns transfers=NAME" in capsys.readouterr().err
    assert command(*line, "--columns", "transfers=Y") == 0
    assert "warning" not in capsys.readouterr().err
    assert Table.read("losses.ecsv")["transfers"].tolist() == [100]


def test_a_star_without_a_loss_has_a_flag():
    table = predict_losses([1, 2, 3, 4, 2000], sky=0, date="2025-01-01")
    assert np.isnan(table["loss"]).any()
    assert (np.isnan(table["loss"]) == (table["flags"] == 4)).all()
