"""``acscte simulate`` and ``acscte demo``."""

import argparse
from pathlib import Path
from typing import Any

from ._inputs import refuse_inputs
from ._options import Commands, add_flags, add_overwrite, given_flags

_KINDS = ("flt", "raw", "c0m")
# As in simulate_exposure.
_USUAL_DATE = 55105.0
_OWN_FLAGS: dict[str, Any] = {
    "kind": {"choices": _KINDS, "help": "default: as the name ends, or else flt"},
    "columns": {"type": int, "metavar": "N", "help": "the width; default: the whole chip"},
    "first_column": {"type": int, "metavar": "N", "help": "where a narrow frame starts"},
    "exposure_time": {"type": float, "metavar": "SECONDS", "help": "default: 100"},
    "sky": {"type": float, "metavar": "ELECTRONS", "help": "default: 15"},
    "pipeline": {
        "action": "store_true",
        "help": "calibrate as STScI does, with a superdark and a flat, and write those too",
    },
    "flash": {"type": float, "metavar": "ELECTRONS", "help": "a post-flash; needs --pipeline"},
    "offset": {
        "type": float,
        "nargs": 2,
        "metavar": ("X", "Y"),
        "help": "in pixels; a chip is 0 2098",
    },
    "psf": {"metavar": "FILE", "help": "an STDPSF library"},
    "warm_fraction": {"type": float, "metavar": "FRACTION", "help": "default: 0.02"},
    "cosmic_rays": {"type": float, "metavar": "X", "help": "multiply their rate"},
    "seed": {"type": int, "metavar": "N", "help": "decides noise and cosmic rays"},
    "detector_seed": {"type": int, "metavar": "N", "help": "decides traps and warm pixels"},
}


def add_commands(commands: Commands) -> None:
    """Register both subcommands."""
    parser = commands.add_parser(
        "demo",
        help="trail and correct a simulated star field",
        description="Simulate a star field of 2020, correct it, and draw the result.",
    )
    parser.set_defaults(run=_demo)
    parser.add_argument("-o", "--output", type=Path, default="acscte-demo", metavar="DIR")
    add_overwrite(parser)

    parser = commands.add_parser(
        "simulate",
        help="make an exposure with an independent readout",
        description="Simulate an exposure of the model's instrument, read out trap by trap. Its "
        "sources go to NAME_truth.ecsv. The default date is 2009-10-01, or the instrument's last "
        "day if that is earlier.",
    )
    parser.set_defaults(run=_simulate)
    parser.add_argument("-o", "--output", type=Path, default="simulated_flt.fits", metavar="FILE")
    parser.add_argument("--dark", action="store_true", help="keep the shutter closed")
    parser.add_argument("--stars", type=int, metavar="N", help="default: one in 1,000 pixels")
    parser.add_argument("--galaxies", type=int, metavar="N", help="default: one in 40,000 pixels")
    parser.add_argument(
        "--field-seed", type=int, default=0, metavar="N", help="decides stars and galaxies"
    )
    for name, flag in _OWN_FLAGS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", **flag)
    add_overwrite(parser)
    add_flags(parser, "date", "model", "serial", "strength", "threads", has_trails=False)


def _simulate(arguments: argparse.Namespace) -> int:
    from .._core.atomic import check_writable
    from .._core.errors import AcscteError
    from .._core.table_output import write_table
    from ..io import flag_file_of, is_fits_name
    from ..simulation import make_field, simulate_exposure, simulated_instrument

    output = arguments.output
    if not is_fits_name(output):
        raise AcscteError(f"The output must be a FITS name, such as {output}_flt.fits.")
    stem = output.name[: output.name.lower().rindex(".f")]
    truth = output.with_name(f"{stem}_truth.ecsv")
    output.parent.mkdir(parents=True, exist_ok=True)
    refuse_inputs([output, truth], arguments)
    for path in (output, truth):
        check_writable(path, overwrite=arguments.overwrite)
    given = {name: value for name in _OWN_FLAGS if (value := getattr(arguments, name)) is not None}
    given.setdefault("kind", next((kind for kind in _KINDS if stem.endswith(f"_{kind}")), "flt"))
    instrument = simulated_instrument(arguments.model)[1]
    if arguments.date is None:
        arguments.date = min(instrument.last_date or _USUAL_DATE, _USUAL_DATE)
    layout = instrument.layout
    given.setdefault("columns", layout.columns - given.get("first_column", 0))
    field = make_field(
        columns=given["columns"],
        rows=layout.field_rows,
        stars=arguments.stars,
        galaxies=arguments.galaxies,
        seed=arguments.field_seed,
    )
    simulated = simulate_exposure(field, dark=arguments.dark, **given, **given_flags(arguments))
    simulated.exposure.write(output, overwrite=arguments.overwrite)
    write_table(simulated.truth, truth, overwrite=arguments.overwrite)
    simulated.write_references(output.parent)
    written = [output]
    if flags := flag_file_of(output):
        written.append(flags)
    written += [output.with_name(name) for name in simulated.references]
    print(f"Wrote {', '.join(map(str, written))} and {truth}")
    return 0


def _demo(arguments: argparse.Namespace) -> int:
    from ..validation import run_demo

    for line in run_demo(arguments.output, overwrite=arguments.overwrite):
        print(line)
    return 0
