"""The parser, and how errors end the command."""

import argparse
import atexit
import gc
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from functools import partial

from .._version import __version__
from . import _calibrate, _cite, _correct, _inspect, _photometry, _simulate, _validate

_COMMANDS = (_correct, _inspect, _photometry, _simulate, _validate, _calibrate, _cite)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every subcommand."""
    parser = argparse.ArgumentParser(
        prog="acscte",
        description="Correct the trails that imperfect charge transfer efficiency (CTE) leaves in "
        "images of Hubble's ACS, WFC3/UVIS, STIS and WFPC2, or of any CCD, after Anderson & "
        "Bedin (2010). Start with 'acscte demo'.",
    )
    parser.add_argument("--version", action="version", version=f"acscte {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.add_commands(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = build_parser().parse_args(argv)
    if argv is None and threading.current_thread() is threading.main_thread():
        # Collecting while astropy and numba load finds nothing, and takes 0.4 s.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
        # Unwind on a polite kill too, so that temporary files are removed.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    from .._core.atomic import found_inputs_kept
    from .._core.errors import AcscteError, AcscteWarning, explain

    try:
        with warnings.catch_warnings(), found_inputs_kept():
            warnings.simplefilter("always", AcscteWarning)
            warnings.showwarning = partial(_show_once, set())
            return arguments.run(arguments)
    except (AcscteError, OSError, MemoryError) as error:
        print(f"acscte: error: {explain(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("acscte: interrupted", file=sys.stderr)
        return 130


def _show_once(shown: set[str], message: object, *_: object, **__: object) -> None:
    # The filter "once" forgets what it has shown whenever any filter changes.
    from tqdm import tqdm

    if str(message) not in shown:
        shown.add(str(message))
        tqdm.write(f"acscte: warning: {message}", sys.stderr)
