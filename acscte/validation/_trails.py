"""The test of warm pixels' trails (sections 3.7 and 3.11)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np
from astropy import units as u
from astropy.table import QTable

from .._core.errors import AcscteError, CannotJudgeError
from .._core.types import Record
from ..batch import ExposureOptions
from ..calibration import Quadrant, Sample, quadrants_in, quadrants_of, warm_pixels_in
from ..detector import ImageOptions
from ..io import ManyImages, listed
from ..observation import Chip, Observation, observe
from ..report import plot_trails
from ..steps import electrons_like
from ._result import LIMITS, ValidationTable, finished, fraction_remaining, judge

_FAINTEST = 100
_LONGEST_LAG = 20


def validate_trails(exposures: ManyImages, **options: Unpack[ExposureOptions]) -> ValidationTable:
    """Measure warm pixels' trails before and after the correction.

    See Figs. 10 and 12 of the paper.

    Parameters
    ----------
    exposures : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData`, or a list
        Uncorrected darks or science exposures, on any skies, that still have their
        warm pixels. An FLT gets them back with ``references="header"``.
    **options
        As for `validate_short_deep`. ``readout_cosmic_rays`` is "none" unless given,
        since levelling negative trails would hide a correction that is too strong.

    Returns
    -------
    `ValidationTable`
        For each exposure's ``sky`` and each ``intensity``, the electrons in the first
        19 pixels of trail ``before`` and ``after``, in the far half of the rows, with
        errors, the fraction ``remaining`` and a ``verdict``.

    Examples
    --------
    >>> from acscte.simulation import simulate_exposure
    >>> from acscte.validation import validate_trails
    >>> dark = simulate_exposure(dark=True, columns=128, exposure_time=1000).exposure
    >>> validate_trails(dark).meta["verdict"]
    'pass'
    """
    options["readout_cosmic_rays"] = options.get("readout_cosmic_rays") or "none"
    rows = []
    profiles = {}
    inputs = []
    problems = []
    for n, source in enumerate(listed(exposures), 1):
        observation = observe(source, f"exposure {n}", options)
        inputs.append(observation.describe())
        try:
            for row, profile in _bins(observation):
                rows.append(row)
                profiles[
                    f"frame {n}, sky {row['sky'].value:.0f} e-, {row['intensity'].value:,.0f} e-"
                ] = profile
        except AcscteError as error:
            problems.append(f"{observation.name}: {error}")
    if not rows:
        raise CannotJudgeError(" ".join(problems))
    return finished(
        rows,
        lambda: plot_trails(profiles),
        "warm pixels, such as darks",
        test="trails",
        title="Trails of warm pixels (Anderson & Bedin's Figs. 10 and 12)",
        method=" ".join(
            [
                f"Each trail is summed over {_LONGEST_LAG - 1} pixels, in the far half of rows.",
                LIMITS,
                *problems,
            ]
        ),
        inputs=inputs,
    )


def _quadrants(chip: Chip) -> list[list[Quadrant]]:
    """Return a chip before and after, with any warm pixels that its reference files hold."""
    if not chip.frame.has_exact_dark:
        options: ImageOptions = {"readout": chip.frame.readouts, "background": 0}
        images = chip.before, chip.after
        return [quadrants_of({chip.number: electrons_like(chip.ccd, x)}, **options) for x in images]
    charge_map = chip.charge_map
    background = chip.frame.background
    charges = (
        charge_map.as_read(chip.before + background),
        charge_map.on_chip(chip.after + background),
    )
    readouts = [replace(each, gain=1.0) for each in chip.frame.readouts]
    plain = replace(chip.frame, readouts=readouts, background=0.0, flux_scale=1.0, reduction=None)
    frames = (replace(plain, ccd=electrons_like(chip.ccd, each)) for each in charges)
    return [quadrants_in({chip.number: frame}) for frame in frames]


def _bins(
    observation: Observation,
) -> Iterator[tuple[Record, QTable]]:
    """Yield each intensity's row of the table, and its profile."""
    before: list[Quadrant] = []
    after: list[Quadrant] = []
    for chip in observation.chips.values():
        as_read, corrected = _quadrants(chip)
        before += as_read
        after += corrected
    warm = warm_pixels_in(before, None)
    warm = warm[warm["transfers"] > warm["transfers"].max(initial=0) / 2]
    sample = Sample.of(before, warm, "parallel", bins_per_decade=2, distances=1, faintest=_FAINTEST)
    trails = {"before": sample.trails(before), "after": sample.trails(after, corrected=True)}
    near = sample.lags < _LONGEST_LAG
    totals = {
        when: sample.averaged((t * sample.widths)[:, near].sum(axis=1, keepdims=True))
        for when, t in trails.items()
    }
    table = sample.table(**trails)
    for n, intensity in enumerate(sample.bin_means(sample.intensity)):
        (old, old_error, _), (new, new_error, count) = (
            [part[n, 0] for part in totals[when]] for when in trails
        )
        if np.isfinite(new_error):
            yield (
                {
                    "sky": observation.first.sky * u.electron,
                    "intensity": intensity * u.electron,
                    "warm_pixels": count,
                    "before": old * u.electron,
                    "before_error": old_error * u.electron,
                    "after": new * u.electron,
                    "after_error": new_error * u.electron,
                    "remaining": fraction_remaining(old, old_error, new),
                    **judge(old, old_error, new, new_error, intensity),
                },
                table[(table["intensity"].value == intensity) & (table["lag"] < 4 * _LONGEST_LAG)],
            )
