"""The command with our own reading and writing of FITS, and with astropy's."""

import sys
from pathlib import Path

from .measure import COMMAND

WITH_ASTROPY = [sys.executable, "-P", Path(__file__).with_name("with_astropy.py")]


def run(bench):
    source = bench.simulated_file(pipeline=True)
    target = bench.folder / "out.fits"
    for references, least in (("mean", 10), ("err", None)):
        arguments = ["correct", source, "--references", references, "-o", target]
        commands = [([*COMMAND, *arguments], {}), ([*WITH_ASTROPY, *arguments], {})]
        (ours, theirs), _ = bench.in_turns(commands, 9, target)
        saved = 100 * (1 - ours / theirs)
        bench.report(f"time saved with --references {references}", saved, "%", at_least=least)
