"""``acscte photometry``, ``acscte inject`` and ``acscte losses``."""

import argparse
import re
from pathlib import Path

from ._cluster import add_scheduler
from ._fit_stars import run_photometry
from ._inputs import check_table_output, refuse_inputs
from ._options import (
    IMAGE,
    METHOD,
    MODEL,
    Commands,
    add_columns,
    add_flags,
    add_force,
    add_list_flags,
    add_overwrite,
    date,
    given_flags,
)

_PSF_HELP = "an STDPSF library"
_AXES = {
    "flux": "true electrons; several values of any of these make a grid",
    "sky": "electrons in a pixel, with dark and post-flash",
    "date": "ISO date or MJD",
    "transfers": "rows from the register (default: 2000; on STIS and HRC, 1000; on WFPC2, 800)",
    "serial_transfers": "columns from the amplifier (default: 0)",
}


def add_commands(commands: Commands) -> None:
    """Register the three subcommands."""

    def command(name: str, summary: str, output: str | None) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        text = "%(default)s; or .fits or .csv" if output else "NAME_injected_flt.fits"
        parser.add_argument("-o", "--output", type=Path, default=output, help=f"default: {text}")
        add_overwrite(parser)
        return parser

    parser = command("photometry", "fit trailed stars to uncorrected exposures", "stars.ecsv")
    parser.set_defaults(run=run_photometry)
    parser.add_argument("files", nargs="+", metavar="FILE", help="FITS files or folders")
    parser.add_argument("--stars", metavar="FILE", help="a star list (default: find them)")
    add_list_flags(parser)
    parser.add_argument(
        "--psf",
        type=_libraries,
        metavar="FILE|FILTER=FILE,...",
        help=f"{_PSF_HELP} (default: build a PSF)",
    )
    parser.add_argument("--no-adjust-psf", action="store_true", help="keep the library's focus")
    parser.add_argument("--fixed-positions", action="store_true", help="fit only the fluxes")
    parser.add_argument("--host", metavar="FILE", help="a template of the light under the stars")
    parser.add_argument(
        "--aperture",
        type=float,
        metavar="RADIUS",
        help="pixels whose light the magnitudes hold (default: 10; on UVIS, 5)",
    )
    parser.add_argument(
        "--encircled-energy",
        type=_encircled_energy,
        metavar="X|FILTER=X,...",
        help="the fraction of a star's light in that aperture (default: no correction)",
    )
    parser.add_argument(
        "--visit",
        type=Path,
        metavar="FILE",
        help="fit the exposures together, and write a row for each star to this table",
    )
    parser.add_argument(
        "--residuals", type=Path, metavar="DIR", help="write images without the stars"
    )
    parser.add_argument("--report", type=Path, metavar="DIR", help="write a one-page report")
    add_scheduler(parser)
    _add_correction_flags(parser)
    add_flags(parser, *IMAGE, title="the images (defaults: the headers')")

    parser = command("inject", "add trailed artificial sources to an uncorrected exposure", None)
    parser.set_defaults(run=_inject)
    parser.add_argument("file", type=Path, metavar="FILE", help="an uncorrected exposure")
    parser.add_argument("scene", metavar="SCENE", help="a FITS file of electrons for each chip")
    parser.add_argument("--seed", type=int, required=True, metavar="N", help="decides the noise")
    _add_correction_flags(parser)
    add_flags(parser, *IMAGE, title="the image (defaults: the header's)")

    parser = command("losses", "predict the losses and shifts of stars", "losses.ecsv")
    parser.set_defaults(run=_losses)
    parser.add_argument(
        "--catalogue", metavar="FILE", help="a table with any of the next five as its columns"
    )
    add_columns(parser, "the catalogue's own names for those five")
    for name, text in _AXES.items():
        kind = date if name == "date" else float
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, nargs="+", help=text)
    parser.add_argument("--psf", metavar="FILE", help=_PSF_HELP)
    parser.add_argument("--aperture", type=float, metavar="RADIUS", help="default: a PSF fit")
    parser.add_argument("--corrected", action="store_true", help="what 'acscte correct' leaves")
    add_flags(parser, "model", "strength", "read_noise", has_trails=False)


def _libraries(text: str) -> str | dict[str, str]:
    pairs = [item.partition("=") for item in text.split(",")]
    if not all(re.fullmatch(r" *\w+ *", name) and file for name, _, file in pairs):
        return text
    if len(pairs) == 1 and Path(text).is_file():
        return text
    return {name.strip(): file.strip() for name, _, file in pairs}


def _encircled_energy(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        pairs = (item.split("=") for item in text.split(","))
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError("write a fraction, or F606W=0.91,F814W=0.90") from None


def _add_correction_flags(parser: argparse.ArgumentParser) -> None:
    add_force(parser)
    add_flags(parser, *MODEL, "threads", title="the traps")
    add_flags(parser, *METHOD, title="the correction that shows the rest of the scene")


def _inject(arguments: argparse.Namespace) -> int:
    from .._core.atomic import check_writable
    from .._core.progress import tracked
    from ..batch import uncorrected, with_shared_strength
    from ..io import fits_stem, one_path, read_exposure
    from ..photometry import inject_sources, read_scenes

    exposure = read_exposure(arguments.file, unit=arguments.unit)
    name, _, suffix = fits_stem(exposure.path or arguments.file).rpartition("_")
    default = f"{name}_injected_{suffix}.fits" if name else f"{suffix}_injected.fits"
    output = arguments.output or arguments.file.with_name(default)
    refuse_inputs([output], arguments)
    check_writable(output, overwrite=arguments.overwrite)
    chips, options = uncorrected(exposure, given_flags(arguments))  # type: ignore[arg-type]
    scenes = read_scenes(one_path(arguments.scene), chips)
    options = with_shared_strength(chips, options)
    for number, ccd in tracked(chips.items(), "Adding sources", unit="chip"):
        exposure.chips[number] = inject_sources(ccd, scenes[number], seed=arguments.seed, **options)
    exposure.write(output, overwrite=arguments.overwrite)
    print(f"Wrote {output}")
    return 0


def _losses(arguments: argparse.Namespace) -> int:
    import numpy as np
    from astropy.table import Table

    from .._core.errors import AcscteError
    from .._core.table_output import write_table
    from ..io import add_users_columns, read_catalogue
    from ..photometry import predict_losses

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
    table = predict_losses(progress=True, **options)
    shown = table.colnames
    if len(others):
        add_users_columns(table, others[np.arange(len(table)) % len(others)])
    write_table(table, arguments.output, overwrite=arguments.overwrite)
    for name in ("loss", "shift", "serial_shift", "signal_to_noise", "loss_systematic_err"):
        table[name].info.format = ".3f"
    print(*table[shown].pformat(max_lines=40, max_width=-1), sep="\n")
    if len(axes.get("sky", ())) > 1 and len(table) == len(axes["sky"]):
        best = table["sky"][np.nanargmax(table["signal_to_noise"])]
        print(f"The best of these skies is {best:g}s.")
    print(f"Wrote {arguments.output}")
    return 0
