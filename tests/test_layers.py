"""Each part of the package imports only from the parts before it."""

import ast
import re
from pathlib import Path

import pytest

import acscte

PARTS = [
    "_core",
    "models",
    "engine",
    "detector",
    "symmetry",
    "io",
    "pipeline",
    "steps",
    "batch",
    "report",
    "inspection",
    "simulation",
    "calibration",
    "photometry",
    "validation",
    "cli",
]
ROOT = Path(acscte.__file__).parent


def imported_parts(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not (node.level == 0 and node.module.startswith("acscte"))
            if node.level == depth:
                names = [node.module] if node.module else [n.name for n in node.names]
                yield from {name.split(".")[0] for name in names} & set(PARTS)


def test_every_part_is_listed():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(PARTS)


@pytest.mark.parametrize("part", PARTS)
def test_imports_run_one_way(part):
    used = {name for path in (ROOT / part).glob("*.py") for name in imported_parts(path)}
    assert used <= set(PARTS[: PARTS.index(part)])


@pytest.mark.parametrize(
    ("part", "unknown"),
    [
        ("detector", {"models", "engine"}),
        ("io", {"models", "engine"}),
        ("steps", {"io"}),
        ("simulation", {"engine"}),
    ],
)
def test_what_a_part_must_not_know(part, unknown):
    used = {name for path in (ROOT / part).glob("*.py") for name in imported_parts(path)}
    assert not used & unknown


def test_only_the_detectors_and_the_pctetab_name_an_instrument_or_its_cards():
    cards = "CCD(CHIP|AMP|GAIN)|ATODGN.?|READNSE.?|(BLEV|BIAS|DARK)CORR|MEAN(DARK|FLSH)|LTV[12]"
    pattern = re.compile(f"{cards}|INSTRUME|DETECTOR|EXPSTART|ACS|ACS/WFC|ABCD")
    naming = {
        path.parent.name if path.parent.name == "detector" else path.stem[:8]
        for path in ROOT.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and pattern.fullmatch(str(node.value))
    }
    assert naming == {"detector", "_pctetab"}
