"""A batch with our own reading and writing of FITS, and with astropy's."""

import sys
from pathlib import Path

import numpy as np

from .measure import COMMAND, run_process

FRAMES = 6
REPEATS = 7
WITH_ASTROPY = [sys.executable, "-P", Path(__file__).with_name("with_astropy.py")]


def run(bench):
    inputs = bench.copies_of(bench.simulated_file(pipeline=True), FRAMES)
    outputs = bench.folder / "streamed-corrected"

    def seconds(command):
        arguments = ["correct", inputs, "--references", "mean", "-o", outputs]
        return run_process([*command, *arguments], output=outputs)[0]

    # A machine's speed drifts, so each run is compared with the one next to it.
    saved = [100 * (1 - seconds(COMMAND) / seconds(WITH_ASTROPY)) for _ in range(REPEATS)]
    bench.report(f"time saved on {FRAMES} frames, median", np.median(saved), "%")
    bench.report("least", min(saved), "%")
    bench.report("most", max(saved), "%")
