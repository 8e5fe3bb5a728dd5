"""The memory pool and the FITS stream of _core, each against the plain way."""

import shutil
import sys
from pathlib import Path

import numpy as np

from .measure import run_process

FRAMES = 4
REPEATS = 5
WAYS = ("none", "pool", "stream")


def run(bench):
    source = bench.simulated_file(pipeline=True)
    inputs = bench.folder / "mechanisms"
    outputs = bench.folder / "mechanisms-corrected"
    inputs.mkdir()
    for n in range(FRAMES):
        (inputs / f"{n}_flt.fits").hardlink_to(source)
    script = Path(__file__).with_name("plain_ways.py")
    runs = {way: [] for way in WAYS}
    for _ in range(REPEATS):
        for way in WAYS:
            runs[way].append(
                run_process([sys.executable, "-P", script, way, "correct", inputs, "-o", outputs])
            )
            shutil.rmtree(outputs)
    seconds, memory = np.median(runs["none"], axis=0)
    bench.report(f"acscte correct, {FRAMES} frames", seconds, "s")
    for way in WAYS[1:]:
        plain_seconds, plain_memory = np.median(runs[way], axis=0)
        bench.report(
            f"time that the {way} saves", 100 * (1 - seconds / plain_seconds), "%", at_least=10
        )
        bench.report(f"memory that the {way} saves", 100 * (1 - memory / plain_memory), "%")
