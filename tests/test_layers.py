"""Each part of the package imports only from the parts before it, through their __init__."""

import ast
import re
from functools import cache
from graphlib import CycleError, TopologicalSorter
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
    "psf",
    "pipeline",
    "steps",
    "batch",
    "observation",
    "sources",
    "report",
    "inspection",
    "simulation",
    "calibration",
    "photometry",
    "validation",
    "cli",
]
# These, and the modules of _core, are imported one by one so that the command starts quickly.
SMALL_MODULES = ("_version.py", "_citation.py")
ROOT = Path(acscte.__file__).parent
DOCS = Path(__file__).parent.parent / "docs"


def imported_files(path):
    """Yield the package's files that a module imports, also in functions and only for types."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            assert not any(each.name.startswith("acscte") for each in node.names)
        if not isinstance(node, ast.ImportFrom):
            continue
        if node.level == 0:
            assert not node.module.startswith("acscte")
            continue
        place = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
        for each in node.names:
            candidates = [
                place / f"{each.name}.py",
                place / each.name / "__init__.py",
                place / "__init__.py",
                place.with_suffix(".py"),
            ]
            yield next(file for file in candidates if file.is_file())


@cache
def imports_of(package):
    """Return, for each module's path within a package, the paths of those that it imports."""
    return {
        path.relative_to(package).as_posix(): {
            file.relative_to(package).as_posix() for file in imported_files(path)
        }
        for path in package.rglob("*.py")
    }


def part_of(module):
    return module.split("/")[0]


def parts_used_by(part):
    modules = [used for module, used in imports_of(ROOT).items() if part_of(module) == part]
    return {part_of(each) for used in modules for each in used} - {part, *SMALL_MODULES}


def private_imports(package):
    return sorted(
        (module, each)
        for module, used in imports_of(package).items()
        for each in used
        if part_of(each) not in (part_of(module), "_core", *SMALL_MODULES)
        and each != f"{part_of(each)}/__init__.py"
    )


def test_every_part_is_listed():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(PARTS)


def test_the_manual_has_the_parts_in_this_order():
    page = (DOCS / "architecture.rst").read_text()
    drawing = (DOCS / "figures/parts.py").read_text()
    assert re.findall(r"^``(\w+)`` +[A-Z`]", page, re.MULTILINE) == PARTS
    assert re.findall(r'^    "(\w+)",$', drawing, re.MULTILINE) == PARTS


def test_the_files_that_the_architecture_names_exist():
    names = re.findall(r"``([\w/]+\.py)``", (DOCS / "architecture.rst").read_text())
    assert len(names) > 20
    folders = (ROOT, DOCS.parent / "tests")
    files = [f"/{path.as_posix()}" for folder in folders for path in folder.rglob("*.py")]
    assert [name for name in names if not any(f.endswith(f"/{name}") for f in files)] == []


@pytest.mark.parametrize("part", PARTS)
def test_imports_run_one_way(part):
    assert parts_used_by(part) <= set(PARTS[: PARTS.index(part)])


def test_a_part_is_used_only_through_its_init():
    assert private_imports(ROOT) == []


def test_no_modules_import_each_other_in_a_circle():
    TopologicalSorter(imports_of(ROOT)).prepare()


def test_these_rules_notice_a_breach():
    package = Path("package").absolute()
    sources = {
        "engine/__init__.py": "from ._inner import thing",
        "engine/_inner.py": "if TYPE_CHECKING:\n    from ._other import Type",
        "engine/_other.py": "def late():\n    from . import _inner",
        "steps/_deep/user.py": "from ...engine._inner import thing",
    }
    for name, text in sources.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text)
    assert private_imports(package) == [("steps/_deep/user.py", "engine/_inner.py")]
    with pytest.raises(CycleError):
        TopologicalSorter(imports_of(package)).prepare()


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
    assert not parts_used_by(part) & unknown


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


def test_only_its_own_module_asks_for_an_instrument_by_name():
    naming = {
        path.name
        for path in (ROOT / "detector").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant)
        and re.fullmatch(r"(ACS|WFC3|STIS|WFPC2)(/[\w-]+)?", str(node.value))
    }
    assert naming == {"_wfc.py", "_uvis.py", "_stis.py", "_hrc.py", "_wfpc2.py", "_registry.py"}
