"""Many files, from the command, on executors and on a cluster."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import command, corrected, hdulist, scene, small_flt
from numpy.testing import assert_array_equal

from acscte import AcscteError, add_cte, correct_files, read_exposure
from acscte.batch._task import Task


@pytest.fixture
def night():
    folder = Path("night")
    folder.mkdir()
    for name in "ac":
        small_flt().writeto(folder / f"{name}_flt.fits")
    for name in ("b_flt.fits", "a_drz.fits", "notes.txt"):
        (folder / name).write_text("broken")
    return folder


@pytest.mark.parametrize(
    ("name", "verb", "output"),
    [
        ("x_flt.fits", "correct", "x_flc.fits"),
        ("x_blv_tmp.fits.gz", "correct", "x_blc_tmp.fits"),
        ("x.y.fit", "correct", "x.y_cte.fits"),
        ("x_flt.fits", "forward", "x_ctefmod.fits"),
        ("x.fits", "forward", "x_ctefmod.fits"),
    ],
)
def test_names_follow_the_archive(name, verb, output):
    small_flt().writeto(name)
    assert command(verb, name) == 0
    assert {path.name for path in Path().iterdir()} == {name, output}


def test_flags_reach_the_steps():
    small_flt().writeto("a.fits")
    flags = ["--model", "ab2010", "--no-serial", "--passes", 2, "--strength", 0.7, "--threads", 1]
    options = {"model": "ab2010", "serial": False, "passes": 2, "strength": 0.7}
    assert (
        command("correct", "a.fits", *flags, "--noise-mitigation", "none", "--iterations", 4) == 0
    )
    expected = corrected("a.fits", noise_mitigation="none", iterations=4, **options)
    assert_array_equal(fits.getdata("a_cte.fits"), expected)
    assert command("forward", "a.fits", *flags) == 0
    trailed = add_cte(read_exposure("a.fits").chips[2], **options)
    assert_array_equal(fits.getdata("a_ctefmod.fits"), trailed.data)


def test_a_folder_is_carried_past_a_bad_file_and_resumed(night, capsys):
    assert command("correct", night) == 1
    output = capsys.readouterr()
    assert output.out.splitlines() == [
        "2 done, 0 skipped, 1 failed",
        f"failed: {night / 'b_flt.fits'}",
    ]
    assert "[3/3]" in output.err
    small_flt().writeto(night / "b_flt.fits", overwrite=True)
    written = (night / "a_flc.fits").stat().st_mtime_ns
    assert command("correct", night, "--skip-existing") == 0
    assert capsys.readouterr().out == "1 done, 2 skipped, 0 failed\n"
    assert command("correct", night) == 1
    assert (night / "a_flc.fits").stat().st_mtime_ns == written
    assert command("correct", night, "--overwrite") == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["night", "other/a_flt.fits.gz", "-o", "out"], "would both be written"),
        (["night/a_flt.fits", "night/a_flc.fits", "--overwrite"], "never replaced"),
        (["night/a_flt.fits", "-o", "night/a_flt.fits", "--overwrite"], "never replaced"),
        (["night", "-o", "out.fits"], "Give a folder"),
        (["night", "--model", "night/notes.txt"], "not a usable model file"),
        (["night", "--iterations", 0], "iterations must be"),
        (["night", "--gain", -2], "gain must be"),
        (["night", "--date", "soon"], "date must be"),
        (["night", "--bias", "absent.fits"], "no bias frame"),
        (["night", "--readout", "register=up"], "register must be one of"),
        (["*.fit"], "No file matches the wildcard"),
    ],
)
def test_what_would_go_wrong_is_caught_before_any_work(night, arguments, message, capsys):
    before = sorted(Path().rglob("*"))
    assert command("correct", *arguments) == 2
    assert message in capsys.readouterr().err
    assert sorted(Path().rglob("*")) == before


@pytest.mark.parametrize("kind", ["none", "threads", "processes"])
def test_any_executor_gives_the_same_table(night, kind):
    executor = {
        "none": None,
        "threads": ThreadPoolExecutor(3),
        "processes": ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    }[kind]
    small_flt(SUBARRAY=True).writeto(night / "c_flt.fits", overwrite=True)
    table = correct_files([night, "absent.fits"], "out", executor=executor)
    if executor:
        executor.shutdown()
    assert table["status"].tolist() == ["done", "failed", "done", "failed"]
    for message, part in zip(
        table["message"], ("", "not a FITS", "another speed", "no file"), strict=True
    ):
        assert part in message if part else not message
    assert_array_equal(fits.getdata("out/a_flc.fits"), corrected(small_flt()))


def test_workers_get_one_thread_each(night):
    class Recording(ThreadPoolExecutor):
        def submit(self, task):
            threads.append(task.options["threads"])
            return super().submit(task)

    threads = []
    with Recording(2) as executor:
        correct_files(night, executor=executor)
    assert threads == [1, 1, 1]


def test_a_task_run_twice_accepts_its_own_output_and_no_other(night):
    def task(**options):
        return Task(night / "a_flt.fits", Path("out.fits"), False, False, None, None, options)

    assert [task()().status, task()().status, task(strength=2)().status] == [
        "done",
        "done",
        "failed",
    ]


def test_overwrite_and_skip_existing_exclude_each_other(night):
    with pytest.raises(AcscteError, match="not both"):
        correct_files(night, overwrite=True, skip_existing=True)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("kill", ["SIGTERM", "SIGKILL"])
def test_a_kill_while_writing_leaves_nothing_under_the_final_name(kill):
    hdulist({2: scene((2048, 1024), noise=5)}).writeto("a_flt.fits")
    # Compression makes the write last long enough to interrupt.
    arguments = [sys.executable, "-m", "acscte", "correct", "a_flt.fits", "-o", "b.fits.gz"]
    with subprocess.Popen(arguments) as process:
        wait_for(lambda: any(p.stat().st_size for p in Path().glob(".acscte-*")))
        process.send_signal(getattr(signal, kill))
    assert process.returncode != 0
    assert not Path("b.fits.gz").exists()
    assert len(list(Path().glob(".acscte-*"))) == (kill == "SIGKILL")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_loses_nothing_when_a_worker_is_killed(capsys):
    distributed = pytest.importorskip("distributed")
    images = [scene((1024, 512), seed=n) for n in range(12)]
    for n, image in enumerate(images):
        hdulist({2: image}, EXPSTART=60000).writeto(f"{n}_flt.fits")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    # Even with no dashboard the scheduler takes port 8787, which another cluster may hold.
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        run = background.submit(
            command, "correct", ".", "-o", "out", "--scheduler", cluster.scheduler_address
        )
        wait_for(lambda: any(Path().glob("out/*.fits")))
        os.kill(victim, signal.SIGKILL)
        assert len(list(Path().glob("out/*.fits"))) < len(images)
        assert run.result(120) == 0
    assert "12 done, 0 skipped, 0 failed" in capsys.readouterr().out
    for n in range(len(images)):
        assert np.array_equal(fits.getdata(f"out/{n}_flc.fits"), corrected(f"{n}_flt.fits"))
