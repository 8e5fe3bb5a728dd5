"""``acscte validate``."""

import argparse
from pathlib import Path
from typing import Any

from ._inputs import refuse_inputs_in_report
from ._options import (
    ERRORS,
    IMAGE,
    METHOD,
    MODEL,
    Commands,
    add_flags,
    add_force,
    add_list_flags,
    add_overwrite,
    given_flags,
    list_flags,
)

_TESTS = {
    "short-deep": ("stars, or a spectrum, in a short against a deep exposure", ["short", "deep"]),
    "offset": ("flux in two exposures a chip apart", ["first", "second"]),
    "shape": ("shapes of stars and galaxies, and the serial shift", ["short", "deep"]),
    "trails": ("trails of warm pixels", ["exposures"]),
    "noise": ("the noise that each mitigation adds", ["exposure"]),
    "galaxies": ("shapes of faint galaxies, in your exposures or a simulated one", ["exposures"]),
    "suite": ("every test, on simulations of 2009 and 2025", []),
}
_STAR_FLAGS: dict[str, Any] = {
    "psf": {"metavar": "FILE", "help": "an STDPSF library (default: build a PSF from the stars)"},
    "stars": {"metavar": "FILE", "help": "a star list, as from DOLPHOT, hst1pass or Gaia"},
    "match": {"choices": ("auto", "wcs", "offset"), "help": "how to link the exposures"},
    "photometry": {"choices": ("corrected", "forward"), "help": "'forward' fits trailed stars"},
    "catalogue": {"metavar": "FILE", "help": "a star list with mag or flux, for an absolute test"},
}
_SIMULATION_FLAGS = ("sky", "seed", "columns")
_ONLY_FOR = {"catalogue": ["short-deep"], "photometry": ["short-deep", "offset"]}
# Only spectra may have several short exposures.
_COUNTS = {
    ("trails", "exposures"): "+",
    ("short-deep", "short"): "+",
    ("galaxies", "exposures"): "*",
}
_STATUS = {"pass": 0, "fail": 1}


def add_commands(commands: Commands) -> None:
    """Register the subcommand and its tests."""
    status = "Exit status: 0 pass, 1 fail, 2 could not judge."
    parser = commands.add_parser(
        "validate",
        help="test the correction, and write a report",
        description=f"Test the correction. {status}",
    )
    tests = parser.add_subparsers(title="tests", metavar="TEST", required=True)
    for name, (summary, inputs) in _TESTS.items():
        test = tests.add_parser(
            name,
            help=summary,
            description=f"Test {summary}. {status}" if inputs else f"Run {summary}. {status}",
        )
        test.set_defaults(run=_run, test=name)
        for each in inputs:
            test.add_argument(
                each,
                metavar=each.upper(),
                nargs=_COUNTS.get((name, each)),
                help="uncorrected FITS",
            )
        test.add_argument(
            "-o",
            "--output",
            type=Path,
            default=f"acscte-{name}",
            metavar="DIR",
            help="default: %(default)s",
        )
        add_overwrite(test)
        for flag, settings in _STAR_FLAGS.items():
            if len(inputs) == 2 and name in _ONLY_FOR.get(flag, _TESTS):
                test.add_argument(f"--{flag}", **settings)
        if len(inputs) == 2:
            add_list_flags(test)
        if name == "galaxies":
            _add_galaxy_flags(test)
        if name == "suite":
            test.add_argument(
                "--quick", action="store_true", help="a narrow field, in about a minute"
            )
            test.add_argument("--seed", type=int, default=0, metavar="N")
        add_flags(
            test, *MODEL, *METHOD, *(() if inputs else ERRORS), "threads", title="the correction"
        )
        if inputs:
            add_force(test)
            add_flags(test, *IMAGE, title="the images (defaults: the headers')")


def _add_galaxy_flags(test: argparse.ArgumentParser) -> None:
    test.add_argument(
        "--against",
        nargs="+",
        metavar="OTHER",
        help="other corrections, such as the archive's FLCs, in the same order; or their folder",
    )
    group = test.add_argument_group(
        "the simulation",
        "Without EXPOSURES, one is simulated. Its date is 2025-01-01, unless you give one.",
    )
    group.add_argument("--sky", type=float, metavar="X", help="in electrons (default: 20)")
    group.add_argument("--seed", type=int, metavar="N", help="default: 0")
    group.add_argument(
        "--columns",
        type=int,
        metavar="N",
        help="its width; more hold more galaxies (default: 512)",
    )


def _described_lists(paths: dict[str, str], arguments: argparse.Namespace) -> dict[str, object]:
    """Read, with --columns, --origin and --epoch, those of the lists that have such columns."""
    from .._core.errors import AcscteError
    from ..io import read_star_list

    tables = {}
    errors = []
    for flag, path in paths.items() if (flags := list_flags(arguments)) else ():
        try:
            tables[flag] = read_star_list(path, **flags)
        except AcscteError as error:
            errors.append(error)
    if errors and not tables:
        raise errors[0]
    return tables


def _run(arguments: argparse.Namespace) -> int:
    from .. import validation
    from ..report import Report, check_folder
    from ..validation import TITLE, UNJUDGED

    name = arguments.test
    folder = arguments.output
    overwrite = arguments.overwrite
    check_folder(folder, overwrite=overwrite)
    refuse_inputs_in_report(folder, arguments)
    inputs = [getattr(arguments, each) for each in _TESTS[name][1]]
    options = given_flags(arguments)
    options |= {flag: value for flag in _STAR_FLAGS if (value := getattr(arguments, flag, None))}
    if lists := [flag for flag in ("stars", "catalogue") if flag in options]:
        options |= _described_lists({flag: options[flag] for flag in lists}, arguments)
    if name == "galaxies":
        inputs = [arguments.exposures or None]
        options |= {flag: getattr(arguments, flag) for flag in _SIMULATION_FLAGS}
        # One name may be that of a folder.
        is_one = arguments.against and len(arguments.against) == 1
        options["against"] = arguments.against[0] if is_one else arguments.against
    if name == "suite":
        options |= {"quick": arguments.quick, "seed": arguments.seed, "progress": True}
    try:
        table = getattr(validation, f"validate_{name.replace('-', '_')}")(*inputs, **options)
    except validation.CannotJudgeError as error:
        page = Report(TITLE, [str(error)], UNJUDGED).write(folder, overwrite=overwrite)
        print(f"COULD NOT JUDGE: {error}\nReport: {page}")
        return 2
    page = table.write_report(folder, overwrite=overwrite)
    verdict = table.meta["verdict"]
    if inputs:  # The suite has named each test as it ended.
        print(*table.meta["inputs"], *table.pformat(max_lines=-1, max_width=-1), sep="\n")
    if units := table.meta.get("units"):
        print(units)
    print(f"{verdict.upper()}: {table.meta['reason']}\nReport: {page}")
    return _STATUS.get(verdict, 2)
