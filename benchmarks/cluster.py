"""A batch of FLTs on two dask workers of this machine, against the same batch without dask."""

import re
from pathlib import Path

from distributed import Client, LocalCluster

from .measure import COMMAND, run_process

FRAMES = 40
FIRST_FRAMES = 8


def run(bench):
    source = bench.simulated_file(pipeline=True)
    outputs = bench.folder / "corrected"
    place = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, **place) as cluster,
        Client(cluster) as client,
    ):

        def correcting(frames):
            return [*COMMAND, "correct", bench.copies_of(source, frames), "-o", outputs]

        on_workers = ["--scheduler", cluster.scheduler_address]
        run_process([*correcting(FIRST_FRAMES), *on_workers], output=outputs)
        at_first = max(client.run(_peak_memory).values())
        commands = [(correcting(FRAMES), {}), ([*correcting(FRAMES), *on_workers], {})]
        (local, shared), (memory, _) = bench.in_turns(commands, 3, outputs)
        at_last = max(client.run(_peak_memory).values())
    bench.report(f"{FRAMES} frames without dask", local, "s")
    bench.report("peak memory", memory, "MB")
    bench.report("on two workers", shared, "s")
    bench.report("ratio", shared / local, at_most=1.15)
    bench.report("peak memory of a worker", at_last, "MB")
    bench.report(f"against that after {FIRST_FRAMES} frames", at_last / at_first, at_most=1.1)


def _peak_memory():
    """Return that of this process in MB, on Linux. getrusage would count its parent's too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
