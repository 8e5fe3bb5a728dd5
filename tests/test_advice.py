"""Doing what a message says about a flag cures the fault, on the command that printed it."""

import argparse
import ast
import re
import shutil
import sys
from concurrent.futures import Future
from functools import cache
from itertools import count
from pathlib import Path
from unittest.mock import MagicMock

import advice
import pytest
from advice import CORRECT, FORWARD, SCENARIOS
from helpers import command

import acscte
from acscte.cli._main import build_parser

one_parser = cache(build_parser)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
# Messages that need more than a faulty file, and have a test of their own below.
WITH_OWN_TEST = {
    ("batch/_files.py", "--skip-existing"),
    ("cli/_cluster.py", "--scheduler"),
    ("cli/_calibrate.py", "--model"),
}
# These are the flags of STScI's program crds, and not ours.
OF_CRDS = {("_core/references.py", "--hst"), ("_core/references.py", "--files")}


def name_of(line):
    words = line.split()
    return words[:2] if words[0] == "validate" else words[:1]


@cache
def flags_of(*name):
    """Return a command's flags. A run would not do: it takes --strength for --strength-only."""
    parser = build_parser()
    for word in name:
        (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
        parser = commands.choices[word]
    return set(parser._option_string_actions)


@pytest.fixture
def run(capsys, monkeypatch):
    """Write the usual files, and return a function that gives all that a command prints."""
    # Drawing would take most of the time, and no message comes of it.
    monkeypatch.setattr("acscte.report._report._rendered", lambda figure, kind: b"")
    monkeypatch.setattr("acscte.cli._main.build_parser", one_parser)
    monkeypatch.setenv("jref", "jref")
    advice.write_usual_files()

    def printed(line):
        try:
            command(*line.split())
        except SystemExit:
            pytest.fail(capsys.readouterr().err.splitlines()[-1])
        return "".join(capsys.readouterr())

    return printed


def message_in(output, words):
    lines = [line for line in output.splitlines() if words in line]
    assert lines, f"No message has {words!r}:\n{output}"
    return "\n".join(lines)


def require_cure(output, words):
    # The exit status cannot show it: 2 is also that of a test which is not decisive.
    # With its dark subtracted, the small frame has too few sources for calibrate.
    output = re.sub(r"acscte: error: The \d+ bright pixels have no measurable", "", output)
    for sign in (words, "acscte: error:", ": failed."):
        assert sign not in output


def remove_all_but(kept):
    for path in set(Path().iterdir()) - kept:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def case(scenario, line, *marks):
    words = re.findall(r"\w+", scenario.says)
    name = "-".join([*name_of(line), scenario.flag.lstrip("-"), "_".join(words)])
    return pytest.param(scenario, line, id=name, marks=marks)


def is_slow(scenario, line):
    """Say whether a case is left to --run-slow. Each message keeps a command that is not."""
    name = name_of(line)[-1]
    if name in ("noise", "offset", "shape", "demo"):
        return True
    # Shared messages are many, and the commands that measure would take most of the time.
    measures = name in ("inspect", "photometry", "trails", "short-deep")
    return measures and scenario.is_shared


def advised_cases():
    for scenario in SCENARIOS:
        for line in scenario.commands:
            marks = [pytest.mark.slow] if is_slow(scenario, line) else []
            yield case(scenario, line, *marks)


@pytest.mark.parametrize(("scenario", "line"), list(advised_cases()))
def test_following_the_advice_cures_the_fault(scenario, line, run):
    scenario.prepare()
    inputs = set(Path().iterdir())
    message = message_in(run(f"{line} {scenario.given}"), scenario.says)
    named = set(FLAG.findall(message))
    assert scenario.flag in named
    assert named <= flags_of(*name_of(line)), message

    # After a mere warning there is an output, which the second run would not replace.
    remove_all_but(inputs)
    values = dict(re.findall(r"(\w+)=(\d+(?:\.\d+)?)", message))
    require_cure(run(f"{line} {scenario.advised.format(**values)}"), scenario.says)


def test_each_command_takes_the_flags_and_values_that_it_advises():
    """This covers the slow cases too, without running them."""
    parser = build_parser()
    for scenario in SCENARIOS:
        advised = re.sub(r"{\w+}", "2", scenario.advised)
        for line in scenario.commands:
            assert scenario.flag in flags_of(*name_of(line)), line
            parser.parse_args(f"{line} {advised}".split())


def silent_cases():
    for scenario in (each for each in SCENARIOS if {CORRECT, FORWARD} & set(each.commands)):
        alike = [each for each in SCENARIOS if each.says == scenario.says]
        printing = {line for each in alike for line in each.commands}
        given = set(FLAG.findall(scenario.given))
        for line in advice.READING:
            if line not in printing and given <= flags_of(*name_of(line)):
                yield case(scenario, line)


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "line"), list(silent_cases()))
def test_no_other_command_prints_a_shared_message(scenario, line, run):
    scenario.prepare()
    assert scenario.says not in run(f"{line} {scenario.given}")


