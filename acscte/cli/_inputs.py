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
    from .._core.errors import AcscteError
    from .._core.table_output import require_table_name

    require_table_name(path)
    refuse_inputs([path], arguments)
    if _holds_images(path):
        raise AcscteError(
            f"{path} holds images, which are never replaced by a table. Give the table a name of "
            "its own, such as stars.ecsv."
        )
    check_writable(path, overwrite=arguments.overwrite)


def _holds_images(path: Path) -> bool:
    from astropy.io import fits

    from .._core.cards import lenient

    if not path.is_file():
        return False
    with suppress(OSError, ValueError), lenient(), fits.open(path) as hdus:
        return any(hdu.is_image and hdu.shape for hdu in hdus)
    return False


def refuse_inputs_in_report(folder: Path, arguments: argparse.Namespace) -> None:
    """Raise if a report's folder holds an input of a kind that reports write."""
    refuse_inputs((path for path in folder.glob("*") if path.suffix == ".ecsv"), arguments)
