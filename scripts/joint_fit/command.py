"""The scripts' arguments and their report."""

import argparse
from pathlib import Path

import numpy as np
from astropy.table import Table

import acscte

from .fit import Fit
from .uncertainty import unseen_errors, with_uncertainty


def parsed_arguments(description):
    """Return the folder of data, and whether to write."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the built-in table")
    return parser.parse_args()


def derived(family, sources, psf, meta):
    """Return the best model with its uncertainty, and the refits. Print how they meet the data."""
    fit = Fit(family, sources)
    best = fit.solve(fit.guess)
    model, refits = family.model(best), fit.without_each(best)
    _report(sources, model, refits)
    model = with_uncertainty(model.replace(meta=meta), refits, unseen_errors(sources, refits), psf)
    note = model.meta["loss_uncertainty"]
    for date, fractions in zip(note["dates"], note["fractions"], strict=True):
        low, high = np.min(fractions), np.max(fractions)
        print(f"At MJD {date:.0f} the losses are uncertain by {low:.0%} to {high:.0%}.")
    return model, refits


def _report(sources, model, refits):
    rows = []
    for source in sources:
        row = {"source": source.name, "values": len(source.measured)}
        models = {"fitted": model, "left out": refits[source.origin]}
        for name, each in models.items():
            predicted = source.predict(each)
            ratio, error = np.median(source.ratios(predicted)), source.median_error(predicted)
            row[name] = f"{ratio:.2f} ({error:.1%})"
        rows.append(row)
    print("The median of model / measured, and the median error:")
    Table(rows).pprint_all()


def write_built_in(model):
    """Replace the package's table of that name."""
    model.write(Path(acscte.__file__).parent / f"models/data/{model.name}.ecsv", overwrite=True)
