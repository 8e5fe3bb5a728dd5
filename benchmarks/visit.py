"""Finding and measuring the stars of four dithered FLTs of 2025, beside hst1pass."""

import shutil

from acscte.simulation import make_field, simulate_exposure

from .measure import COMMAND, DATA, JUNE_2025, run_process

DITHERS = ((0, 0), (5.5, 11.2), (-7.2, 4.5), (3.3, -9.6))
# hst1pass knows a library by the start of its name.
PSF = "STDPSF_ACSWFC_F606W.fits"


def run(bench):
    if not (library := DATA / "psf/PSFSTD_ACSWFC_F606W.fits").exists():
        print("  Skipped: ACSCTE_TEST_DATA names no folder with the PSF library.")
        return
    shutil.copy(library, bench.folder / PSF)
    field = make_field(stars=4000, galaxies=2000, rates=(0.3, 120))
    settings = {"date": JUNE_2025, "sky": 40, "exposure_time": 500, "pipeline": True}
    names = [f"jsim01a{n}q_flt.fits" for n in range(len(DITHERS))]
    for n, name in enumerate(names):
        simulated = simulate_exposure(field, psf=library, offset=DITHERS[n], seed=n, **settings)
        simulated.exposure.write(bench.folder / name)

    command = [*COMMAND, "photometry", *names, "--psf", PSF, "-o", "visit.ecsv"]
    seconds, memory = run_process(command, cwd=bench.folder)
    bench.report("acscte photometry", seconds, "s")
    bench.report("peak memory", memory, "MB")
    if not shutil.which("hst1pass.e"):
        print("  hst1pass.e is not on PATH, so it is not compared.")
        return
    command = ["hst1pass.e", "HMIN=3", "FMIN=80", f"PSF={PSF}", "GDC=NONE", "OUT=XYM", *names]
    theirs, memory = run_process(command, cwd=bench.folder)
    if len(list(bench.folder.glob("jsim*.XYM"))) != len(names):
        raise RuntimeError("hst1pass.e did not write a list for each exposure.")
    bench.report("hst1pass, on one core", theirs, "s")
    bench.report("peak memory", memory, "MB")
