"""The whole command with its defaults, on a simulated FLT of June 2025."""

import shutil

from .measure import COMMAND, run_process

FRAMES = 9
REWRITE = """
import sys
from astropy.io import fits
with fits.open(sys.argv[1]) as hdus:
    for hdu in hdus:
        hdu.data
    hdus.writeto(sys.argv[2])
"""


def run(bench):
    source, target = bench.simulated_file(pipeline=True), bench.folder / "out.fits"
    command, cache = [*COMMAND, "correct", source, "-o", target], bench.folder / "numba"
    cold, _ = run_process(command, output=target, NUMBA_CACHE_DIR=cache)
    commands = (
        (command, {"NUMBA_CACHE_DIR": cache}),
        ([COMMAND[0], "-c", REWRITE, source, target], {}),
    )
    (warm, rewrite), (memory, _) = bench.in_turns(commands, 7, target)
    bench.report("acscte correct", warm, "s")
    bench.report("reading and rewriting with astropy", rewrite, "s")
    bench.report("ratio", warm / rewrite, at_most=4)
    bench.report("peak memory", memory, "MB", at_most=700)
    bench.report("compilation in the first run", cold - warm, "s", at_most=15)

    inputs, outputs = bench.folder / "archive", bench.folder / "corrected"
    inputs.mkdir()
    for n in range(FRAMES):
        (inputs / f"{n}_flt.fits").hardlink_to(source)
    batches = []
    for _ in range(3):
        batch = [*COMMAND, "correct", inputs, "-o", outputs]
        batches.append(run_process(batch, NUMBA_CACHE_DIR=cache))
        shutil.rmtree(outputs)
    seconds, memory = min(batches)[0], max(each[1] for each in batches)
    further = (seconds - warm) / (FRAMES - 1)
    bench.report("each further frame of a batch", further, "s")
    bench.report("against the rewriting", further / rewrite, at_most=2)
    bench.report(f"peak memory for {FRAMES} frames", memory, "MB", at_most=700)
    bench.report("acscte --help", run_process([*COMMAND, "--help"], 3)[0], "s")
