"""Running ``acscte photometry``, and writing what it gives."""

import argparse
from collections import Counter
from typing import TYPE_CHECKING, Any

from ._cluster import cluster
from ._inputs import check_table_output, refuse_inputs, refuse_inputs_in_report
from ._options import given_flags, list_flags

if TYPE_CHECKING:
    from astropy.table import QTable

    from ..photometry import Results


def run_photometry(arguments: argparse.Namespace) -> int:
    """Fit the exposures, each by itself or as a visit."""
    from .._core.table_output import write_table
    from ..photometry import Visit

    _check_outputs(arguments)
    results = _fitted(arguments)
    overwrite = arguments.overwrite
    rows = results.measurements
    write_table(rows, arguments.output, overwrite=overwrite)
    print(f"Wrote {arguments.output}: {len(rows)} rows. By quality: {_counted(rows)}")
    if isinstance(results, Visit):
        stars = results.stars
        write_table(stars, arguments.visit, overwrite=overwrite)
        print(f"Wrote {arguments.visit}: {len(stars)} stars. By quality: {_counted(stars)}")
    elif len(results.exposures) > 1:
        print(
            "Each exposure was fitted by itself. To combine those of one field, give --visit FILE."
        )
    for sentence in rows.meta["apertures"]:
        print(f"Count rates and magnitudes in {sentence}.")
    if arguments.residuals:
        paths = results.write_residuals(arguments.residuals, overwrite=overwrite)
        print(f"Wrote {', '.join(map(str, paths))}")
    if arguments.report:
        print(f"Report: {results.write_report(arguments.report, overwrite=overwrite)}")
    return 0


def _counted(table: "QTable") -> str:
    counts = Counter(table["quality"].tolist()).most_common()
    return ", ".join(f"{quality} {count}" for quality, count in counts)


def _check_outputs(arguments: argparse.Namespace) -> None:
    from .._core.atomic import check_writable
    from .._core.errors import AcscteError, collected_warnings
    from ..io import listed, name_of
    from ..photometry import residual_paths
    from ..report import check_folder

    tables = [path for path in (arguments.output, arguments.visit) if path]
    for path in tables:
        check_table_output(path, arguments)
    files = [path.resolve() for path in tables]
    if arguments.report:
        check_folder(arguments.report, overwrite=arguments.overwrite)
        refuse_inputs_in_report(arguments.report, arguments)
        files.append((arguments.report / "photometry.ecsv").resolve())
    if len(set(files)) < len(files):
        raise AcscteError("Two of the outputs would be one file. Give each a name of its own.")
    for folder in filter(None, (arguments.report, arguments.residuals)):
        nearest = next(
            each for each in (folder.absolute(), *folder.absolute().parents) if each.exists()
        )
        if not nearest.is_dir() or folder.resolve() in files:
            raise AcscteError(
                f"{folder} cannot be a folder, since a file is in the way. Give another."
            )
    if arguments.residuals and arguments.residuals.exists():
        with collected_warnings():  # The fit gives them.
            names = [name_of(each, "") for each in listed(arguments.files)]
        paths = residual_paths(names, arguments.residuals)
        refuse_inputs(paths, arguments)
        for path in paths:
            check_writable(path, overwrite=arguments.overwrite)


def _fitted(arguments: argparse.Namespace) -> "Results":
    from .._core.errors import AcscteError
    from ..io import read_star_list
    from ..photometry import Results, checked_request, fit_separately, fit_visit

    if (described := list_flags(arguments)) and not arguments.stars:
        raise AcscteError(
            f"--{next(iter(described))} describes a star list. Give one with --stars."
        )
    stars = read_star_list(arguments.stars, **described) if arguments.stars else None
    names = ("psf", "fixed_positions", "host", "aperture", "encircled_energy")
    settings: dict[str, Any] = {name: getattr(arguments, name) for name in names}
    settings["adjust_psf"] = not arguments.no_adjust_psf
    settings["residuals"] = arguments.residuals is not None
    options: Any = given_flags(arguments)
    with cluster(arguments.scheduler) as executor:
        settings |= {"executor": executor, "progress": True}
        if arguments.visit:
            return fit_visit(arguments.files, stars, **settings, **options)
        sources, request = checked_request(arguments.files, stars, **settings, options=options)
        return Results(fit_separately(sources, request, executor, progress=True), request)
