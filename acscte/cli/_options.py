"""Flags that several subcommands share. Each stands for the keyword of its name."""

import argparse
import re
from functools import partial
from typing import Any, TypeAlias, get_args

from .._core.options import OPTIONS

# argparse has no public names for these.
Parser: TypeAlias = "argparse._ActionsContainer"  # noqa: SLF001
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"  # noqa: SLF001
_READOUT_FIELDS = {
    **dict.fromkeys(("register", "amplifier", "section", "prescan", "name"), str),
    **dict.fromkeys(("parallel_offset", "serial_offset", "chip"), int),
    **dict.fromkeys(("gain", "read_noise"), float),
}


def date(text: str) -> str | float:
    """Take a number for an MJD, and anything else for an ISO date."""
    try:
        return float(text)
    except ValueError:
        return text


def strength(text: str) -> str | float:
    """Take a number, or "auto"."""
    return text if text == "auto" else float(text)


def _readout_fields(text: str) -> dict[str, Any]:
    fields = {}
    for item in re.split(r",(?![^\[]*\])", text):
        name, _, value = (part.strip() for part in item.partition("="))
        try:
            name = name.replace("-", "_")
            fields[name] = _READOUT_FIELDS[name](value)
        except (KeyError, ValueError):
            raise argparse.ArgumentTypeError(
                f"cannot read {item!r}; write NAME=VALUE, separated by commas, for any "
                f"of {', '.join(_READOUT_FIELDS)}"
            ) from None
    return fields


_PARSERS = {"date": date, "strength": strength, "readout": _readout_fields}
MODEL = ("model", "serial", "strength", "passes", "column_scale", "header_overrides")
METHOD = ("iterations", "noise_mitigation", "damping", "readout_cosmic_rays")
ERRORS = ("uncertainty_method", "uncertainty_fraction")
IMAGE = ("references", "bias", "readout", "date", "gain", "read_noise", "background", "unit")


def add_flags(
    parser: Parser, *names: str, title: str | None = None, has_trails: bool = True
) -> None:
    """Add some of the shared flags, under a heading if there is a ``title``.

    Without an exposure that ``has_trails``, a strength cannot be measured.
    """
    group = parser.add_argument_group(title) if title else parser
    for name in names:
        kind, text, metavar, _ = OPTIONS[name]
        if name == "strength" and not has_trails:
            text = "multiply the trap density"
            metavar = "X"
        add = partial(group.add_argument, f"--{name.replace('_', '-')}", help=text)
        if kind is bool:
            add(action=argparse.BooleanOptionalAction)
        elif choices := get_args(kind):
            add(choices=choices)
        elif callable(kind):
            metavar = metavar or ("N" if kind is int else "X" if kind is float else None)
            action = "append" if name in ("readout", "references") else "store"
            add(type=_PARSERS.get(name, kind), metavar=metavar, action=action)


def add_overwrite(parser: Parser) -> None:
    """Add the flag without which no file is replaced."""
    parser.add_argument("--overwrite", action="store_true", help="replace outputs")


def given_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the shared flags that were given, as keyword arguments."""
    from ..detector import Readout

    flags = {name: getattr(arguments, name, None) for name, each in OPTIONS.items() if each.help}
    given = {name: value for name, value in flags.items() if value is not None}
    if getattr(arguments, "force", False):
        given["force"] = True
    if "readout" in given:
        given["readout"] = [Readout(**fields) for fields in given["readout"]]
    return given


def _column_names(text: str) -> dict[str, str]:
    pairs = [item.partition("=") for item in text.split(",")]
    if not all(name for _, _, name in pairs):
        raise argparse.ArgumentTypeError(
            "write ROLE=NAME, separated by commas, as in x=col1,y=col2"
        )
    return {role.strip(): name.strip() for role, _, name in pairs}


def add_force(parser: Parser) -> None:
    """Add the flag that repeats a step."""
    parser.add_argument(
        "--force", action="store_true", help="run even if the header shows it was done"
    )


def add_columns(parser: Parser, text: str) -> None:
    """Add the flag that names a table's columns."""
    parser.add_argument("--columns", type=_column_names, metavar="ROLE=NAME,...", help=text)


def list_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those of the flags that describe a star list that were given."""
    flags = {name: getattr(arguments, name) for name in ("columns", "origin", "epoch")}
    return {name: value for name, value in flags.items() if value is not None}


def add_list_flags(parser: Parser) -> None:
    """Add the flags that describe a star list."""
    add_columns(parser, "the list's own names for x, y, ra, dec, chip, mag, flux, pmra or pmdec")
    parser.add_argument(
        "--epoch",
        type=float,
        metavar="YEAR",
        help="the year of the sky coordinates, for proper motions (default: the list's)",
    )
    parser.add_argument(
        "--origin",
        type=float,
        metavar="X",
        help="x and y of the first pixel's centre in the list (default: its program's)",
    )
