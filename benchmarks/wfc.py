"""The default model on a full frame of 2025."""

from acscte import correct_cte, correct_parallel_cte, read_exposure

from .measure import COMMAND, YEAR_2025, best_time, run_process


def run(bench):
    source = bench.plain_file(YEAR_2025)
    chips = list(read_exposure(source).chips.values())

    def seconds(step, **options):
        return best_time(lambda: [step(chip, **options) for chip in chips], 2)

    passes = correct_parallel_cte(chips[0]).meta["CTEPPASS"]
    parallel = seconds(correct_parallel_cte)
    bench.report(f"correct_parallel_cte with its defaults, {passes} passes", parallel, "s")
    if arcticpy := bench.time_arcticpy(YEAR_2025, passes, 1024):
        bench.report(f"arcticpy, express={passes}, from an eighth of the frame", arcticpy, "s")
        bench.report("ratio", arcticpy / parallel, at_least=20)
    ratio = seconds(correct_cte) / seconds(correct_cte, uncertainty_method="fraction")
    bench.report("correct_cte with propagated ERR / with 'fraction'", ratio, at_most=1.33)
    command = [*COMMAND, "correct", source, "-o", bench.folder / "out.fits", "--overwrite"]
    bench.report("acscte correct", run_process(command, 2)[0], "s")
