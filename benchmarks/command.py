"""The whole command with its defaults, on a full frame of October 2009."""

import subprocess
import sys

import numpy as np

from .measure import COMMAND, OCTOBER_2009, run_process

REWRITE = """
import sys
from astropy.io import fits
with fits.open(sys.argv[1]) as hdus:
    for hdu in hdus:
        hdu.data
    hdus.writeto(sys.argv[2])
"""


def run(bench):
    source, target = bench.plain_file(OCTOBER_2009), bench.folder / "out.fits"
    command = [*COMMAND, "correct", source, "-o", target]
    cache = bench.folder / "numba"
    cold, _ = run_process(command, output=target, NUMBA_CACHE_DIR=cache)
    # They take turns, since a machine's speed drifts.
    commands = command, [sys.executable, "-c", REWRITE, source, target]
    runs = [
        [run_process(each, output=target, NUMBA_CACHE_DIR=cache) for each in commands]
        for _ in range(9)
    ]
    (warm, _), (rewrite, _) = np.min(runs, axis=0)
    memory = np.max(runs, axis=0)[0, 1]
    bench.report("acscte correct", warm, "s")
    bench.report("reading and rewriting with astropy", rewrite, "s")
    bench.report("ratio", warm / rewrite, at_most=5)
    bench.report("peak memory", memory, "MB", at_most=900)
    bench.report("compilation in the first run", cold - warm, "s", at_most=15)
    bench.report("acscte --help", run_process([*COMMAND, "--help"], 3)[0], "s")
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    ).stderr
    bench.report("numba modules that it loads", imports.count(" numba"), at_most=0)
