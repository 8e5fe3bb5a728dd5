"""Names such as iref$NAME."""

from pathlib import Path

import pytest

from acscte import AcscteError
from acscte.io import one_path


@pytest.fixture
def bias(monkeypatch):
    for name in ("iref", "CRDS_PATH"):
        monkeypatch.delenv(name, raising=False)
    (path := Path("cache/references/hst/wfc3/a_bic.fits")).parent.mkdir(parents=True)
    path.touch()
    return path


@pytest.mark.parametrize(
    ("variable", "folder", "name"),
    [
        ("CRDS_PATH", "cache", "a_bic.fits"),
        ("iref", "cache/references/hst/wfc3", "a_bic.fits"),
        ("iref", "cache/references/hst/wfc3", "*_bic.fits"),
        ("iref", "cache/references/hst", "wfc3/a_bic.fits"),
    ],
)
def test_a_reference_file_is_found(bias, monkeypatch, variable, folder, name):
    monkeypatch.setenv(variable, folder)
    assert one_path(f"iref${name}") == bias


def test_a_missing_one_names_the_variable(bias):
    with pytest.raises(AcscteError, match=r"a_bic\.fits is neither in \$iref.*set iref"):
        one_path("iref$a_bic.fits")
