"""``acscte calibrate``."""

import argparse
from pathlib import Path

from ._inputs import refuse_inputs, refuse_inputs_in_report
from ._options import Commands, add_flags, add_overwrite, given_flags


def add_commands(commands: Commands) -> None:
    """Register the subcommand."""
    parser = commands.add_parser(
        "calibrate",
        help="fit a trap model to your own frames",
        description="Fit a trap model to the trails in darks or science exposures; one frame "
        "will do. Beside MODEL.ecsv goes a report, in the folder MODEL-report.",
    )
    parser.set_defaults(run=_run)
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="uncorrected frames, or folders of them"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default="calibrated.ecsv",
        metavar="MODEL.ecsv",
        help="default: %(default)s",
    )
    parser.add_argument(
        "--strength-only",
        action="store_true",
        help="fit only the scale of --model",
    )
    parser.add_argument(
        "--method",
        choices=("auto", "warm-pixels", "symmetry"),
        default="auto",
        help="fit the warm pixels of stacked darks, or the symmetry of any sources (default: the "
        "first, where there are three darks of one length)",
    )
    parser.add_argument(
        "--bias",
        nargs="+",
        metavar="FILE",
        help="bias frames or folders, for raw frames; put it last",
    )
    add_overwrite(parser)
    add_flags(parser, "model", "column_scale", "threads")
    add_flags(
        parser,
        "references",
        "readout",
        "date",
        "gain",
        "read_noise",
        "background",
        "unit",
        title="the images (defaults: the headers')",
    )


def _run(arguments: argparse.Namespace) -> int:
    from .._core.atomic import check_writable
    from .._core.errors import AcscteError
    from ..calibration import calibrate, findings
    from ..report import check_folder

    output = arguments.output
    overwrite = arguments.overwrite
    if output.suffix != ".ecsv":
        raise AcscteError(f"The model's name must end in .ecsv, as in {output.stem}.ecsv.")
    folder = output.with_name(f"{output.stem}-report")
    output.parent.mkdir(parents=True, exist_ok=True)
    refuse_inputs([output], arguments)
    refuse_inputs_in_report(folder, arguments)
    check_writable(output, overwrite=overwrite)
    check_folder(folder, overwrite=overwrite)
    result = calibrate(
        arguments.files,
        name=output.stem,
        strength_only=arguments.strength_only,
        method=arguments.method,
        progress=True,
        **given_flags(arguments),
    )
    result.model.write(output, overwrite=overwrite)
    print(*findings(result.tables), *result.notes, sep="\n")
    print(f"Model: {output} (use it with --model {output})")
    print(f"Report: {result.write_report(folder, overwrite=overwrite)}")
    return 0
