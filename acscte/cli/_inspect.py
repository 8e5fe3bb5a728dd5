"""``acscte inspect``."""

import argparse
from pathlib import Path

from ._inputs import refuse_inputs_in_report
from ._options import IMAGE, METHOD, MODEL, Commands, add_flags, add_overwrite, given_flags

_STATUS = {"pass": 0, "fail": 1}


def add_commands(commands: Commands) -> None:
    """Register the subcommand."""
    parser = commands.add_parser(
        "inspect",
        help="show whether the correction works on an exposure",
        description="Correct an exposure, and write a one-page report on what that did to its "
        "trails and its noise. Exit status: 0 pass, 1 fail, 2 inconclusive.",
    )
    parser.set_defaults(run=_run)
    parser.add_argument(
        "file",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="an uncorrected exposure; or several, or their folder, to be judged together",
    )
    parser.add_argument(
        "--against",
        metavar="OTHER",
        help="another correction of it, such as the archive's FLC; for several, their folder",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: NAME-inspection")
    add_overwrite(parser)
    parser.add_argument(
        "--force", action="store_true", help="take a file that is already corrected"
    )
    add_flags(parser, *MODEL, *METHOD, "threads", title="the correction")
    add_flags(parser, *IMAGE, title="the image (defaults: the header's)")


def _run(arguments: argparse.Namespace) -> int:
    from ..inspection import inspect_exposure
    from ..io import fits_stem
    from ..report import check_folder

    folder = arguments.output or Path(f"{fits_stem(arguments.file[0].absolute())}-inspection")
    check_folder(folder, overwrite=arguments.overwrite)
    refuse_inputs_in_report(folder, arguments)
    inspection = inspect_exposure(
        arguments.file, against=arguments.against, **given_flags(arguments)
    )
    page = inspection.write_report(folder, overwrite=arguments.overwrite)
    if (each := inspection.strength.exposures) is not None and len(each) > 1:
        print(*each.pformat(max_lines=-1, max_width=-1), sep="\n")
    print(f"{inspection.verdict.upper()}: ", end="")
    print(*inspection.summary, f"Report: {page}", sep="\n")
    return _STATUS.get(inspection.verdict, 2)
