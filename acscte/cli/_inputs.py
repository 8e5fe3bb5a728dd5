"""Keeping every command from replacing a file that it reads."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

# The arguments, of any command, that may name files to read.
_READ = (
    *("file", "files", "scene", "exposure", "exposures", "short", "deep", "first", "second"),
    *("against", "stars", "catalogue", "psf", "model", "bias", "references", "host"),
)


def input_paths(arguments: argparse.Namespace) -> Iterator[Path]:
    """Yield the files that a command's arguments name, also by a folder or a wildcard."""
    from .._core.errors import AcscteError, collected_warnings
    from ..io import expand_folders, one_path

    for name in _READ:
        given = getattr(arguments, name, None) or []
        if isinstance(given, dict):
            given = list(given.values())
        for each in given if isinstance(given, list) else [given]:
            paths = []
            # The command itself says what is wrong with a name.
            with suppress(AcscteError, OSError), collected_warnings():
                paths += expand_folders(each)
                paths.append(one_path(each))
            yield from paths


def refuse_inputs(outputs: Iterable[Path], arguments: argparse.Namespace) -> None:
    """Raise if any of a command's outputs is one of its inputs, under whatever name."""
    from .._core.atomic import refuse_replacing

    refuse_replacing(outputs, input_paths(arguments))


def check_table_output(path: Path, arguments: argparse.Namespace) -> None:
    """Raise before any work if a table could not be written to a file."""
    from .._core.atomic import check_writable
    from .._core.table_output import require_table_name

    require_table_name(path)
    refuse_inputs([path], arguments)
    check_writable(path, overwrite=arguments.overwrite)


def refuse_inputs_in_report(folder: Path, arguments: argparse.Namespace) -> None:
    """Raise if a report's folder holds an input of a kind that reports write."""
    refuse_inputs((path for path in folder.glob("*") if path.suffix == ".ecsv"), arguments)
