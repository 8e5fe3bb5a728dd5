"""``acscte photometry``, ``acscte inject`` and ``acscte losses``."""

import argparse
import re
from pathlib import Path

from ._cluster import add_scheduler
from ._fit_stars import run_photometry
from ._inputs import refuse_inputs
from ._losses import add_losses_flags, run_losses
from ._options import (
    IMAGE,
    METHOD,
    MODEL,
    Commands,
    add_flags,
    add_force,
    add_list_flags,
    add_overwrite,
    given_flags,
)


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
        help="an STDPSF library (default: build a PSF)",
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

    summary = "predict the losses, shifts and shapes of stars and galaxies"
    parser = command("losses", summary, "losses.ecsv")
    parser.set_defaults(run=run_losses)
    add_losses_flags(parser)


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
