"""Threads, process pools, caches and other compilations of the engine."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from helpers import bare, far, scene
from numpy.testing import assert_allclose, assert_array_equal

import acscte
from acscte import TrapModel, correct_cte

IMAGE = scene((400, 700), noise=5)
CCD = bare(IMAGE, uncertainty=StdDevUncertainty(np.sqrt(IMAGE.clip(20))))

EVERY_KERNEL = """
import sys, warnings
import numpy as np
from helpers import bare, far, scene
from astropy.nddata import StdDevUncertainty
from acscte import TrapModel, add_cte, correct_cte

warnings.simplefilter("ignore")
paper = TrapModel.read("ab2010")
stepped = paper.replace(parallel=paper.parallel.replace(scheme="calacs", trail_length=9))
results = []
for shape in [(1, 1), (1, 70), (70, 1), (2, 3), (13, 33), (150, 65)]:
    image = scene(shape, noise=5, share=0.05)
    ccd = bare(image, uncertainty=StdDevUncertainty(np.full(shape, 5.0)))
    for model, mitigation, rays in [
        ("wfc", "adaptive", "fit"), (paper, "paper", "none"), (stepped, "calacs", "calacs")
    ]:
        options = far(shape[0], model=model)
        fixed = correct_cte(
            ccd, noise_mitigation=mitigation, readout_cosmic_rays=rays, **options
        )
        results += [fixed.data, fixed.uncertainty.array, add_cte(ccd, **options).data]
np.save(sys.argv[1], np.concatenate([result.ravel() for result in results]))
"""
# llvmlite has a code generator for ARM on any machine. Nothing runs that code here.
FOR_ARM = """
import gc, re
from llvmlite import binding
from numba.core.dispatcher import Dispatcher

binding.initialize_all_targets()
binding.initialize_all_asmprinters()
machine = binding.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
for each in gc.get_objects():
    if isinstance(each, Dispatcher) and each.targetoptions.get("nogil"):
        for code in each.inspect_llvm().values():
            # The code generator for x86 has rewritten numba's reference counting in place.
            code = code.replace("llvm.x86.atomic", "atomic").replace(" immarg", "")
            assert "llvm.x86" not in code
            module = binding.parse_assembly(re.sub("(?m)^target .*", "", code))
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            print(each.__name__, machine.emit_object(module)[18])  # The ELF header's machine.
"""


def run_python(*arguments, path=(), **environment):
    paths = os.pathsep.join(map(str, [*path, Path(__file__).parents[1]]))
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONPATH": paths} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("mitigation", "rays"), [("adaptive", "fit"), ("calacs", "calacs"), ("paper", "none")]
)
def test_any_number_of_threads_gives_the_same_bits(mitigation, rays):
    options = far(400, noise_mitigation=mitigation, readout_cosmic_rays=rays)
    one, *others = (correct_cte(CCD, threads=n, **options) for n in (1, 2, 7))
    for other in others:
        assert_array_equal(other.data, one.data)
        assert_array_equal(other.uncertainty.array, one.uncertainty.array)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("kind", ["thread", "fork", "spawn"])
def test_pools_give_the_same_bits(kind):
    if kind not in ("thread", *multiprocessing.get_all_start_methods()):
        pytest.skip(f"this system cannot {kind}")
    work = partial(correct_cte, **far(400, model=TrapModel.read("wfc"), threads=2))
    expected = work(bare(IMAGE)).data
    if kind == "thread":
        pool = ThreadPoolExecutor(4)
    else:
        pool = ProcessPoolExecutor(2, multiprocessing.get_context(kind))
    with pool:
        for result in pool.map(work, [bare(IMAGE)] * 4, timeout=120):
            assert_array_equal(result.data, expected)


@pytest.mark.slow
def test_every_shape_with_bounds_checking_on_a_generic_cpu(tmp_path):
    run_python("-c", EVERY_KERNEL, "native.npy")
    run_python(
        "-c",
        EVERY_KERNEL,
        "checked.npy",
        NUMBA_BOUNDSCHECK="1",
        NUMBA_CPU_NAME="generic",
        NUMBA_CACHE_DIR=str(tmp_path / "cache"),
    )
    difference = np.abs(np.load("checked.npy") - np.load("native.npy"))
    # Rounding differs without fused multiply-add, and can tip a whole-electron level.
    assert np.percentile(difference, 99) < 0.01
    assert_allclose(difference, 0, atol=2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the code is for Linux")
def test_the_kernels_compile_for_arm(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = run_python("-c", EVERY_KERNEL + FOR_ARM, "generic.npy", **generic)
    machines = dict(map(str.split, printed.splitlines()))
    assert {"_undo_pass", "paper_pass", "calacs_pass", "_rounds", "_find"} <= set(machines)
    assert set(machines.values()) == {"183"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="relies on XDG_CACHE_HOME")
def test_compiled_code_is_cached_where_the_package_cannot_be_written(tmp_path):
    package = tmp_path / "site" / "acscte"
    shutil.copytree(
        Path(acscte.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root, but a file in the cache folder's place does.
    (package / "engine" / "__pycache__").touch()
    script = (
        "from helpers import *; from acscte import add_cte, engine;"
        "add_cte(bare(scene((9, 9))), serial=False, **far(9));"
        "print(engine.__file__, len(engine._midpoint_scheme.midpoint_pass.stats.cache_hits))"
    )
    places = {"XDG_CACHE_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": ""}
    runs = [run_python("-c", script, path=[package.parent], **places).split() for _ in "12"]
    assert runs[0][0].startswith(str(package))
    assert [hits for _, hits in runs] == ["0", "1"]


def test_help_loads_neither_numba_nor_astropy():
    script = (
        "import sys, atexit, runpy; sys.argv = ['acscte', '--help'];"
        "atexit.register(lambda: print({'numba', 'astropy'} & set(sys.modules)));"
        "runpy.run_module('acscte', run_name='__main__')"
    )
    output = run_python("-c", script)
    assert "usage: acscte" in output
    assert output.endswith("set()\n")


def test_a_correction_loads_no_library_that_only_other_work_needs():
    slow = {"scipy.signal", "scipy.stats", "scipy.ndimage", "matplotlib", "photutils"}
    script = f"import sys; from acscte import correct_files; print(sys.modules.keys() & {slow})"
    assert run_python("-c", script).strip() == "set()"
