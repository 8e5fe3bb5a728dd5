"""One real dark of NEOSSat to a model, with its report."""

from .measure import COMMAND, DATA

READOUT = "section=[51:1050,*],prescan=[3:15,*],amplifier=right,gain=1.1,read_noise=8"


def run(bench):
    if not (dark := DATA / "frames/neossat-dark-2020.fits.gz").exists():
        print("  Skipped: ACSCTE_TEST_DATA names no folder with that dark.")
        return
    frame = [dark, "--unit", "adu", "--readout", READOUT]
    command = [*COMMAND, "calibrate", *frame, "-o", "neossat.ecsv", "--overwrite"]
    (seconds, *old), (memory, *_) = bench.in_turns(bench.with_previous(command), 3)
    bench.report("acscte calibrate", seconds, "s")
    bench.report("peak memory", memory, "MB")
    for theirs in old:
        bench.report("against release 0.2.0", seconds / theirs, at_most=0.5)
