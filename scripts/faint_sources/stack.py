"""Trends with row in a drizzled stack of eight corrected FLTs, against its untrailed twin.

    python -m scripts.faint_sources.stack FOLDER [--methods unbiased] [--set combine_type=median]

It needs drizzlepac and sep. FOLDER keeps the simulated frames, so that a second run only corrects,
drizzles and measures. The traps are the simulator's, with the densities of the correction's model:
this tests the inversion and AstroDrizzle, not the physics.
"""

import argparse
import os
from ast import literal_eval
from pathlib import Path

import numpy as np
from scipy.stats import norm

from acscte import correct_files

from .stack_drizzle import drizzled
from .stack_frames import GALAXIES, STARS, faint_field, transfers_at, write_missing_frames
from .stack_measures import HALVES, measured

TRANSFERS = 2000
SIGNIFICANT = 3
QUANTITIES = dict.fromkeys(STARS, ("PSF flux", "aperture flux", "position", "detected"))
QUANTITIES |= dict.fromkeys(GALAXIES, ("flux", "size", "e1", "detected"))
# These are in per cent of the twin's mean. Positions are in pixels.
RELATIVE = ("PSF flux", "aperture flux", "flux", "size", "detected")
WIDTH = 30


def correct(source, folder, method):
    table = correct_files(source, folder, noise_mitigation=method, overwrite=True, threads=1)
    for message in sorted(set(table["message"]) - {""}):
        print(f"{method}: {message}")
    if any(table["status"] != "done"):
        raise SystemExit(f"Not every file in {source} was corrected.")


def trend(transfers, differences):
    """Return a line's change over TRANSFERS, and its error, for a scatter that varies with row."""
    is_measured = np.isfinite(differences)
    x, y = (each[is_measured] - each[is_measured].mean() for each in (transfers, differences))
    shares = TRANSFERS * x / np.sum(x**2)
    change = shares @ y
    residuals = y - change * x / TRANSFERS
    return change, np.sqrt(np.sum((shares * residuals) ** 2) * len(x) / (len(x) - 2))


def trends(measures, twin, field):
    """Return the trend of the difference from the twin, for each group and quantity."""
    results = {}
    for group, quantities in QUANTITIES.items():
        own = field["group"] == group
        for name in quantities:
            values, expected = measures.sources[name][own], twin.sources[name][own]
            scale = 100 / np.nanmean(expected) if name in RELATIVE else 1
            results[group, name] = trend(transfers_at(field["y"][own]), scale * (values - expected))
    return results


def print_row(label, cells):
    print(f"{label:34}", *(f"{cell:>{WIDTH}}" for cell in cells), sep="")


def trend_cell(name, change, error):
    if error == 0:
        return "as the twin"
    digits = 1 if name in RELATIVE else 3
    mark = "*" if abs(change) > SIGNIFICANT * error else " "
    return f"{change:+.{digits}f} +- {error:.{digits}f} ({change / error:+5.1f}){mark}"


def print_trends(results):
    print(f"\nChange per {TRANSFERS:,} transfers of the difference from the twin (in sigma)")
    print_row("", results)
    for group, name in next(iter(results.values())):
        label = f"{group}, {name}{', %' * (name in RELATIVE)}"
        print_row(label, (trend_cell(name, *each[group, name]) for each in results.values()))
    counts = []
    for each in results.values():
        sigmas = np.array([abs(change / error) for change, error in each.values() if error])
        counts.append(f"{np.sum(sigmas > SIGNIFICANT)} of {len(sigmas)}")
    print_row(f"* over {SIGNIFICANT} sigma", counts)
    print(f"Chance alone marks one in {0.5 / norm.sf(SIGNIFICANT):.0f}.")


def print_sky(measures):
    print("\nThe half of each chip near the register / the far half")
    print_row("", measures)
    for name in measures["twin"].sky["near"]:
        pairs = ([each.sky[half][name] for half in HALVES] for each in measures.values())
        print_row(name, ("{:z.4g} / {:z.4g}".format(*np.round(pair, 3)) for pair in pairs))


def setting(text):
    name, value = text.split("=", 1)
    try:
        return name, literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def parsed_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("folder", type=Path, nargs="?", default=Path("build/stack"), help="by default build/stack")
    add("--methods", nargs="+", default=["adaptive", "calacs", "unbiased"])
    add("--columns", type=int, default=512)
    add("--seed", type=int, default=1)
    add("--set", type=setting, nargs="+", default=[], metavar="NAME=VALUE", help="for AstroDrizzle")
    add("--twin-flags", action="store_true", help="reject just the pixels that the twin loses")
    add("--mean-sky", action="store_true", help="take off the mean of the sky, not its mode")
    add("--keep-corrected", action="store_true", help="drizzle the last run's corrected files")
    return parser.parse_args()


def main():
    arguments = parsed_arguments()
    folder = arguments.folder.absolute() / f"{arguments.columns}-columns-seed-{arguments.seed}"
    settings = dict(arguments.set)
    field = faint_field(arguments.columns, arguments.seed)
    write_missing_frames(field, arguments.columns, arguments.seed, folder)
    # IVM weights need the flat and the dark. The correction does not read them.
    os.environ["jref"] = f"{folder / 'references'}/"  # noqa: SIM112

    twin = drizzled(folder / "twin", folder / "twin-stack", settings)
    flags = twin.flags if arguments.twin_flags else None
    measures = {"twin": measured(twin, field, arguments.mean_sky)}
    results = {}
    for method in arguments.methods:
        if not (arguments.keep_corrected and (folder / method).exists()):
            correct(folder / "trailed", folder / method, method)
        stack = drizzled(folder / method, folder / f"{method}-stack", settings, flags)
        measures[method] = measured(stack, field, arguments.mean_sky)
        results[method] = trends(measures[method], measures["twin"], field)
    print_trends(results)
    print_sky(measures)


if __name__ == "__main__":
    main()
