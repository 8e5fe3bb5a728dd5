"""The whole command with its defaults, on a simulated FLT of June 2025."""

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
    source = bench.simulated_file(pipeline=True)
    target = bench.folder / "out.fits"
    command = [*COMMAND, "correct", source, "-o", target]
    rewriting = [COMMAND[0], "-c", REWRITE, source, target], {}
    cold, _ = run_process(command, output=target, NUMBA_CACHE_DIR=bench.folder / "numba")
    (rewrite, warm, *old), (_, memory, *_) = bench.in_turns(
        [rewriting, *bench.with_previous(command)], 7, target
    )
    bench.report("acscte correct", warm, "s")
    bench.report("peak memory", memory, "MB", at_most=600)
    for theirs in old:
        bench.report("against release 0.2.0", warm / theirs, at_most=1.15)
    bench.report("reading and rewriting with astropy", rewrite, "s")
    bench.report("ratio", warm / rewrite, at_most=4)
    bench.report("compilation in the first run", cold - warm, "s", at_most=15)

    outputs = bench.folder / "corrected"
    batch = [*COMMAND, "correct", bench.copies_of(source, FRAMES), "-o", outputs]
    rewriting = [COMMAND[0], "-c", REWRITE, source, outputs], {}
    single = [*COMMAND, "correct", bench.copies_of(source, 1), "-o", outputs]
    (many, one, rewrite), (memory, *_) = bench.in_turns(
        [(batch, {}), (single, {}), rewriting], 3, outputs
    )
    further = (many - one) / (FRAMES - 1)
    bench.report("each further frame of a batch", further, "s")
    bench.report("against the rewriting", further / rewrite, at_most=2)
    bench.report(f"peak memory for {FRAMES} frames", memory, "MB", at_most=700)
    bench.report("acscte --help", run_process([*COMMAND, "--help"])[0], "s")
