"""Every example of the manual and the README runs. Those with ``>>>`` are doctests."""

import gzip
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import QUICK_SUITE, command

from acscte import TrapModel
from acscte.simulation import make_field, simulate_exposure

pytestmark = pytest.mark.usefixtures("without_pdfs")
ROOT = Path(__file__).parent.parent
parts = runpy.run_path(str(ROOT / "docs/examples.py"))["parts"]
PAGES = {
    page.relative_to(ROOT).as_posix(): list(parts(page))
    for page in [
        ROOT / "README.md",
        *sorted((ROOT / "docs").glob("[!_]*.rst")),
        *sorted((ROOT / "docs/howto").glob("*.rst")),
        *sorted((ROOT / "docs/results").glob("*.rst")),
    ]
}
# These fit models or draw many reports.
SLOW = ("validate", "calibrate", "other-ccd", "instruments", "photometry", "inspect", "start")
# What is not ours to run here: installers, servers, STScI's programs and the long measurements.
NOT_RUN = re.compile(r"python3? |pip |dask |\w+\.e |sethead |.* --scheduler ")
REAL = {
    "STDPSF_ACSWFC_F606W.fits": "psf/PSFSTD_ACSWFC_F606W.fits",
    "neossat.fits": "frames/neossat-dark-2020.fits.gz",
    **{f"obri050{n}0_flt.fits": f"frames/obri050{n}0_flt.fits.gz" for n in (1, 3, 5)},
    "o56502020_raw.fits": "frames/o56502020_raw.fits.gz",
    "o56503010_raw.fits": "frames/o56503010_raw.fits.gz",
}
FIELD = {"columns": 128, "date": "2015-01-01", "exposure_time": 600, "sky": 50}
RAW = FIELD | {"kind": "raw"}
DARK, BIAS = RAW | {"dark": True}, RAW | {"dark": True, "exposure_time": 0}
SIMULATED = {
    "field_flt.fits": FIELD | {"pipeline": True},
    "field_blv_tmp.fits": FIELD,
    "field_raw.fits": RAW,
    "dark_raw.fits": DARK,
    "superbias.fits": BIAS,
    "bias.fits": BIAS,
    "short_flt.fits": FIELD | {"exposure_time": 100, "sky": 15, "seed": 1},
    "deep_flt.fits": FIELD | {"exposure_time": 1200, "sky": 100},
    "second_flt.fits": FIELD | {"exposure_time": 100, "sky": 15, "offset": (0, 2098)},
    "uvis_flt.fits": FIELD | {"model": "uvis"},
    "stis_raw.fits": {"model": "stis", "kind": "raw"},
    "uvis_blv_tmp.fits": FIELD | {"model": "uvis"},
    "stis_blv_tmp.fits": {"model": "stis", "columns": 128},
}
SUPERDARKS = {"superdark_drk.fits": "wfc", "uvis_drk.fits": "uvis", "stis_drk.fits": "stis"}
FOLDERS = {"archive/": FIELD, "visit/": FIELD, "darks/": DARK, "biases/": BIAS}


def simulate(path, **settings):
    field = make_field(columns=128, stars=700, galaxies=0, rates=(5, 200))
    made = simulate_exposure(field, **settings)
    exposure = made.exposure
    exposure.write(path)
    if made.references:
        made.write_references("calibration")
    fits.setval(path, "PCTETAB", value="jref$table_cte.fits")
    return exposure


def provide(name, request):
    """Make the input that an example names, if it is one."""
    if Path(name).exists():
        return
    if name in SIMULATED:
        simulate(name, **SIMULATED[name])
    elif name in FOLDERS:
        Path(name).mkdir()
        for n in range(3):
            simulate(f"{name}{n}_{FOLDERS[name].get('kind', 'flt')}.fits", seed=n, **FOLDERS[name])
    elif name in SUPERDARKS:
        files = simulate_exposure(model=SUPERDARKS[name], columns=16, pipeline=True).references
        next(hdus for file, hdus in files.items() if "_drk" in file).writeto(name)
    elif name in REAL:
        source = request.getfixturevalue("data") / REAL[name]
        Path(name).write_bytes(
            (gzip.decompress if source.suffix == ".gz" else bytes)(source.read_bytes())
        )
    elif name == "field_flc.fits":
        assert command("correct", "field_flt.fits") == 0
    elif name == "references/":
        Path(name).mkdir()
        TrapModel.read("wfc").write(f"{name}table_cte.fits", date="2015-01-01")
    elif name == "scene.fits":
        chips = [
            fits.ImageHDU(np.ones((2048, 128)), fits.Header({"CCDCHIP": n}), "SCI") for n in (1, 2)
        ]
        fits.HDUList([fits.PrimaryHDU(), *chips]).writeto(name)
    elif name == "stars.csv":
        Table({"flux": [300, 3000], "sky": [20, 20]}).write(name)
    elif name == "targets.csv":
        Table({"ra": [5.657], "dec": [-72.06]}).write(name)


