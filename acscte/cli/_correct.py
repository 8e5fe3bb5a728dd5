"""``acscte correct`` and ``acscte forward``."""

import argparse

from ._cluster import add_scheduler, cluster
from ._options import (
    ERRORS,
    IMAGE,
    METHOD,
    MODEL,
    Commands,
    add_flags,
    add_force,
    add_overwrite,
    given_flags,
)


def add_commands(commands: Commands) -> None:
    """Register both subcommands."""
    for name, summary in (
        ("correct", "remove the CTE trails from exposures"),
        ("forward", "add CTE trails to exposures"),
    ):
        parser = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}. Exit status: 0 if all went "
            "well, 1 if any file failed, 2 if nothing could be started.",
        )
        parser.set_defaults(run=_run, forward=name == "forward")
        parser.add_argument("files", nargs="+", metavar="FILE", help="FITS files or folders")
        parser.add_argument("-o", "--output", metavar="FILE|DIR", help="default: beside each input")
        existing = parser.add_mutually_exclusive_group()
        add_overwrite(existing)
        existing.add_argument(
            "--skip-existing", action="store_true", help="resume: keep outputs that exist"
        )
        add_force(parser)
        add_scheduler(parser)
        add_flags(parser, "threads")
        add_flags(parser, *MODEL, "calacs_cards", title="the traps", has_trails=name == "correct")
        if name == "correct":
            add_flags(parser, *METHOD, *ERRORS, title="the method (defaults: the model's)")
        add_flags(parser, *IMAGE, title="the image (defaults: the header's)")


def _run(arguments: argparse.Namespace) -> int:
    from ..batch import correct_files

    with cluster(arguments.scheduler) as executor:
        table = correct_files(
            arguments.files,
            arguments.output,
            forward=arguments.forward,
            overwrite=arguments.overwrite,
            skip_existing=arguments.skip_existing,
            executor=executor,
            progress=True,
            **given_flags(arguments),
        )
    statuses = table["status"].tolist()
    print(", ".join(f"{statuses.count(s)} {s}" for s in ("done", "skipped", "failed")))
    failed = table["input"][table["status"] == "failed"]
    if len(table) > 1:
        for name in failed:
            print(f"failed: {name}")
    return 1 if len(failed) else 0
