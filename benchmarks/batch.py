"""Twenty full frames in one command."""

import shutil

from acscte import correct_cte, read_exposure

from .measure import COMMAND, OCTOBER_2009, best_time, run_process

FRAMES = 20


def run(bench):
    source = bench.plain_file(OCTOBER_2009)
    inputs, outputs = bench.folder / "archive", bench.folder / "corrected"
    inputs.mkdir()
    for n in range(FRAMES):
        (inputs / f"{n}_flt.fits").hardlink_to(source)
    _, few_memory = run_process([*COMMAND, "correct", *sorted(inputs.iterdir())[:2], "-o", outputs])
    shutil.rmtree(outputs)
    seconds, memory = run_process([*COMMAND, "correct", inputs, "-o", outputs])
    shutil.rmtree(outputs)

    def bare():
        exposure = read_exposure(source)
        exposure.chips = {n: correct_cte(ccd) for n, ccd in exposure.chips.items()}
        exposure.write(bench.folder / "out.fits", overwrite=True)

    alone = best_time(bare, 3)
    bench.report("time per frame, start-up included", seconds / FRAMES, "s")
    bench.report("read, correct and write in a running Python", alone, "s")
    bench.report("ratio", seconds / FRAMES / alone, at_most=1.3)
    bench.report(f"peak memory for {FRAMES} frames", memory, "MB")
    bench.report("against 2 frames", memory / few_memory, at_most=1.1)
