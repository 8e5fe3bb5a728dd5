"""The test on a simulation: how far each galaxy is from its untrailed twin."""

from functools import partial

from ..._core.errors import CannotJudgeError
from ..._core.types import Record
from .._result import FAIL, INCONCLUSIVE, PASS, ValidationTable, finished
from .estimates import QUANTITIES, mean, ratios
from .figure import plot_biases
from .sample import ALL, BINS, TRUTH, Bin, Sample
from .simulated import FAR, Trial
from .verdict import FEWEST, LIMIT, NOT_JUDGED, RULE, advice, galaxies_needed, judged

_METHOD = (
    f"Each value is the mean change from the same galaxies without trails, after {FAR:,} transfers "
    "or more. Both have the same noise, and are measured under one Gaussian weight. The changes "
    "of flux and size are fractions, and e1 is negative for a stretch along the columns. Those of "
    f"size and e1 are doubled, since the weight halves them. {RULE} The test passes if all the "
    f"galaxies together do, and no bin fails. A bin of under {FEWEST} galaxies is not listed. The "
    "figure also has the galaxies nearer the register."
)


def biases_table(trial: Trial) -> ValidationTable:
    """Return the biases of every version, and the verdict on the last correction."""
    far = trial.sample.chosen(trial.sample.transfers >= FAR)
    if len(far) < FEWEST:
        raise CannotJudgeError(
            f"There are too few galaxies: {len(far)} could be measured in the far rows, and the "
            f"test needs {FEWEST}. Simulate more columns."
        )
    bins = [each for each in BINS if len(far.in_bin(each)) >= FEWEST]
    rows = [
        _row(quantity, each, far.in_bin(each), trial.judged)
        for quantity in QUANTITIES
        for each in (ALL, *bins)
    ]
    verdict, sentences = _conclusion(rows, trial)
    drawn = bins if len(bins) > 1 else [ALL]
    return finished(
        rows,
        partial(plot_biases, {each: trial.sample.in_bin(each) for each in drawn}),
        verdict=verdict,
        reason=" ".join(sentences),
        test="galaxies",
        title="Faint galaxies against the truth",
        method=_METHOD,
        inputs=trial.inputs,
    )


def _row(quantity: str, bin_: Bin, sample: Sample, version: str) -> Record:
    row: Record = {"quantity": quantity, "signal_to_noise": str(bin_), "galaxies": len(sample)}
    truth = mean(ratios(sample, TRUTH)[quantity])
    for name in sample.versions:
        change = mean(ratios(sample, name)[quantity]) - truth
        row[name] = change.value
        row[f"{name}_error"] = change.error(sample.patch)
    judgement = judged(row[version], row[f"{version}_error"])
    # A bin need not be precise enough to pass by itself.
    is_excused = bin_ != ALL and judgement["verdict"] == INCONCLUSIVE
    return row | (NOT_JUDGED if is_excused else judgement)


def _change(row: Record, version: str) -> str:
    value = row[version]
    error = row[f"{version}_error"]
    if row["quantity"] == "e1":
        return f"{value:+.3f} +- {error:.3f} in e1"
    return f"{value:+.1%} +- {error:.1%} in {row['quantity']}"


def _conclusion(rows: list[Record], trial: Trial) -> tuple[str, list[str]]:
    version = trial.judged
    together = [row for row in rows if row["signal_to_noise"] == str(ALL)]
    count = together[0]["galaxies"]
    flux, size, e1 = (_change(row, version) for row in together)
    finding = (
        f'With the noise mitigation "{trial.mitigation}", {count:,} far galaxies with a '
        f"signal-to-noise of {ALL} are off by {flux}, {size} and {e1}."
    )
    if failed := [row for row in rows if row["verdict"] == FAIL]:
        worst = max(failed, key=lambda row: abs(row[version]))
        cause = (
            f"Furthest beyond the limit of {LIMIT:g} is {_change(worst, version)}, at a "
            f"signal-to-noise of {worst['signal_to_noise']}."
        )
        return FAIL, [finding, cause, *advice(trial.mitigation)]
    if unsure := [row for row in together if row["verdict"] == INCONCLUSIVE]:
        needed = max(galaxies_needed(count, row[f"{version}_error"]) for row in unsure)
        names = " and ".join(row["quantity"] for row in unsure)
        cause = f"These are too few to judge the {names}, which needs about {needed:,} or more."
        return INCONCLUSIVE, [finding, cause, "Simulate more columns."]
    return PASS, [finding, f"All three are within the limit of {LIMIT:g}."]
