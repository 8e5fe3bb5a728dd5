"""Settings that the tests and the doctests share."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# These scripts draw when they are imported. The build of the manual runs them.
collect_ignore = ["docs/figures"]

_DEFAULT_DATA = Path(__file__).parent.parent / "shared" / "data"
_DATA = Path(os.environ.get("ACSCTE_TEST_DATA", _DEFAULT_DATA)).absolute()


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which are not ours to distribute."""
    if not _DATA.is_dir():
        pytest.skip(f"no real test data in {_DATA}; set ACSCTE_TEST_DATA")
    return _DATA
