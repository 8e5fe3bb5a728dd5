"""Flags that several subcommands share. Each stands for the keyword of its name."""

import argparse
import re
from typing import Any

_SWITCH = argparse.BooleanOptionalAction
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


FLAGS: dict[str, dict[str, Any]] = {
    "model": {
        "metavar": "NAME|FILE",
        "help": "wfc (default), wfc-0.1, ab2010, a model file or a PCTETAB; in a correction, "
        "'header' uses the table named in the file's PCTETAB keyword",
    },
    "serial": {"action": _SWITCH, "help": "treat serial CTE (default: from SM4 on)"},
    "strength": {
        "type": strength,
        "metavar": "X|auto",
        "help": "multiply the trap density; in a correction, 'auto' measures it on each exposure",
    },
    "passes": {"type": int, "metavar": "N", "help": "passes of the readout"},
    "column_scale": {"action": _SWITCH, "help": "apply the model's column scales"},
    "header_overrides": {
        "action": _SWITCH,
        "help": "obey PCTETLEN, PCTENFOR, PCTENPAR and FIXROCR in the header",
    },
    "calacs_cards": {"action": _SWITCH, "help": "write calacs' provenance too"},
    "iterations": {"type": int, "metavar": "N", "help": "iterations of the inversion"},
    "noise_mitigation": {
        "choices": ("adaptive", "paper", "calacs", "none"),
        "help": "how to keep read noise from being amplified",
    },
    "damping": {"action": _SWITCH, "help": "damp residuals below the read noise"},
    "readout_cosmic_rays": {
        "choices": ("fit", "calacs", "none"),
        "help": "how to spare cosmic rays that struck during readout",
    },
    "uncertainty_method": {
        "choices": ("propagated", "single-pixel", "fraction", "calacs"),
        "help": "how ERR changes",
    },
    "uncertainty_fraction": {
        "type": float,
        "metavar": "X",
        "help": "the share of the correction added to ERR by 'fraction' and 'calacs'",
    },
    "readout": {
        "type": _readout_fields,
        "action": "append",
        "metavar": "FIELDS",
        "help": "one amplifier of another CCD, such as 'register=bottom,amplifier=left,"
        "section=[1:1024,1:1024]'; repeat for each, with chip=N where the chips differ",
    },
    "date": {"type": date, "help": "ISO date or MJD"},
    "gain": {"type": float, "metavar": "X", "help": "electrons per ADU"},
    "read_noise": {"type": float, "metavar": "X", "help": "in electrons"},
    "background": {
        "type": float,
        "metavar": "X",
        "help": "electrons per pixel that were read out and have been subtracted",
    },
    "unit": {"choices": ("electron", "adu"), "help": "in place of BUNIT"},
    "bias": {"metavar": "FILE", "help": "one bias frame or superbias, for raw files"},
    "threads": {"type": int, "metavar": "N", "help": "default: one for each core"},
}
MODEL = ("model", "serial", "strength", "passes", "column_scale", "header_overrides")
METHOD = ("iterations", "noise_mitigation", "damping", "readout_cosmic_rays")
ERRORS = ("uncertainty_method", "uncertainty_fraction")
IMAGE = ("bias", "readout", "date", "gain", "read_noise", "background", "unit")


def add_flags(parser: Any, *names: str, title: str | None = None) -> None:
    """Add some of the shared flags, under a heading if there is a ``title``."""
    group = parser.add_argument_group(title) if title else parser
    for name in names:
        group.add_argument(f"--{name.replace('_', '-')}", **FLAGS[name])


def add_overwrite(parser: Any) -> None:
    """Add the flag without which no file is replaced."""
    parser.add_argument("--overwrite", action="store_true", help="replace outputs")


def given_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the shared flags that were given, as keyword arguments."""
    from ..detector import Readout

    given = {k: v for k, v in vars(arguments).items() if k in FLAGS and v is not None}
    if "readout" in given:
        given["readout"] = [Readout(**fields) for fields in given["readout"]]
    return given
