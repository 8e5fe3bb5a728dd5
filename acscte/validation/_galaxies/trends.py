"""The test on a user's exposures: galaxies point anywhere, so e1 must not depend on the row."""

from functools import partial

import numpy as np

from ..._core.errors import CannotJudgeError
from ..._core.types import Record
from .._result import FAIL, PASS, ValidationTable, finished
from .._trends import SHORTEST_LEVER, SPAN, lever
from .estimates import ratios, trend
from .figure import plot_trends
from .observed import Survey
from .sample import AFTER, BEFORE, BINS, FAINTEST, OTHER, Bin, Sample
from .verdict import FEWEST, LIMIT, NOT_JUDGED, RULE, advice, galaxies_needed, judged

# Brighter galaxies would only dilute the bias of these.
_JUDGED_BIN = Bin(FAINTEST, 50)
_QUANTITIES = ("e1", "size")
_DIFFERENCE = "difference"
# The trend in e1 of round galaxies with a half-light radius of 2 pixels, with the STDPSF of F606W.
_FROM_PSF = 0.03
# A chip with fewer galaxies cannot give its own level and add to a slope.
_FEWEST_IN_GROUP = 3
_METHOD = (
    f"Each value is the change over {SPAN:,} transfers, with a level for each chip of each "
    "exposure. All versions are measured on the same galaxies, under one Gaussian weight. e1 is "
    "negative for a stretch along the columns, and the size's change is a fraction of it; both are "
    "doubled, since the weight halves them. Galaxies point in all directions, so their mean e1 "
    f"must not depend on the transfers. It is judged for a signal-to-noise of {_JUDGED_BIN}. "
    f"{RULE} The size is not judged, since the trails also decide which galaxies are found. A PSF "
    "that changes along the columns adds the same trend to every version."
)


def trends_table(survey: Survey) -> ValidationTable:
    """Return the trends of every version, and the verdict on acscte's."""
    samples = {each: _usable(survey.sample.in_bin(each)) for each in (_JUDGED_BIN, *BINS)}
    if not _is_enough(samples[_JUDGED_BIN]):
        raise CannotJudgeError(
            f"There are too few galaxies: {len(survey.sample.in_bin(_JUDGED_BIN))} with a "
            f"signal-to-noise of {_JUDGED_BIN} could be measured, of {len(survey.sample):,} that "
            f"are that bright or brighter. A trend needs {FEWEST} at "
            "separate places on the sky, over a wide range of rows, and a pass needs thousands. "
            "Give more exposures of fields of galaxies, or none, so that one is simulated."
        )
    samples = {each: sample for each, sample in samples.items() if _is_enough(sample)}
    rows = [
        _row(quantity, each, sample) for quantity in _QUANTITIES for each, sample in samples.items()
    ]
    sentences = _reason(rows[0], survey.mitigation)
    if rows[0]["verdict"] == FAIL and abs(rows[0][AFTER]) < LIMIT + _FROM_PSF:
        sentences.append(
            f"But the PSF of ACS/WFC alone can make a trend of {_FROM_PSF:g}. If that is the "
            "cause, the brightest galaxies have it too."
        )
    if OTHER in survey.sample.sums:
        sentences.append(_on_the_other(rows[0]))
    drawn = {each: sample for each, sample in samples.items() if each in (_JUDGED_BIN, BINS[-1])}
    return finished(
        rows,
        partial(plot_trends, drawn, _QUANTITIES),
        verdict=rows[0]["verdict"],
        reason=" ".join(sentences),
        test="galaxies",
        title="Shapes of faint galaxies",
        method=_METHOD,
        inputs=survey.inputs,
    )


def _usable(sample: Sample) -> Sample:
    return sample.chosen(np.bincount(sample.group)[sample.group] >= _FEWEST_IN_GROUP)


def _is_enough(sample: Sample) -> bool:
    has_galaxies = len(np.unique(sample.patch)) >= FEWEST
    return has_galaxies and lever(sample.transfers, sample.group) >= SHORTEST_LEVER


def _row(quantity: str, bin_: Bin, sample: Sample) -> Record:
    row: Record = {"quantity": quantity, "signal_to_noise": str(bin_), "galaxies": len(sample)}
    trends = {name: trend(ratios(sample, name)[quantity], sample) for name in sample.versions}
    if OTHER in trends:
        trends[_DIFFERENCE] = trends[AFTER] - trends[OTHER]
    for name, estimate in trends.items():
        row[name] = estimate.value
        row[f"{name}_error"] = estimate.error(sample.patch)
    if quantity == "e1" and bin_ == _JUDGED_BIN:
        return row | judged(row[AFTER], row[f"{AFTER}_error"])
    return row | NOT_JUDGED


def _with_error(row: Record, name: str) -> str:
    return f"{row[name]:+.3f} +- {row[f'{name}_error']:.3f}"


def _reason(row: Record, mitigation: str) -> list[str]:
    finding = (
        f"Over {SPAN:,} transfers, the e1 of {row['galaxies']:,} galaxies with a signal-to-noise "
        f"of {_JUDGED_BIN} changes by {_with_error(row, BEFORE)} before the correction, and by "
        f"{_with_error(row, AFTER)} after it."
    )
    limit = f"the limit of {LIMIT:g}"
    if row["verdict"] == PASS:
        return [finding, f"That is within {limit}."]
    if row["verdict"] == FAIL:
        way = "columns" if row[AFTER] < 0 else "rows"
        cause = f"That is beyond {limit}: far galaxies are stretched along the {way}."
        return [finding, cause, *advice(mitigation)]
    needed = galaxies_needed(row["galaxies"], row[f"{AFTER}_error"])
    return [
        finding,
        f"These are too few to tell whether that is within {limit}, which needs about {needed:,}.",
        "Add exposures of other fields.",
    ]


def _on_the_other(row: Record) -> str:
    verdict = judged(row[OTHER], row[f"{OTHER}_error"])["verdict"]
    return (
        f"After the other correction it changes by {_with_error(row, OTHER)} ({verdict}). Galaxy "
        f"by galaxy, acscte's minus the other's is {_with_error(row, _DIFFERENCE)}."
    )
