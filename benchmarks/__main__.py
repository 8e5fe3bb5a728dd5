"""Run the benchmarks, and print each figure with its target."""

import argparse
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from acscte._core.threads import available_cores

from .measure import Bench, processor_ticks

NAMES = (
    "engine",
    "command",
    "references",
    "unbiased",
    "fits_stream",
    "scaling",
    "step",
    "models",
    "calacs",
    "calwf3",
    "calibration",
    "darks",
    "inspection",
    "photometry",
    "visit",
    "cluster",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(NAMES)}")
parser.add_argument(
    "--arcticpy",
    default=sys.executable,
    metavar="PYTHON",
    help="a Python that has arcticpy 2.6, which needs a numpy older than ours",
)
parser.add_argument(
    "--previous",
    type=lambda text: Path(text).absolute(),
    metavar="DIR",
    help="a folder with the source of release 0.2.0, as from 'git worktree add'",
)
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(NAMES):
    parser.error(f"there is no benchmark {unknown.pop()!r}")

print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}")
with tempfile.TemporaryDirectory() as folder:
    bench = Bench(Path(folder), arguments.arcticpy, arguments.previous)
    for name in arguments.names or NAMES:
        module = import_module(f".{name}", __package__)
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        before = processor_ticks()
        module.run(bench)
        busy, stolen = processor_ticks() - before
        if stolen > 0.03 * busy:
            print(f"  The host withheld {stolen / (busy + stolen):.0%} of the time. Run it again.")
sys.exit(1 if bench.misses else 0)
