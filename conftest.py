"""Settings that the tests and the doctests share."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The workers take all the cores already. They inherit this, and read it when they import numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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
# For several runs of the same source. A result does not know which code computed it.
_SHARED_RESULTS = os.environ.get("ACSCTE_TEST_RESULTS")


def pytest_collection_modifyitems(items):
    # The many short cases go last, so that no worker ends a long test while the others idle.
    items.sort(key=lambda item: item.path.name == "test_advice.py")


def pytest_collection_finish():
    # Otherwise the garbage collector goes through all the libraries' objects again and again.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def _results_are_shared(tmp_path_factory):
    from sharing import share_results

    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "shared-results"
    folder = Path(_SHARED_RESULTS or folder).absolute()
    folder.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        share_results(patch, folder)
        patch.setenv("ACSCTE_CACHE", str(folder))
        yield


@pytest.fixture
def unshared(monkeypatch):
    """Compute everything anew each time, for tests of whether a result repeats itself."""
    from sharing import share_nothing

    share_nothing(monkeypatch)


@pytest.fixture(scope="module")
def without_pdfs():
    """Draw a report's figures only for its page, and leave the PDFs beside it empty."""
    from acscte.report import _report

    rendered = _report._rendered  # noqa: SLF001

    def unless_pdf(figure, kind):
        return b"" if kind == "pdf" else rendered(figure, kind)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_report, "_rendered", unless_pdf)
        yield


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which are not ours to distribute."""
    if not _DATA.is_dir():
        pytest.skip(f"no real test data in {_DATA}; set ACSCTE_TEST_DATA")
    return _DATA
