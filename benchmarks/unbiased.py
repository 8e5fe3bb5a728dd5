"""The mitigation "unbiased" against the default, on the frame of the command's benchmark."""

from .measure import COMMAND, run_process


def run(bench):
    source, target = bench.simulated_file(pipeline=True), bench.folder / "out.fits"
    default = [*COMMAND, "correct", source, "-o", target]
    unbiased = [*default, "--noise-mitigation", "unbiased"]
    # The first run compiles, and the second finds no weights.
    for name in ("compiling", "cache"):
        cache = {"ACSCTE_CACHE": bench.folder / name}
        first_seconds, first_memory = run_process(unbiased, output=target, **cache)
    seconds, memory = bench.in_turns([(default, {}), (unbiased, cache)], 5, target)
    bench.report("the first run, which fits the weights", first_seconds, "s", at_most=60)
    bench.report("its peak memory", first_memory, "MB", at_most=900)
    bench.report("each later run", seconds[1], "s")
    bench.report("against the default", seconds[1] / seconds[0], at_most=2)
    bench.report("peak memory", memory[1], "MB", at_most=900)
