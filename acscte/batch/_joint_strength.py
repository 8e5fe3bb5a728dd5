"""One strength for all the chips of an exposure, or for several exposures."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np
from astropy import units as u
from astropy.table import QTable

from .._core.errors import warn
from .._core.types import Chips, Record
from ..detector import Frame
from ..io import ManyImages, listed
from ..steps import (
    AUTO,
    MeasuredStrength,
    Options,
    Settings,
    StrengthSample,
    describe_for,
    fit_frames,
    fit_samples,
    measured,
    sampled_columns,
    samples_of,
)
from ._described import Described, each_described
from ._options import ExposureOptions

# An exposure this many errors from the usual value does not belong with the others.
_DISAGREEMENT = 4.0
_FEWEST_FOR_MEDIAN = 3


def measure_strength(exposure: ManyImages, **options: Unpack[ExposureOptions]) -> MeasuredStrength:
    """Measure the factor on a model's traps that removes the trails of one or more exposures.

    It is the factor at which cosmic rays, warm pixels and stars become symmetric along the
    columns, so it also works on an FLT, whose warm pixels are gone. Of a large exposure,
    the four million pixels nearest the amplifiers are used. On a corrected exposure it
    measures what is left.

    Parameters
    ----------
    exposure : path-like, `Exposure`, `~astropy.nddata.CCDData`, dict of them, or a list
        One exposure, all of whose chips are measured together. Or a list or a folder of
        exposures of one detector: their sources are then fitted together, which works even if
        none has enough by itself.
    **options
        Those of `correct_cte`, and ``bias`` and ``unit`` as for `correct_files`.

    Returns
    -------
    `MeasuredStrength`
        The joint value. Its ``exposures`` has that of each.

    Examples
    --------
    >>> from acscte import correct_cte, measure_strength
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(columns=256, date="2020-01-01", exposure_time=900, sky=60)
    >>> exposure = simulate_exposure(strength=1.2, **options).exposure
    >>> strength = measure_strength(exposure)
    >>> round(strength.value, 1), strength.is_precise
    (1.2, True)
    >>> fixed = {n: correct_cte(ccd, strength=strength) for n, ccd in exposure.chips.items()}
    """
    sources = listed(exposure)
    return joint_strength(each_described(sources, options), len(sources))


def joint_strength(exposures: Iterator[Described], count: int) -> MeasuredStrength:
    """Measure each of so many exposures, and then all together."""
    rows: list[Record] = []
    pooled: list[StrengthSample] = []
    for name, _, frames, settings, _ in exposures:
        samples = samples_of(frames, settings)
        strength = measured(fit_samples(samples), settings)
        rows.append(_row(name, frames[0], strength))
        pooled += [each.narrowed(sampled_columns(frames, count)) for each in samples]
    if count > 1:
        strength = measured(fit_samples(pooled), settings)
    strength = replace(strength, exposures=QTable(rows))
    if message := disagreement(strength):
        warn(message)
    return strength


def _row(name: str, frame: Frame, strength: MeasuredStrength) -> Record:
    return {
        "exposure": name,
        "mjd": round(frame.date or np.nan, 4),
        "exposure_time": (frame.exposure_time or np.nan) * u.s,
        "strength": strength.value if np.isfinite(strength.error) else np.nan,
        "strength_error": strength.error,
        "sources": strength.sources,
    }


def disagreement(joint: MeasuredStrength) -> str | None:
    """Name the exposures that the joint strength does not suit, if there are any."""
    if joint.exposures is None:
        return None
    rows = joint.exposures[np.isfinite(joint.exposures["strength"])]
    # One odd exposure draws the joint value away from the others, but not their median.
    usual = _weighted_median(rows) if len(rows) >= _FEWEST_FOR_MEDIAN else joint.value
    odd = [
        f"{row['exposure']} has {row['strength']:.2f} +- {row['strength_error']:.2f}"
        for row in rows
        if abs(row["strength"] - usual) > _DISAGREEMENT * row["strength_error"]
    ]
    if not odd:
        return None
    return (
        f"The exposures do not share the strength {usual:.2f}: {', and '.join(odd)}. Measure "
        "those by themselves. They may be of another date, or have been altered."
    )


def _weighted_median(rows: QTable) -> float:
    weights = np.asarray(rows["strength_error"]) ** -2
    values = np.asarray(rows["strength"])
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def with_shared_strength(chips: Chips, options: Options) -> Options:
    """Return the options with "auto" replaced by one measurement for all the chips."""
    if not (isinstance(options.get("strength"), str) and options["strength"] == AUTO):
        return options
    checked = Settings.of(next(iter(chips.values())).meta, options)
    frames = [describe_for(ccd, checked) for ccd in chips.values()]
    return options | {"strength": measured(fit_frames(frames, checked), checked)}
