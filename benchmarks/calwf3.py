"""A raw full frame of WFC3/UVIS in 2021: the whole command against wf3cte.e."""

import gzip
import shutil

from astropy.io import fits

from acscte.simulation import simulate_exposure

from .measure import COMMAND, DATA, run_process


def run(bench):
    if not (DATA / "calwf3").is_dir():
        print("  Skipped: ACSCTE_TEST_DATA names no folder with the UVIS tables.")
        return
    for name in ("uvis2012_cte.fits", "synthetic_bic.fits"):
        (bench.folder / name).write_bytes(
            gzip.decompress((DATA / f"calwf3/{name}.gz").read_bytes())
        )
    settings = {
        "model": "uvis",
        "kind": "raw",
        "date": "2021-06-01",
        "sky": 22,
        "exposure_time": 500,
    }
    chips = simulate_exposure(**settings).exposure.chips
    # These headers have every card that calwf3 asks for.
    with fits.open(DATA / "calwf3/four-amps-2022_raw.fits.gz") as hdus:
        hdus[0].header.update(PCTETAB="uvis2012_cte.fits", EXPSTART=chips[1].meta["EXPSTART"])
        for version, number in ((1, 2), (2, 1)):
            hdus["SCI", version].data = chips[number].data
        hdus.writeto(bench.folder / "uvis_raw.fits")
    command = [
        *COMMAND,
        "correct",
        "uvis_raw.fits",
        "--bias",
        "synthetic_bic.fits",
        "-o",
        "out.fits",
    ]
    commands = (command, {}), ([*command, "--model", "header"], {})
    times, memories = bench.in_turns(commands, 3, bench.folder / "out.fits")
    for name, seconds, memory in zip(("uvis", "the PCTETAB"), times, memories, strict=True):
        bench.report(f"acscte correct with {name}", seconds, "s")
        bench.report("peak memory", memory, "MB", at_most=900)
    if not shutil.which("wf3cte.e"):
        print("  wf3cte.e is not on PATH, so it is not compared.")
        return
    calwf3 = run_process(["wf3cte.e", "uvis_raw.fits"], cwd=bench.folder)[0]
    bench.report("wf3cte.e, on the whole frame", calwf3, "s")
    for name, seconds in zip(("uvis", "the PCTETAB"), times, strict=True):
        bench.report(f"ratio with {name}", calwf3 / seconds, at_least=100)
