"""A PCTETAB with calacs' defaults: the whole command against acscte.e."""

import gzip
import os
import shutil
from pathlib import Path

from astropy.io import fits

from acscte.simulation import simulate_exposure

from .measure import COMMAND, run_process

# acscte.e is timed on twice this many columns of one chip, and scaled to the frame.
STRIP = 128


def run(bench):
    data = Path(os.environ.get("ACSCTE_TEST_DATA", "../shared/data"), "calacs")
    if not data.is_dir():
        print("  Skipped: ACSCTE_TEST_DATA names no folder with the synthetic PCTETAB.")
        return
    for name in ("synthetic_cte.fits", "synthetic_ccd.fits"):
        (bench.folder / name).write_bytes(gzip.decompress((data / f"{name}.gz").read_bytes()))
    frame, strip = (bench.folder / "frame_blv_tmp.fits", bench.folder / "strip_blv_tmp.fits")
    simulated = simulate_exposure(date="2020-06-01", sky=50, exposure_time=500)
    simulated.exposure.write(frame)
    with fits.open(frame, "update") as hdus:
        hdus[0].header.update(PCTETAB="synthetic_cte.fits", CCDTAB="synthetic_ccd.fits")
    with fits.open(frame) as hdus:
        hdus[0].header.update(CCDAMP="C", SUBARRAY=True, NEXTEND=3)
        for hdu in hdus[1:4]:
            hdu.data = hdu.data[:, : 2 * STRIP]
        hdus[:4].writeto(strip)

    command = [*COMMAND, "correct", frame, "--model", "header", "--overwrite"]
    seconds, memory = run_process(command, 3, cwd=bench.folder)
    bench.report("acscte correct --model header", seconds, "s")
    bench.report("peak memory", memory, "MB", at_most=1200)
    if not shutil.which("acscte.e"):
        print("  acscte.e is not on PATH, so it is not compared.")
        return
    calacs = run_process(["acscte.e", strip.name], cwd=bench.folder)[0] * 4096 / STRIP
    bench.report(f"acscte.e, from 1/{4096 // STRIP} of the frame", calacs, "s")
    bench.report("ratio", calacs / seconds, at_least=60)
