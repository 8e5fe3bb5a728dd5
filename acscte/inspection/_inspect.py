"""Correcting one exposure, and measuring what that did."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.table import QTable
from matplotlib.figure import Figure

from .._core import checks
from .._core.errors import AcscteError, collected_warnings
from .._core.threads import thread_limit
from .._core.types import Chips, FilePath, Record
from .._options import ExposureOptions
from ..batch import uncorrected
from ..detector import CORRECTED, Frame, cte_state, start_text
from ..engine import Image
from ..io import Images, as_chips
from ..report import Report, Section
from ..steps import (
    AUTO,
    MeasuredStrength,
    Settings,
    charge_of,
    correct_cte,
    describe_for,
    fit_frames,
    measured,
    region_of,
    sampled_columns,
    warn_of_altered_pixels,
    way_sentence,
    why_imprecise,
)
from ._figure import draw
from ._outcome import FAIL, LIMIT, RULE, Outcome, is_wrong_strength
from ._profiles import far_trails


@dataclass(frozen=True)
class Inspection:
    """What `inspect_exposure` returns. A notebook shows it as a report.

    Attributes
    ----------
    verdict : str
        "pass", "fail" or "inconclusive", on acscte's correction of the parallel trails.
    summary : list of str
        The reason for the verdict, and then the other findings.
    strength : `MeasuredStrength`
        The strength that the exposure itself shows; 1 is the model's time law.
    table : `~astropy.table.QTable`
        For each ``correction``: the fraction of the trails ``remaining`` with its error,
        the ``noise_growth`` of the far sky, and the ``verdict``.
    trails : `~astropy.table.QTable`
        The trails that the figure shows: ``before``, ``after`` and any ``other``.
    """

    verdict: str
    summary: list[str]
    strength: MeasuredStrength
    table: QTable = field(repr=False)
    trails: QTable = field(repr=False)
    _title: str = field(repr=False)
    _draw: Callable[[], Figure] = field(repr=False)

    def plot(self) -> Figure:
        """Return the figure of the report."""
        return self._draw()

    def write_report(self, folder: FilePath, *, overwrite: bool = False) -> Path:
        """Write the HTML page, with its PDF figure and ECSV table; return the page."""
        return self._report().write(Path(folder), overwrite=overwrite)

    def _repr_html_(self) -> str:
        return self._report().fragment()

    def _report(self) -> Report:
        text = (
            "The register is at the bottom of each picture, so trails point up. Sources are "
            "symmetric on average, so after a right correction the pixels behind them equal those "
            "ahead of them. A star may stay lopsided through its PSF, so for stars only what grows "
            f"with the transfers is judged. {RULE}"
        )
        section = Section("inspection", "Before and after", text, self.table, self.plot())
        return Report(self._title, self.summary, self.verdict, [section])


def inspect_exposure(
    exposure: Images, *, against: Images | None = None, **options: Unpack[ExposureOptions]
) -> Inspection:
    """Correct an exposure, and show on its own pixels whether that removed the trails.

    Parameters
    ----------
    exposure : path-like, `Exposure`, `~astropy.nddata.CCDData` or dict of them
        An uncorrected exposure. Of a large one, the four million pixels nearest the
        amplifiers are measured.
    against : the same, optional
        Another correction of it, such as the archive's FLC, to measure alike.
    **options
        Those of `correct_cte`, and ``bias`` and ``unit`` as for `correct_files`.

    Returns
    -------
    `Inspection`

    Examples
    --------
    >>> from acscte import inspect_exposure
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(columns=256, date="2020-01-01", exposure_time=900, sky=60)
    >>> exposure = simulate_exposure(**options).exposure
    >>> inspect_exposure(exposure).verdict, inspect_exposure(exposure, strength=0.6).verdict
    ('pass', 'fail')
    """
    name, unit = _name(exposure, "the exposure"), options.get("unit")
    chips, chosen = uncorrected(exposure, options)
    header = next(iter(chips.values())).meta
    settings = Settings.of(header, chosen)
    if cte_state(header, "parallel") == CORRECTED and not settings.options["force"]:
        raise AcscteError(
            f"An inspection starts from the trails, and {name} is already corrected. Inspect the "
            "raw or FLT file, and give this one with against= (--against)."
        )
    with collected_warnings():  # The correction will give them.
        frames = [describe_for(ccd, settings) for ccd in chips.values()]
    columns = sampled_columns(frames)
    others = None if against is None else _matching(as_chips(against, unit), chips)
    with thread_limit(settings.threads):
        strength = measured(fit_frames(frames, settings))
        # The result is judged on the pixels that the user gets, which lack the warm pixels.
        frames = [replace(frame, reduction=None) for frame in frames]
        if settings.options["strength"] == AUTO:
            chosen["strength"] = strength
        regions = [
            region_of(frame, readout, *charge_of(frame, readout, None, columns))
            for frame in frames
            for readout in frame.readouts
        ]
        fixed = [correct_cte(frame.ccd, **chosen) for frame in frames]
        treats_rays = settings.readout_cosmic_rays_in("parallel") != "none"
        outcomes = [Outcome.of("acscte", regions, _sampled(frames, fixed, columns), treats_rays)]
        if others is not None:
            images = _sampled(frames, others, columns)
            outcomes.append(Outcome.of(_name(against, "the other"), regions, images, True))
    used, date = fixed[0].meta["CTEPSTRN"], frames[0].date
    verdict, summary = _findings(outcomes, used, strength)
    with collected_warnings() as doubts:
        for frame in frames:
            warn_of_altered_pixels(frame, settings)
    if doubts and verdict == FAIL:  # No other strength or model would be the cure.
        summary[0] = f"The correction does not fit the trails. {doubts[0]}"
    summary.append(_provenance(frames[0], settings.model.name, used) + way_sentence(fixed[0].meta))
    table = QTable([_row(each) for each in outcomes])
    table["verdict"] = [verdict, *table["verdict"][1:]]
    law = settings.model.traps("parallel", frames[0].readouts[0].name).time_law
    trails = far_trails(outcomes)
    figure = partial(draw, regions, outcomes, trails, (used, strength), law, date)
    return Inspection(
        verdict, summary, strength, table, trails, f"CTE correction of {name}", figure
    )


def _name(source: Images, default: str) -> str:
    path = getattr(source, "path", source)
    return Path(path).name if isinstance(path, str | PathLike) else default


def _matching(others: Chips, chips: Chips) -> list[CCDData]:
    """Return the other correction's chips in the order of ours, if it is of this exposure."""

    def identity(ccd: CCDData) -> Record:
        return {"shape": ccd.shape, "unit": str(ccd.unit), "date": start_text(ccd.meta)}

    cure = "Give a correction of this same file, such as the FLC that belongs to an FLT."
    if missing := set(chips) - set(others):
        raise AcscteError(f"The other correction lacks chip {missing.pop()}. {cure}")
    for number, ccd in chips.items():
        ours, theirs = identity(ccd), identity(others[number])
        for what, value in ours.items():
            if value and theirs[what] and theirs[what] != value:
                raise AcscteError(
                    f"The other correction has the {what} {theirs[what]}, and the exposure "
                    f"{value}. {cure}"
                )
    return [others[number] for number in chips]


