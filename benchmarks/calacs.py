"""A PCTETAB with calacs' defaults: the whole command against acscte.e."""

import gzip
import shutil

from astropy.io import fits

from .measure import COMMAND, DATA

# acscte.e is timed on twice this many columns of one chip, and scaled to the frame.
STRIP = 64
SCENES = {"sparse": {"stars": 500, "galaxies": 50, "warm_fraction": 0.002}, "crowded": {}}


def run(bench):
    if not (DATA / "calacs").is_dir():
        print("  Skipped: ACSCTE_TEST_DATA names no folder with the synthetic PCTETAB.")
        return
    for name in ("synthetic_cte.fits", "synthetic_ccd.fits"):
        (bench.folder / name).write_bytes(
            gzip.decompress((DATA / f"calacs/{name}.gz").read_bytes())
        )
    for scene, field in SCENES.items():
        frame, strip = (bench.folder / f"{scene}{part}_blv_tmp.fits" for part in ("", "_strip"))
        with fits.open(bench.simulated_file(**field)) as hdus:
            hdus[0].header.update(PCTETAB="synthetic_cte.fits", CCDTAB="synthetic_ccd.fits")
            hdus.writeto(frame)
            hdus[0].header.update(CCDAMP="C", SUBARRAY=True, NEXTEND=3)
            for hdu in hdus[1:4]:
                hdu.data = hdu.data[:, : 2 * STRIP]
            hdus[:4].writeto(strip)
        # Both write to the name that acscte.e chooses, which is removed before each run.
        output = strip.with_name(strip.name.replace("_blv_", "_blc_"))
        commands = [([*COMMAND, "correct", frame, "--model", "header", "-o", output], {})]
        if shutil.which("acscte.e"):
            commands.append((["acscte.e", strip.name], {}))
        (seconds, *calacs), (memory, *_) = bench.in_turns(commands, 3, output)
        bench.report(f"acscte correct --model header, {scene}", seconds, "s")
        bench.report("peak memory", memory, "MB", at_most=600)
        if not calacs:
            print("  acscte.e is not on PATH, so it is not compared.")
            continue
        whole_frame = calacs[0] * 4096 / STRIP
        bench.report(f"acscte.e, from 1/{4096 // STRIP} of the frame", whole_frame, "s")
        bench.report("ratio", whole_frame / seconds, at_least=150)
