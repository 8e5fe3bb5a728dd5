"""What holds for every command: no input is replaced, and no absurd value passes."""

import os
from pathlib import Path

import pytest
from astropy.io import fits
from helpers import chip, command, scene, small_flt

import acscte
from acscte import AcscteError, AcscteWarning, Readout, TrapModel, correct_cte, correct_files
from acscte._citation import MODEL_SOURCES
from acscte.models._files import BUILT_IN
from acscte.simulation import make_field, simulate_exposure

LOSSES = ("losses", "--flux", 200, "--sky", 20)
ON_AN_EXPOSURE = [
    ("correct",),
    ("forward",),
    ("inspect",),
    ("photometry",),
    ("inject", "a_flt.fits"),
    ("validate", "noise"),
]


@pytest.mark.parametrize(
    "words",
    [
        ("correct", "a_flt.fits", "--model", "kept.fits", "-o", "kept.fits"),
        ("correct", "a_flt.fits", "--bias", "kept.fits", "-o", "kept.fits"),
        ("forward", "kept.fits", "-o", "kept.fits"),
        ("photometry", "a_flt.fits", "--stars", "kept.ecsv", "-o", "link.ecsv"),
        ("photometry", "a_flt.fits", "--psf", "kept.fits", "-o", "kept.fits"),
        ("photometry", ".", "-o", "kept.fits"),
        ("inject", "a_flt.fits", "kept.fits", "--seed", 1, "-o", "kept.fits"),
        ("losses", "--catalogue", "kept.ecsv", "-o", "kept.ecsv"),
        (*LOSSES, "--date", 58000, "--model", "kept.ecsv", "-o", "kept.ecsv"),
        ("calibrate", "a_flt.fits", "--strength-only", "--model", "kept.ecsv", "-o", "kept.ecsv"),
        ("simulate", "--columns", 4, "--psf", "kept.fits", "-o", "kept.fits"),
        ("validate", "offset", "a_flt.fits", "a_flt.fits", "--stars", "kept.ecsv", "-o", "."),
        ("inspect", "a_flt.fits", "--model", "kept.ecsv", "-o", "."),
    ],
    ids=lambda words: " ".join(map(str, words)),
)
def test_no_command_replaces_its_input(words, capsys):
    small_flt().writeto("a_flt.fits")
    TrapModel.read("ab2010").write("kept.ecsv")
    TrapModel.read("wfc").write("kept.fits", date="2015-01-01")
    os.link("kept.ecsv", "link.ecsv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert command(*words, "--overwrite") == 2
    assert "never replaced" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("name", ["correct", "photometry"])
def test_no_command_replaces_a_file_that_the_header_names(name, capsys):
    field = make_field(columns=32, stars=300, rates=(10, 200))
    made = simulate_exposure(field, columns=32, pipeline=True)
    made.exposure.write("a_flt.fits")
    made.write_references("files")
    (dark,) = Path("files").glob("*_drk.fits")
    before = dark.read_bytes()
    assert command(name, "a_flt.fits", "--references", "files", "-o", dark, "--overwrite")
    assert "never replaced" in capsys.readouterr().err
    assert dark.read_bytes() == before


@pytest.mark.parametrize("words", ON_AN_EXPOSURE, ids=lambda words: words[0])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--date", "1900-01-01"), "must be from 1968-05-24"),
        (("--date", "2001-01-01"), "before the detector's installation"),
        (("--date", "2060-01-01"), "years in the future"),
        (("--background", 1e6), "holds at most 80,000"),
        (("--readout", "name=C,parallel_offset=3000"), "has only 2,048 parallel transfers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_absurd_values_are_named_by_every_command(words, flags, message, capsys):
    small_flt().writeto("a_flt.fits")
    command(*words, "a_flt.fits", *flags, *(("--seed", 1) if "inject" in words else ()))
    assert message in "".join(capsys.readouterr())


@pytest.mark.parametrize("model", BUILT_IN)
def test_every_model_warns_of_a_date_far_ahead(model, capsys):
    command(*LOSSES, "--date", "2060-01-01", "--model", model)
    assert "years in the future" in capsys.readouterr().err


def test_the_simulator_has_limits_too(capsys):
    assert command("simulate", "--columns", 4, "--sky", 1e6) == 2
    assert "holds at most 80,000" in capsys.readouterr().err
    with pytest.warns(AcscteWarning, match="years in the future"):
        acscte.simulation.simulate_exposure(columns=2, date="2060-01-01")
    with pytest.raises(AcscteError, match="the limit is 1,000,000"):
        make_field(stars=2_000_000)


def test_pixels_with_a_unit_are_refused():
    ccd = chip(scene((8, 8)))
    ccd.data = ccd.data * ccd.unit
    with pytest.raises(AcscteError, match="Assign plain numbers"):
        correct_cte(ccd, readout=Readout())


def test_cite_gives_the_sources_of_every_model(capsys):
    assert set(MODEL_SOURCES) == set(BUILT_IN)
    assert command("cite") == 0
    printed = capsys.readouterr().out
    assert printed.startswith(acscte.__citation__)
    assert all(f"% The model {name} rests on" in printed for name in BUILT_IN)
    small_flt().writeto("a_flt.fits")
    correct_files("a_flt.fits")
    assert fits.getval("a_flc.fits", "CTEPMODL") == "wfc"
    assert command("cite", "a_flc.fits") == 0
    assert "J. Anderson's hst1pass" in capsys.readouterr().out
