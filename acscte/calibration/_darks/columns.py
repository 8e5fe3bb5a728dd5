"""How the number of traps differs from column to column (sections 3.7 and 6.2)."""

import numpy as np
from astropy.table import QTable, vstack

from ..._core.errors import AcscteError, warn
from ..._core.types import Date, Floats, Gains, ReadNoises
from ...detector import Detector, Readouts
from ...io import Images, as_chips
from ...models import ModelLike, Traps
from ...steps import model_for
from .._quadrants import Quadrant, quadrants_of
from .sample import Sample

# Fainter pixels meet so few traps that their count says little of a star's.
_FAINTEST = 1000
_LONGEST_LAG = 20
#: From this many sigma on, a model gets a scale for each column.
SIGNIFICANT = 5.0


def measure_column_scatter(
    image: Images,
    warm_pixels: QTable,
    *,
    model: ModelLike | None = None,
    readout: Readouts | None = None,
    date: Date | None = None,
    gain: Gains | None = None,
    read_noise: ReadNoises | None = None,
) -> QTable:
    """Compare each column's trails with those that a model predicts.

    The scatter comes from pairs of warm pixels in one column, so noise does not add
    to it.

    Parameters
    ----------
    image : dict of int to `~astropy.nddata.CCDData`
        The stack from `stack_darks`.
    warm_pixels : `~astropy.table.QTable`
        From `find_warm_pixels`.
    model, readout, date, gain, read_noise : optional
        As for `acscte.correct_cte`.

    Returns
    -------
    `~astropy.table.QTable`
        For each measured ``column`` of an ``amplifier``, counted from it and from 1:
        the ``excess`` of its traps as a fraction, the ``excess_error``, and the best
        ``scale``, which tends to 1 where the error is large. ``meta`` has the rms
        ``scatter`` and its ``significance``.

    Examples
    --------
    >>> from acscte.calibration import find_warm_pixels, measure_column_scatter
    >>> from acscte.simulation import simulate_exposure
    >>> dark = simulate_exposure(dark=True, columns=256, exposure_time=1000).exposure
    >>> columns = measure_column_scatter(dark, find_warm_pixels(dark))
    >>> columns.meta["scatter"] < 0.1
    True
    """
    image = as_chips(image)
    model = model_for(next(iter(image.values())).meta, model)
    quadrants = quadrants_of(
        image,
        readout=readout,
        date=date,
        gain=gain,
        read_noise=read_noise,
        model=model,
    )
    corrected = [
        each.corrected(model.traps("parallel", each.readout.name), "parallel") for each in quadrants
    ]
    return scatter_of(quadrants, corrected, warm_pixels)


def scatter_of(quadrants: list[Quadrant], corrected: list[Quadrant], warm_pixels: QTable) -> QTable:
    """Measure the scatter, given the quadrants before and after their correction."""
    sample = Sample.of(
        quadrants, warm_pixels, "parallel", bins_per_decade=2, distances=2, faintest=_FAINTEST
    )
    predicted, excess = _excess_of_trails(sample, quadrants, corrected)
    is_known = predicted > 0
    if not is_known.any():
        raise AcscteError("The model predicts no trails for these warm pixels. Check its date.")
    excess -= np.average(excess, weights=predicted)
    # A trail's error grows as the root of its charge, so the excess's variance falls as 1 / charge.
    weight = predicted / (np.mean((excess**2 * predicted)[is_known]) + 1e-12)

    # The variance is the mean product of the excesses of two warm pixels in one column. A sum over
    # such pairs is the square of the column's sum, less the sum of its squares.
    tables = []
    pair_products = 0.0
    pair_weights = 0.0
    for n, quadrant in enumerate(quadrants):
        own = (sample.quadrant == n) & is_known
        columns, index = np.unique(sample.column[own], return_inverse=True)
        weighted_excess = (weight * excess)[own]
        column_weight = np.bincount(index, weight[own])
        column_excess = np.bincount(index, weighted_excess)
        pair_products += np.sum(column_excess**2 - np.bincount(index, weighted_excess**2))
        pair_weights += np.sum(column_weight**2 - np.bincount(index, weight[own] ** 2))
        measured = {
            "amplifier": np.full(len(columns), quadrant.readout.name or str(n + 1)),
            "column": columns + quadrant.readout.serial_offset + 1,
            "excess": column_excess / column_weight,
            "excess_error": column_weight**-0.5,
        }
        tables.append(QTable(measured))
    variance = max(pair_products / pair_weights, 0) if pair_weights else 0.0

    table = vstack(tables)
    best_excess = table["excess"] * variance / (variance + table["excess_error"] ** 2)
    table["scale"] = np.maximum(1 + best_excess, 0)
    table.meta["scatter"] = float(variance**0.5)
    table.meta["significance"] = float(variance * (pair_weights / 2) ** 0.5)
    return table


def _excess_of_trails(
    sample: Sample, quadrants: list[Quadrant], corrected: list[Quadrant]
) -> tuple[Floats, Floats]:
    """Return each trail's electrons by the model, and the real one's excess as a fraction."""
    predicted = np.zeros(len(sample.bin))
    excess = np.zeros(len(sample.bin))
    for n, (old, new) in enumerate(zip(quadrants, corrected, strict=True)):
        own = (sample.quadrant == n) & (sample.row + _LONGEST_LAG < len(old.charge))
        rows = sample.row[own, None] + np.arange(1, _LONGEST_LAG + 1)
        columns = sample.column[own, None]
        taken = np.maximum(old.charge[rows, columns] - new.charge[rows, columns], 0)
        left = new.charge[rows, columns] - sample.skies[n][rows, columns]
        # Leave out other warm pixels in a trail. If they were only capped, a column with many would
        # seem to have more traps.
        taken[left > 4 * old.noise + taken] = 0
        if old.gaps is not None:
            taken[old.gaps[rows, columns]] = 0
        predicted[own] = taken.sum(axis=1)
        excess[own] = (taken * left).sum(axis=1) / np.maximum((taken**2).sum(axis=1), 1e-6)
    return predicted, excess


def with_column_scales(
    traps: Traps, columns: QTable, quadrants: list[Quadrant], detector: Detector
) -> Traps | dict[str, Traps]:
    """Return the traps with each amplifier's measured column scales."""
    names = [each.readout.name for each in quadrants]
    are_named = all(name.isalnum() for name in names) and len(set(names)) == len(names)
    if len(names) > 1 and not are_named:
        warn("The columns differ, but scales for them need a name for each Readout. Give names.")
        return traps
    layout = detector.layout
    scaled = dict.fromkeys(detector.amplifiers, traps) if layout else {}
    for each in quadrants:
        own = columns if len(names) == 1 else columns[columns["amplifier"] == each.readout.name]
        width = layout.columns if layout else each.readout.serial_offset + each.charge.shape[1]
        scale = np.ones(width)
        scale[own["column"] - 1] = np.round(own["scale"], 4)
        scaled[each.readout.name] = traps.replace(column_scale=scale)
    return scaled if len(scaled) > 1 else scaled[names[0]]
