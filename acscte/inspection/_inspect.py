"""Correcting one exposure, and measuring what that did."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Unpack, cast

import numpy as np
from astropy import units as u
from astropy.table import QTable
from matplotlib.figure import Figure

from .._core.errors import AcscteError
from .._core.threads import thread_limit
from .._core.types import Chips, FilePath, Record
from ..batch import ExposureOptions, disagreement, each_described, joint_strength
from ..detector import CORRECTED, cte_state
from ..io import Images, ManyImages, as_chips, listed, name_of
from ..observation import other_corrections
from ..report import Report, Section
from ..steps import (
    MeasuredStrength,
    why_imprecise,
)
from ._figure import draw
from ._outcome import FAIL, INCONCLUSIVE, LIMIT, RULE, Outcome, is_wrong_strength
from ._profiles import far_trails
from ._trial import Trial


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
        The strength that the exposure itself shows; 1 is the model's time law. Of several, it is
        the joint one, and has that of each.
    table : `~astropy.table.QTable`
        For each ``correction``: the fraction of the trails ``remaining`` with its error,
        the ``noise_growth`` of the far sky, and the ``verdict``.
    trails : `~astropy.table.QTable`
        The trails that the figure shows: ``before``, ``after`` and any ``other``. A right
        correction leaves the ``expected`` one, from cosmic rays that struck during readout.
    """

    verdict: str
    summary: list[str]
    strength: MeasuredStrength
    table: QTable = field(repr=False)
    trails: QTable = field(repr=False)
    _title: str = field(repr=False)
    _draw: Callable[[], Figure] = field(repr=False)

    def plot(self) -> Figure:
        """Return the figure of the report.

        Returns
        -------
        `~matplotlib.figure.Figure`
            The image and its mean trails, before and after the correction.
        """
        return self._draw()

    def write_report(self, folder: FilePath, *, overwrite: bool = False) -> Path:
        """Write the HTML page, with its PDF figure and ECSV table.

        Parameters
        ----------
        folder : path-like
            Where to write. It is made if need be.
        overwrite : bool, optional
            Replace files that exist.

        Returns
        -------
        `pathlib.Path`
            The HTML page.
        """
        return self._report().write(Path(folder), overwrite=overwrite)

    def _repr_html_(self) -> str:
        return self._report().fragment()

    def _report(self) -> Report:
        text = (
            "The register is at the bottom of each picture, so trails point up. Sources are "
            "symmetric on average, so after a right correction the pixels behind them equal those "
            "ahead of them. A star may stay lopsided through its PSF, so for stars only what grows "
            "with the transfers is judged. A cosmic ray that struck during readout made fewer "
            "transfers, and is corrected too much; a dotted line shows what a right correction "
            f"then leaves. {RULE}"
        )
        section = Section("inspection", "Before and after", text, self.table, self.plot())
        sections = [section]
        each = self.strength.exposures
        if each is not None and len(each) > 1:
            text = "The strength that each shows by itself; empty if it has too few sources."
            sections.append(Section("strengths", "Each exposure", text, each))
        return Report(self._title, self.summary, self.verdict, sections)


