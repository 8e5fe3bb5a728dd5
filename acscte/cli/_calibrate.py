"""``acscte calibrate``."""

import argparse
from pathlib import Path
from typing import Any

from ._options import add_flags, add_overwrite, given_flags


def add_commands(commands: Any) -> None:
    """Register the subcommand."""
    parser = commands.add_parser(
        "calibrate",
        help="fit a trap model to dark frames",
        description="Fit a trap model to the trails of warm pixels in dark frames. Beside "
        "MODEL.ecsv goes a report, in the folder MODEL-report.",
    )
    parser.set_defaults(run=_run)
    parser.add_argument("files", nargs="+", metavar="FILE", help="darks, or folders of them")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="MODEL.ecsv")
    parser.add_argument(
        "--strength-only",
        action="store_true",
        help="fit only the scale of --model; one science exposure will do",
    )
    parser.add_argument(
        "--bias",
        nargs="+",
        metavar="FILE",
        help="bias frames or folders, for raw darks; put it last",
    )
    add_overwrite(parser)
    add_flags(parser, "model", "threads")
    add_flags(
        parser,
        "readout",
        "date",
        "gain",
        "read_noise",
        "unit",
        title="the images (defaults: the headers')",
    )


def _run(arguments: argparse.Namespace) -> int:
    from .._atomic import check_writable
    from .._errors import AcscteError
    from ..calibration import calibrate
    from ..report import check_folder

    output, overwrite = arguments.output, arguments.overwrite
    if output.suffix != ".ecsv":
        raise AcscteError(f"The model's name must end in .ecsv, as in {output.stem}.ecsv.")
    folder = output.with_name(f"{output.stem}-report")
    output.parent.mkdir(parents=True, exist_ok=True)
    check_writable(output, overwrite=overwrite)
    check_folder(folder, overwrite=overwrite)
    result = calibrate(
        arguments.files,
        name=output.stem,
        strength_only=arguments.strength_only,
        progress=True,
        **given_flags(arguments),
    )
    result.model.write(output, overwrite=overwrite)
    for row in result.tables.get("strength", ()):
        print(
            f"MJD {row['mjd']:.1f}: strength {row['strength']:.3f} +- {row['strength_error']:.3f}"
        )
    for note in result.notes:
        print(note)
    print(f"Model: {output} (use it with --model {output})")
    print(f"Report: {result.write_report(folder, overwrite=overwrite)}")
    return 0
