"""``acscte cite``."""

import argparse
import textwrap

from .._citation import BIBTEX, MODEL_SOURCES, credit
from ._options import Commands


def add_commands(commands: Commands) -> None:
    """Register the subcommand."""
    summary = (
        "BibTeX for acscte and its paper, and the models' sources or a file's methods sentence"
    )
    parser = commands.add_parser("cite", help="print how to cite", description=f"Print {summary}.")
    parser.set_defaults(run=_run)
    parser.add_argument("file", nargs="?", metavar="FILE", help="a file that acscte corrected")


def _run(arguments: argparse.Namespace) -> int:
    if arguments.file:
        from .._core.errors import AcscteError
        from ..io import read_exposure
        from ..steps import methods_sentence

        # No pixel is used, so any unit will do.
        ccd = next(iter(read_exposure(arguments.file, unit="adu").chips.values()))
        try:
            print(f"{methods_sentence(ccd.meta)}\n")
        except AcscteError as error:
            raise AcscteError(f"{arguments.file}: {error}") from None
    print(BIBTEX, end="")
    for model in () if arguments.file else MODEL_SOURCES:
        lines = textwrap.wrap(credit(model), 96)
        print("", *(f"% {line}" for line in lines), sep="\n")
    return 0