def test_a_calibrated_model_can_be_used_as_its_note_says(run):
    note = message_in(run(advice.CALIBRATE), "use it with")
    flags = re.search(r"use it with (--model \S+)\)", note)[1]
    assert "1 done" in run(f"{CORRECT} {flags}")
    assert acscte.read_exposure("out.fits").chips[2].meta["CTEPMODL"] == "out"


def mock_dask(losses):
    """Return a stand-in for dask.distributed that needs no network, and loses its first tasks."""
    submitted = count()

    def submit(task):
        future = Future()
        if next(submitted) < losses:
            future.set_exception(ConnectionError())
        else:
            future.set_result(task())
        return future

    dask = MagicMock()
    dask.Client().get_executor().submit = submit
    # A mock's own __exit__ may swallow errors.
    dask.Client().__exit__.return_value = False
    return dask


@pytest.mark.parametrize("line", [CORRECT, FORWARD])
def test_a_scheduler_needs_only_the_package_that_is_named(line, run, monkeypatch):
    line = f"{line} --scheduler mock"
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "--scheduler" in message_in(run(line), "needs dask.distributed")
    monkeypatch.setitem(sys.modules, "distributed", mock_dask(losses=0))
    assert "1 done" in run(line)


@pytest.mark.parametrize("name", ["correct", "forward"])
def test_a_run_that_lost_a_worker_can_be_resumed(name, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", mock_dask(losses=1))
    shutil.copy("a.fits", "b.fits")
    line = f"{name} a.fits b.fits -o out --scheduler mock"
    assert "--skip-existing" in message_in(run(line), "worker was lost")
    assert "1 done, 1 skipped, 0 failed" in run(f"{line} --skip-existing")
    # While outputs are being replaced, skipping would keep an old one.
    monkeypatch.setitem(sys.modules, "distributed", mock_dask(losses=1))
    assert "Run this file again" in message_in(run(f"{line} --overwrite"), "worker was lost")


def strings_in(tree):
    """Yield a module's strings, but for docstrings and the flags' own definitions."""
    ignored = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            ignored.add(node.value)
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "add_argument":
            ignored.update(ast.walk(node))
        elif isinstance(node, ast.Dict):
            pairs = zip(node.keys, node.values, strict=True)
            ignored.update(text for key, text in pairs if getattr(key, "value", "") == "help")
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in ignored:
            yield node.value


def test_every_flag_in_a_message_has_a_scenario():
    package = Path(acscte.__file__).parent
    named, followed = set(), WITH_OWN_TEST | OF_CRDS
    for path in package.rglob("*.py"):
        module = path.relative_to(package).as_posix()
        text = "\n".join(strings_in(ast.parse(path.read_text(encoding="utf-8"))))
        named |= {(module, flag) for flag in FLAG.findall(text)}
        followed |= {(module, each.flag) for each in SCENARIOS if each.says in text}
    missing = sorted(named - followed)
    assert not missing, f"Add scenarios to advice.py for {missing}."
    assert named >= WITH_OWN_TEST | OF_CRDS