def _sampled(frames: Sequence[Frame], ccds: Sequence[CCDData], columns: slice) -> list[Image]:
    return [
        charge_of(replace(frame, ccd=ccd), readout, None, columns)[0]
        for frame, ccd in zip(frames, ccds, strict=True)
        for readout in frame.readouts
    ]


def _row(outcome: Outcome) -> Record:
    before, after = outcome.scatter
    return {
        "correction": outcome.name,
        "remaining": outcome.remaining[0],
        "remaining_error": outcome.remaining[1],
        "sky_scatter": after * u.electron,
        "noise_growth": after / before - 1,
        "verdict": outcome.verdict()[0],
    }


def _findings(
    outcomes: Sequence[Outcome], used: float, strength: MeasuredStrength
) -> tuple[str, list[str]]:
    verdict, reason = outcomes[0].verdict()
    if not strength.model_fits:
        verdict, reason = (
            FAIL,
            (
                "The trails have another shape than the model's: at the best strength, "
                f"{strength.unexplained:.0%} of them is unexplained. Fit a model to them with "
                "'acscte calibrate'."
            ),
        )
    elif is_wrong_strength(used, strength, LIMIT / 2 if verdict == FAIL else LIMIT):
        # A treatment of readout cosmic rays levels negative trails, and so may hide this.
        reason = reason if verdict == FAIL else "The correction has the wrong strength."
        verdict, reason = FAIL, f"{reason} Correct with strength='auto' (--strength auto)."
    summary = [reason, why_imprecise(strength)]
    if strength.is_precise:
        summary[1] = (
            f"The exposure shows a strength of {strength.value:.2f} +- {strength.error:.2f}, where "
            f"the model's time law has 1 ({strength.sources:,} sources, reduced chi-squared "
            f"{strength.reduced_chi_squared:.1f})."
        )
    summary.append(_noise(outcomes[0]))
    for other in outcomes[1:]:
        pairs = zip(outcomes[0].images, other.images, strict=True)
        difference = np.abs(np.concatenate([(a - b)[::3, ::3].ravel() for a, b in pairs]))
        typical, large = np.percentile(difference, [50, 99])
        summary.append(
            "The other correction, {}: {}. {}".format(other.name, *other.verdict())
            + f" {_noise(other)} Half of its pixels are within {typical:.2g} e- of acscte's, and "
            f"99% within {large:.3g} e-."
        )
    return verdict, summary


def _noise(outcome: Outcome) -> str:
    before, after = outcome.scatter
    if np.isnan(before):
        return "There is too little empty sky to measure the noise that the correction adds."
    return (
        f"Far from the register the sky's noise goes from {before:.1f} to {after:.1f} e- "
        f"({after / before - 1:+.0%})."
    )


def _provenance(frame: Frame, model: str, strength: float) -> str:
    when = f" of {checks.iso_date(frame.date)}" if frame.date else ""
    kind = "simulated exposure" if frame.simulated_with else "exposure"
    return f"The {kind}{when} was corrected with the model {model}, at strength {strength:g}."