def inspect_exposure(
    exposure: ManyImages, *, against: ManyImages | None = None, **options: Unpack[ExposureOptions]
) -> Inspection:
    """Correct an exposure, and show on its own pixels whether that removed the trails.

    Parameters
    ----------
    exposure : path-like, `Exposure`, `~astropy.nddata.CCDData`, dict of them, or a list
        An uncorrected exposure. Of a large one, the four million pixels nearest the
        amplifiers are measured. The exposures in a list or a folder are judged together.
    against : the same, optional
        Another correction of it, such as the archive's FLC, to measure alike. For several
        exposures, one for each, or the folder that holds them under their usual names.
    **options
        Those of `correct_cte`, and ``bias`` and ``unit`` as for `correct_files`.

    Returns
    -------
    `Inspection`
        The verdict, the strength that the exposure shows, and the report.

    Examples
    --------
    >>> from acscte import inspect_exposure
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(columns=256, date="2020-01-01", exposure_time=900, sky=60)
    >>> exposure = simulate_exposure(**options).exposure
    >>> inspect_exposure(exposure).verdict, inspect_exposure(exposure, strength=0.6).verdict
    ('pass', 'fail')
    """
    sources = listed(exposure)
    others = other_corrections(sources, against)
    is_forced = bool(options.get("force"))

    def refuse_corrected(name: str, chips: Chips) -> None:
        if cte_state(next(iter(chips.values())).meta, "parallel") == CORRECTED and not is_forced:
            raise AcscteError(
                f"An inspection starts from the trails, and {name} is already corrected. Inspect "
                "the raw or FLT file, and give this one with against= (--against)."
            )

    # Several exposures are read twice, so that they need not all be in memory.
    read = partial(each_described, sources, options, refuse_corrected)
    only = list(read()) if len(sources) == 1 else None
    with thread_limit(options.get("threads")):
        strength = joint_strength(iter(only or read()), len(sources))
        trial = Trial(len(sources), strength)
        for described, other in zip(only or read(), others, strict=True):
            trial.add(described, None if other is None else as_chips(other, options.get("unit")))
        outcomes = [Outcome.of("acscte", trial.regions, trial.corrected, trial.treats_rays)]
        if against is not None:
            name = (
                name_of(cast(Images, others[0]), "the other") if only else f"of {len(others)} files"
            )
            outcomes.append(Outcome.of(name, trial.regions, trial.others, True))
    verdict, summary = _findings(outcomes, trial.used, strength)
    if trial.doubts and verdict == FAIL:  # No other strength or model would be the cure.
        summary[0] = f"The correction does not fit the trails. {trial.doubts[0]}"
    elif trial.doubts:  # Fainter sources suffer more than those that are judged.
        verdict = INCONCLUSIVE
        summary[0] = f"{trial.doubts[0]} {summary[0]}"
    if odd := disagreement(strength):  # Their errors may cancel in the mean trail.
        # Trails of mixed strengths look like those of another model.
        verdict = FAIL if verdict == FAIL else INCONCLUSIVE
        summary[0] = f"{odd} Taken together: {summary[0]}" if strength.model_fits else odd
    summary.append(trial.provenance())
    table = QTable([_row(each) for each in outcomes])
    table["verdict"] = [verdict, *table["verdict"][1:]]
    trails = far_trails(outcomes)
    figure = partial(draw, trial.regions, outcomes, trails, (trial.used, strength), trial.time_law)
    title = f"CTE correction of {only[0].name if only else f'{len(sources)} exposures'}"
    return Inspection(verdict, summary, strength, table, trails, title, figure)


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
    are_several = strength.exposures is not None and len(strength.exposures) > 1
    if not strength.model_fits:
        verdict = FAIL
        reason = (
            "The trails have another shape than the model's: at the best strength, "
            f"{strength.unexplained:.0%} of them is unexplained. Fit a model to them with "
            "'acscte calibrate'."
        )
    elif is_wrong_strength(used, strength, LIMIT / 2 if verdict == FAIL else LIMIT):
        # A treatment of readout cosmic rays levels negative trails, and so may hide this.
        reason = reason if verdict == FAIL else "The correction has the wrong strength."
        cure = "strength='auto' (--strength auto)"
        if are_several:  # One by one, they may not show it.
            cure = f"strength={strength.value:.2f} (--strength {strength.value:.2f})"
        verdict = FAIL
        reason = f"{reason} Correct with {cure}."
    summary = [reason, why_imprecise(strength)]
    if strength.is_precise:
        subject = "Together the exposures show" if are_several else "The exposure shows"
        summary[1] = (
            f"{subject} a strength of {strength.value:.2f} +- {strength.error:.2f}, where "
            f"the model's time law has 1 ({strength.sources:,} sources, reduced chi-squared "
            f"{strength.reduced_chi_squared:.1f})."
        )
    elif not are_several:
        summary[1] += " Several exposures of about the same date, inspected together, may give it."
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
