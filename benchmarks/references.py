"""The three ways to an FLT's charge, on the frame of the command's benchmark."""

from .measure import COMMAND


def run(bench):
    source, target = bench.simulated_file(pipeline=True), bench.folder / "out.fits"
    command = [*COMMAND, "correct", source, "-o", target]
    ways = {"mean": "mean", "err": "err", "header": bench.folder / "references"}
    commands = [([*command, "--references", way], {}) for way in ways.values()]
    seconds, memory = bench.in_turns(commands, 5, target)
    for n, name in enumerate(ways):
        bench.report(f"acscte correct --references {name}", seconds[n], "s")
        bench.report("peak memory", memory[n], "MB", at_most=700)
