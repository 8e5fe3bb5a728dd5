"""What users' programs, editors and type checkers rely on."""

import inspect
import re
from pathlib import Path

import pytest
from interface import interface
from mypy import api

import acscte
from acscte._core.options import OPTIONS
from acscte.batch import ExposureOptions
from acscte.steps._options import Options

# These defaults are now None, which means the same for ACS/WFC: its own model, its width,
# and its read noise.
NOW_THE_DETECTORS_OWN = (
    "(model='wfc')",
    "simulate_exposure(columns=4096)",
    "predict_losses(read_noise=4.0)",
)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
def test_the_interface_of_each_release_is_whole(release):
    released = (Path(__file__).parent / f"data/interface-{release}.txt").read_text().splitlines()
    current = interface()
    lost = [line for line in released if line not in current]
    assert [line for line in lost if not line.endswith(NOW_THE_DETECTORS_OWN)] == []
    assert {re.sub("=.*", "=None)", line) for line in lost} <= current


def test_help_shows_and_explains_each_option():
    keywords = inspect.signature(acscte.correct_cte).parameters
    assert set(keywords) == {"ccd", *Options.__annotations__}
    explanation = inspect.getdoc(acscte.correct_cte)
    assert [name for name in keywords if f"\n{name} : " not in explanation] == []
    assert "iterations" not in inspect.signature(acscte.add_cte).parameters


def test_each_option_has_a_type_and_each_type_an_option():
    assert set(ExposureOptions.__annotations__) == set(OPTIONS)


def test_each_option_has_a_flag():
    flags = {line.split()[2] for line in interface() if line.startswith("acscte correct --")}
    assert [name for name in OPTIONS if f"--{name.replace('_', '-')}" not in flags] == [
        "add_keyword"
    ]


SCRIPT = """
from acscte import Readout, TimeLaw, Traps, add_cte, correct_cte, correct_files, read_exposure
from acscte.validation import validate_noise

ccd = read_exposure("a_flt.fits").chips[1]
traps = Traps(charge=[1], trap_density=[0.1], release_profile=[1])
law = TimeLaw(dates=["2002-01-01", 55000], scales=[0, 1])
print(traps.charge.max(), law.dates[0] + 1)
correct_cte(ccd, strength="auto", noise_mitigation="paper", readout=[Readout(gain=2)])
correct_cte(ccd, strenght=2)  # codespell:ignore strenght  # wrong
correct_cte(ccd, noise_mitigation="papre")  # wrong
correct_cte(ccd, passes=1.5)  # wrong
correct_cte(ccd, readout="top")  # wrong
add_cte(ccd, iterations=3)  # wrong
correct_files("night", model=3)  # wrong
validate_noise("a_flt.fits", serial="no")  # wrong
"""


@pytest.mark.slow
def test_mypy_finds_each_wrong_option_in_a_users_script(monkeypatch):
    # mypy finds an installed package by itself, but not an editable one.
    if (home := Path(acscte.__file__).parents[1]).name != "site-packages":
        monkeypatch.setenv("MYPYPATH", str(home))
    Path("script.py").write_text(SCRIPT)
    report = api.run(["--ignore-missing-imports", "--follow-imports=silent", "script.py"])[0]
    wrong = {str(n) for n, line in enumerate(SCRIPT.split("\n"), 1) if line.endswith("# wrong")}
    assert set(re.findall(r"script.py:(\d+): error", report)) == wrong
