"""Compiled kernels after an upgrade, and after damage to their cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import acscte

# A kernel whose own file never changes, beside the package's real cache and compiler.
KERNEL = """
from .._core.compile import kernel
from ._probe_constant import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""
RUN = """
from acscte.engine._probe import scaled
print(scaled(1), len(scaled.stats.cache_hits))
"""


@pytest.fixture
def installed():
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(acscte.__file__).parent, "site/acscte", ignore=ignored)
    Path("site/acscte/engine/_probe.py").write_text(KERNEL)

    def run(factor):
        """Install the version with this constant; return the result and whether it was cached."""
        Path("site/acscte/engine/_probe_constant.py").write_text(f"FACTOR = {factor}\n")
        settings = os.environ | {"PYTHONPATH": "site", "NUMBA_CACHE_DIR": "cache"}
        printed = subprocess.check_output([sys.executable, "-B", "-c", RUN], env=settings)
        return tuple(map(int, printed.split()))

    return run


@pytest.mark.slow
def test_an_upgrade_of_a_constant_in_another_file_recompiles(installed):
    assert [installed(2), installed(2), installed(3)] == [(2, 0), (2, 1), (3, 0)]


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(installed):
    installed(2)
    (index,), (code,) = (list(Path("cache").rglob(f"*scaled*.{end}")) for end in ("nbi", "nbc"))
    index.write_bytes(b"")
    assert installed(2) == (2, 0)
    content = bytearray(code.read_bytes())
    content[len(content) // 3] ^= 0xFF
    code.write_bytes(content)
    assert [installed(2), installed(2)] == [(2, 0), (2, 1)]
