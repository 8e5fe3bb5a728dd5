"""The demo, the citation, and the public interface."""

import inspect
import re
from pathlib import Path

import pytest
import yaml
from astropy.io import fits
from helpers import command, small_flt
from matplotlib.image import imread

import acscte
from acscte import calibration, photometry, simulation, validation

ROOT = Path(__file__).parent.parent


def test_the_demo_recovers_the_flux_and_writes_its_files(capsys):
    assert command("demo", "-o", "out") == 0
    rows = re.findall(r"(-?[\d.]+)% +(-?[\d.]+)% +(-?[\d.]+)%", capsys.readouterr().out)
    assert len(rows) == 3
    assert all(float(lost) > 5 and abs(float(left)) < 0.1 * float(lost) for lost, _, left in rows)
    assert fits.getval("out/demo_flc.fits", "PCTECORR") == "COMPLETE"
    assert imread("out/demo.png").std() > 0.1
    assert command("demo", "-o", "out") == 2


def test_cite_prints_bibtex_and_a_methods_sentence(capsys):
    small_flt().writeto("a_flt.fits")
    assert (
        command("correct", "a_flt.fits", "--model", "ab2010", "--no-serial", "--strength", 0.9) == 0
    )
    capsys.readouterr()
    assert command("cite", "a_flc.fits") == 0
    sentence, bibtex = capsys.readouterr().out.split("\n\n", 1)
    assert "parallel (model ab2010, strength 0.9, 1 pass, 5 iterations" in sentence
    assert "serial" not in sentence
    assert bibtex == acscte.__citation__
    assert bibtex.count("{") == bibtex.count("}")
    assert command("cite", "a_flt.fits") == 2


def test_the_citation_file_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == acscte.__version__


@pytest.mark.parametrize("module", [acscte, simulation, validation, calibration, photometry])
def test_every_public_function_has_an_example(module):
    functions = [f for name in module.__all__ if inspect.isfunction(f := getattr(module, name))]
    assert functions
    assert [f.__name__ for f in functions if ">>>" not in f.__doc__] == []
