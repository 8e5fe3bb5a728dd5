"""Timing, reporting, and the frames that the benchmarks share."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from acscte.simulation import make_field, simulate_exposure

COMMAND = [sys.executable, "-m", "acscte"]
OCTOBER_2009, JUNE_2025 = 55105.0, 60827.0
DATA = Path(os.environ.get("ACSCTE_TEST_DATA", "../shared/data")).absolute()
# A child's peak memory starts from its parent's, so a small process launches it.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss)
sys.exit(status != 0)
"""


def processor_ticks():
    """Return the time spent working, and the time that a virtual machine waited for its host."""
    if not (path := Path("/proc/stat")).exists():
        return np.zeros(2)
    user, nice, system, *_, stolen = map(int, path.read_text().split()[1:9])
    return np.array([user + nice + system, stolen])


def median_times(*works, repeats=5):
    """Return each work's median time. They take turns, since a machine's speed drifts."""
    times = np.empty((repeats + 1, len(works)))
    for run, n in np.ndindex(times.shape):
        times[run, n] = seconds_of(works[n])
    return np.median(times[1:], axis=0)  # The first run warms the caches.


def seconds_of(work):
    """Return the time of one run."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def run_process(command, cwd=None, output=None, **environment):
    """Return a command's time in seconds and its peak memory in MB."""
    if output and output.is_dir():
        shutil.rmtree(output)
    elif output:  # Replacing a file makes some file systems flush it.
        output.unlink(missing_ok=True)
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *map(str, command)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def plain_frame(shape):
    """Return a sky of 50 e- in which 2% of the pixels are warm, at 50 e- and more."""
    random = np.random.default_rng(0)
    image = random.normal(50, 8, shape).astype(np.float32)
    warm = random.random(shape, np.float32) < 0.02
    image[warm] += np.minimum(50 / random.random(warm.sum()), 70000)
    return image


@dataclass
class Bench:
    """The folder to work in, and the count of targets missed."""

    folder: Path
    arcticpy: str
    #: A folder with the source of release 0.2.0, if that is to be compared.
    previous: Path | None = None
    misses: int = 0

    def report(self, name, value, unit="", *, at_least=None, at_most=None):
        verdict = ""
        if at_least is not None or at_most is not None:
            met = value >= at_least if at_most is None else value <= at_most
            target = f"at least {at_least}" if at_most is None else f"at most {at_most}"
            verdict = f"{'ok' if met else 'MISSED'} ({target})"
            self.misses += not met
        digits = 0 if value >= 100 else 2
        print(f"  {name:<52}{value:>8.{digits}f} {unit:<3}{verdict}", flush=True)

    def simulated_file(self, *, pipeline=False, **field):
        """Return a full frame of June 2025: 500 s, on a sky of 50 e-.

        With ``pipeline`` it is an FLT as in the archive, whose references are in a folder of that
        name. Without, it still has its warm pixels, like the file that acscte.e takes.
        """
        name = "".join(map(str, [pipeline, *field.values()]))
        path = self.folder / f"simulated{name}_flt.fits"
        if not path.exists():
            settings = {"date": JUNE_2025, "sky": 50, "exposure_time": 500, "pipeline": pipeline}
            warm = {"warm_fraction": field.pop("warm_fraction", 0.02)}
            simulated = simulate_exposure(make_field(**field), **settings, **warm)
            simulated.exposure.write(path)
            simulated.write_references(self.folder / "references")
        return path

    def in_turns(self, commands, repeats, output=None):
        """Return each (command, environment)'s median time and memory. Speed drifts, so mix.

        With three repeats or more, a first run that compiles does not count.
        """
        runs = [
            [run_process(each, cwd=self.folder, output=output, **own) for each, own in commands]
            for _ in range(repeats)
        ]
        return np.median(runs, axis=0).T

    def with_previous(self, command):
        """Return a command for `in_turns`, and the same for release 0.2.0 if that is given."""
        return [(command, {})] + [(command, {"PYTHONPATH": self.previous})] * bool(self.previous)

    def copies_of(self, source, count):
        """Return a folder with so many links to one exposure."""
        folder = self.folder / f"archive{count}"
        if not folder.exists():
            folder.mkdir()
            for n in range(count):
                (folder / f"{n}_flt.fits").hardlink_to(source)
        return folder

    def plain_file(self, date):
        """Return a full-frame FLT of `plain_frame` pixels."""
        path = self.folder / f"plain{date:.0f}_flt.fits"
        if not path.exists():
            simulate_exposure(columns=1, date=date).exposure.write(path)
            with fits.open(path, memmap=False) as hdus:
                for version, chip in enumerate(np.split(plain_frame((4096, 4096)), 2), 1):
                    arrays = chip, np.sqrt(chip + 16), np.zeros(chip.shape, np.int16)
                    for name, array in zip(("SCI", "ERR", "DQ"), arrays, strict=True):
                        hdus[name, version].data = array
                        hdus[name, version].header["SIZAXIS1"] = 4096
                hdus.writeto(path, overwrite=True)
        return path

    def time_arcticpy(self, date, express, columns):
        """Return arcticpy's time for a frame, from some of its 8192 columns."""
        np.save(self.folder / "columns.npy", plain_frame((2048, columns)).astype(float))
        script = Path(__file__).with_name("time_arcticpy.py")
        command = [self.arcticpy, "-P", script, self.folder / "columns.npy", date, express]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            print("  arcticpy did not run, so it is not compared. See --arcticpy.")
            return None
        return float(done.stdout.split()[-1]) * 8192 / columns