def pages_with(language):
    return [
        pytest.param(name, marks=[pytest.mark.slow] * (Path(name).stem in SLOW))
        for name, blocks in PAGES.items()
        if any(kind == language for kind, _ in blocks)
    ]


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_shell_examples_run(page, request, monkeypatch, capsys):
    for number, block in enumerate(code for kind, code in PAGES[page] if kind == "sh"):
        Path(str(number)).mkdir()
        with monkeypatch.context() as patch:
            patch.chdir(str(number))
            for line in filter(None, map(str.strip, block.replace("&&", "\n").splitlines())):
                words = [os.path.expandvars(word) for word in shlex.split(line, comments=True)]
                if NOT_RUN.match(line) or words[0] in (".", "pytest"):
                    continue
                if words == ["acscte", *QUICK_SUITE]:  # test_validation.py runs it.
                    continue
                if words[0] != "acscte":
                    name, value = words[-1].split("=", 1)
                    provide(value, request)
                    patch.setenv(name, value)
                    continue
                for before, word in pairwise(words):
                    if before != "-o":
                        provide(word, request)
                status, errors = command(*words[1:]), capsys.readouterr().err
                # So few stars may not be enough for a verdict.
                allowed = (0, 2) if words[1] == "validate" else (0,)
                # The model `stis` takes too much out of the trails of real spectra.
                allowed += (1,) if words[-1].startswith("obri") else ()
                if "shape" in words and status == 1:  # The manual says that the skew may fail.
                    table = Table.read(next(Path().rglob("shape.ecsv")))
                    assert set(table["quantity"][table["verdict"] == "fail"]) == {"star skew"}
                    continue
                assert status in allowed, f"{line}\n{errors}"
                assert "error:" not in errors, f"{line}\n{errors}"


def test_the_python_example_of_the_readme_runs(request):
    (code,) = [code for kind, code in PAGES["README.md"] if kind == "python"]
    provide("field_flt.fits", request)
    exec(code, {})
    assert fits.getval("field_flc.fits", "PCTECORR") == "COMPLETE"


def test_no_other_example_escapes_the_tests():
    # test_drizzle.py runs the tutorial's.
    assert [each.values[0] for each in pages_with("python")] == ["README.md", "docs/tutorial.rst"]


@pytest.mark.slow
@pytest.mark.skipif(
    matplotlib.__version_info__ < (3, 11), reason="an older pyplot cannot show our figures"
)
def test_the_manual_builds_with_its_figures_samples_and_notebook():
    pytest.importorskip("sphinx_astropy")
    # A copy, since the build writes the pages of the interface beside its sources.
    shutil.copytree(ROOT / "docs", "docs", ignore=shutil.ignore_patterns("_build", "api"))
    shutil.copytree(ROOT / "tests/data", "tests/data")
    shutil.copy(ROOT / "CHANGES.rst", ".")
    build = [sys.executable, "-m", "sphinx", "-W", "--quiet", "docs", "html"]
    done = subprocess.run(build, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for page in [*Path("html").glob("*.html"), *Path("html").glob("[hrs]*/**/*.html")]:
        links = re.findall(r'(?:href|src)="([^"#:]+)["#]', page.read_text(encoding="utf-8"))
        assert [x for x in links if not (page.parent / x.partition("?")[0]).exists()] == [], page
    figures = list(Path("html").rglob("*.pdf"))
    assert len(figures) > 20
    assert [each for each in figures if b"/Type3" in each.read_bytes()] == []
    cells = json.loads(Path("html/tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    code = [cell["source"] for cell in cells if cell["cell_type"] == "code"]
    assert code == [text for kind, text in PAGES["docs/tutorial.rst"] if kind == "plot"]
