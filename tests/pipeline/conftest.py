"""The FLTs that the tests of this folder share."""

from copy import deepcopy

import pytest
from astropy.io import fits

from acscte import read_exposure
from acscte.simulation import make_field, simulate_exposure


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """An FLT of 2020 as the pipeline makes it, and the folder of its reference files."""
    field = make_field(columns=192, stars=700, galaxies=0, rates=(1, 40))
    options = {"date": "2020-01-01", "exposure_time": 500, "sky": 30, "flash": 10}
    made = simulate_exposure(field, columns=192, pipeline=True, **options)
    made.write_references(folder := tmp_path_factory.mktemp("references"))
    return made, folder


@pytest.fixture
def flt(simulated):
    return deepcopy(simulated[0].exposure.chips[2])


@pytest.fixture
def folder(simulated):
    return simulated[1]


@pytest.fixture
def acs2d(data, monkeypatch):
    """Return a reader of the files around the FLT that acs2d.e made, which jref then finds."""
    monkeypatch.setenv("jref", str(data / "acs2d"))

    def read(name):
        path = data / f"acs2d/synthetic_{name}.fits.gz"
        return read_exposure(path).chips[2] if name in ("flt", "blv_tmp") else fits.getdata(path)

    return read
