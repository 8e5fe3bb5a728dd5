"""``acscte losses``: its flags, and the grid that they span."""

import argparse
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from .._core.options import METHODS
from ._inputs import check_table_output
from ._options import add_columns, add_flags, date, given_flags

if TYPE_CHECKING:
    from astropy.table import QTable

_AXES = {
    "flux": "true electrons; several values of any of these make a grid",
    "sky": "electrons in a pixel, with dark and post-flash",
    "date": "ISO date or MJD",
    "transfers": "rows from the register (default: 2000; on STIS and HRC, 1000; on WFPC2, 800)",
    "serial_transfers": "columns from the amplifier (default: 0)",
}
# Beside the noise mitigations, so that one table can compare them with no correction at all.
_UNCORRECTED = "uncorrected"


class _GalaxyFlag(NamedTuple):
    help: str
    metavar: str
    low: float
    high: float
    default: float | None = None


_GALAXY = {
    "half_light_radius": _GalaxyFlag("along the major axis, before the PSF", "PIXELS", 0.1, 100),
    "sersic_index": _GalaxyFlag("1 for a disk (default), 4 for an elliptical", "N", 0.2, 10, 1.0),
    "axis_ratio": _GalaxyFlag("minor axis over major axis (default: 1)", "X", 0.05, 1, 1.0),
    "angle": _GalaxyFlag(
        "of the major axis, from the rows (0, default) to the columns (90)",
        "DEGREES",
        -360,
        360,
        0.0,
    ),
}


def add_losses_flags(parser: argparse.ArgumentParser) -> None:
    """Add all but the flags of the output."""
    parser.add_argument(
        "--catalogue", metavar="FILE", help="a table with any of the next five as its columns"
    )
    add_columns(parser, "the catalogue's own names for those five")
    for name, text in _AXES.items():
        kind = date if name == "date" else float
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, nargs="+", help=text)
    parser.add_argument("--psf", metavar="FILE", help="an STDPSF library")
    parser.add_argument(
        "--aperture",
        type=float,
        metavar="RADIUS",
        help="default: a PSF fit; for a galaxy, a matched Gaussian weight",
    )
    parser.add_argument("--corrected", action="store_true", help="what 'acscte correct' leaves")
    parser.add_argument(
        "--noise-mitigation",
        choices=(*METHODS["noise_mitigation"], _UNCORRECTED),
        nargs="+",
        help="what 'acscte correct' leaves with each of these; 'uncorrected' is to compare",
    )
    add_flags(parser, "model", "strength", "read_noise", has_trails=False)
    galaxy = parser.add_argument_group("a Sersic galaxy in place of a star (several make a grid)")
    for name, flag in _GALAXY.items():
        galaxy.add_argument(
            f"--{name.replace('_', '-')}",
            type=_number_between(flag.low, flag.high),
            nargs="+",
            metavar=flag.metavar,
            help=flag.help,
        )


def _number_between(low: float, high: float) -> Callable[[str], float]:
    # argparse uses this name in its message for text that is no number.
    def number(text: str) -> float:
        if not low <= float(text) <= high:
            raise argparse.ArgumentTypeError(f"give a number from {low} to {high}, not {text}")
        return float(text)

    return number


def run_losses(arguments: argparse.Namespace) -> int:
    """Predict the losses, write them and print them."""
    import numpy as np
    from astropy.table import Table, vstack

    from .._core.errors import AcscteError
    from .._core.table_output import write_table
    from ..io import add_users_columns, read_catalogue

    check_table_output(arguments.output, arguments)
    axes = {name: values for name in _AXES if (values := getattr(arguments, name))}
    # The catalogue is the last axis of the grid.
    grid = {
        name: np.array(values, object if name == "date" else float).reshape(
            -1, *[1] * (len(axes) - n)
        )
        for n, (name, values) in enumerate(axes.items())
    }
    others = Table()
    if arguments.catalogue:
        listed, others = read_catalogue(
            arguments.catalogue, columns=arguments.columns, overridden=axes
        )
        grid |= listed
    if missing := [name for name in ("flux", "sky", "date") if name not in grid]:
        raise AcscteError(f"Give --{missing[0]}, or a --catalogue with a column {missing[0]}.")
    options = given_flags(arguments)
    options.update(grid)
    options |= {name: getattr(arguments, name) for name in ("psf", "aperture", "corrected")}
    parts = [_predicted(case, options) for case in _cases(arguments)]
    table = vstack(parts, metadata_conflicts="silent")
    if arguments.noise_mitigation:
        # Each row has its own.
        table.meta.pop("noise_mitigation", None)
        del table.meta["corrected"]
    shown = table.colnames
    if len(others):
        add_users_columns(table, others[np.arange(len(table)) % len(others)])
    write_table(table, arguments.output, overwrite=arguments.overwrite)
    for name in shown[shown.index("loss") : shown.index("flags")]:
        table[name].info.format = ".3f"
    print(*table[shown].pformat(max_lines=40, max_width=-1), sep="\n")
    if len(axes.get("sky", ())) > 1 and len(table) == len(axes["sky"]):
        best = table["sky"][np.nanargmax(table["signal_to_noise"])]
        print(f"The best of these skies is {best:g}s.")
    print(f"Wrote {arguments.output}")
    return 0


def _cases(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    """Return each combination of the flags of which `predict_losses` takes one value at a time."""
    from .._core.errors import AcscteError

    axes = {}
    if arguments.half_light_radius:
        axes = {name: getattr(arguments, name) or [flag.default] for name, flag in _GALAXY.items()}
    elif any(getattr(arguments, name) for name in _GALAXY):
        raise AcscteError("The galaxy has a shape but no size. Give --half-light-radius too.")
    if arguments.noise_mitigation:
        axes["noise_mitigation"] = arguments.noise_mitigation
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _predicted(case: dict[str, Any], options: dict[str, Any]) -> "QTable":
    """Return the losses of one case, with a column for each of its values."""
    from astropy import units as u
    from astropy.modeling.models import Sersic2D

    from ..photometry import predict_losses

    options = options | {"noise_mitigation": case.get("noise_mitigation")}
    if options["noise_mitigation"] == _UNCORRECTED:
        options.update(noise_mitigation=None, corrected=False)
    columns = dict(case)
    if "half_light_radius" in case:
        columns["angle"] = case["angle"] * u.deg
        options["source"] = Sersic2D(
            r_eff=case["half_light_radius"],
            n=case["sersic_index"],
            ellip=1 - case["axis_ratio"],
            theta=columns["angle"].to_value(u.rad),
        )
    table = predict_losses(progress=True, **options)
    for name, value in columns.items():
        table.add_column(value, name=name, index=table.colnames.index("loss"))
    return table
