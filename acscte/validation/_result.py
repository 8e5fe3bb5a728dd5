"""The table that every test returns, and how it is judged."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure

from .._core.errors import AcscteError
from .._core.types import FilePath, Record
from ..report import Report, Section

TITLE = "Validation of the CTE correction"
PASS = "pass"
FAIL = "fail"
REPORTED = "reported"
#: There was a trend, but the data are too weak to show that it is gone.
INCONCLUSIVE = "inconclusive"
#: There was no trend.
UNJUDGED = "could not judge"
#: Fainter bins are reported, and not judged.
FAINTEST_JUDGED = 1000
#: The fraction of a trend that may remain.
REMAINING = 0.1
# A pass must exclude that this fraction remains.
_EXCLUDED = 0.25
# In sigma: from where a value is not zero,
_SIGNIFICANT = 3.0
# and from where a trend can be judged.
_DETECTED = 5.0


def limits(faintest: float) -> str:
    """Say how the bins from so many electrons on are judged."""
    return (
        f"Bins of {faintest:,} electrons or more are judged, each alone and, for each quantity, "
        f"all together. They fail if over {REMAINING:.0%} of the trend remains, at "
        f"{_SIGNIFICANT:g} sigma from zero. They pass if they exclude {_EXCLUDED:.0%} at 2 sigma, "
        f"and are inconclusive otherwise. A trend of under {_DETECTED:g} sigma cannot be judged. "
        "The test passes if a quantity does and nothing fails."
    )


LIMITS = limits(FAINTEST_JUDGED)


class ValidationTable(QTable):
    """A test's results: a `~astropy.table.QTable` that can also draw itself.

    ``meta["verdict"]`` is "pass", "fail", "inconclusive" (the data are too weak) or "could not
    judge" (they show no trend). ``meta["reason"]`` and the column ``rule`` say why, and
    ``meta["inputs"]`` names the frames and the correction.

    Examples
    --------
    >>> from acscte.simulation import simulate_exposure
    >>> from acscte.validation import validate_noise
    >>> table = validate_noise(simulate_exposure(columns=32).exposure)
    >>> table.plot().savefig("noise.pdf")
    >>> table.write_report("noise-report").name
    'report.html'
    """

    _draw: Callable[[], Figure] | None = None
    #: The suite's own tests.
    _parts: Sequence[Section] = ()

    def plot(self) -> Figure:
        """Return the test's figure.

        Returns
        -------
        `~matplotlib.figure.Figure`
            The figure of the report. A copy or a slice of the table has none.
        """
        if self._draw is None:
            raise AcscteError("Only the table that a test returned can be plotted, not a copy.")
        return self._draw()

    def write_report(self, folder: FilePath, *, overwrite: bool = False) -> Path:
        """Write an HTML report, with PDF figures and ECSV tables.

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
        sections = [section_of(self), *self._parts]
        report = Report(TITLE, self.meta["inputs"], self.meta["verdict"], sections)
        return report.write(Path(folder), overwrite=overwrite)


def judge(
    before: float,
    before_error: float,
    after: float,
    error: float,
    flux: float,
    faintest: float = FAINTEST_JUDGED,
) -> dict[str, str]:
    """Return the ``verdict`` on a trend of which ``after`` remains, and its ``rule``."""
    if flux < faintest:
        verdict = REPORTED
        rule = f"under {faintest:,} e-"
    elif abs(after) > max(REMAINING * abs(before), _SIGNIFICANT * error):
        verdict = FAIL
        rule = f"over {REMAINING:.0%} and {_SIGNIFICANT:g} sigma left"
    elif abs(before) <= _DETECTED * before_error:
        verdict = UNJUDGED
        rule = f"trend under {_DETECTED:g} sigma"
    else:
        limit = (abs(after) + 2 * error) / abs(before)
        verdict = PASS if limit <= _EXCLUDED else INCONCLUSIVE
        rule = f"{'under' if verdict == PASS else 'up to'} {limit:.0%} left"
    return {"verdict": verdict, "rule": rule}


def _pooled(rows: list[Record]) -> dict[str, dict[str, str]]:
    """Judge each quantity's bins together."""
    by_quantity: dict[str, list[list[float]]] = {}
    for row in rows:
        if row["verdict"] != REPORTED and np.isfinite(row["remaining"]):
            values = [
                row[name] / row["before"] for name in ("before_error", "after", "after_error")
            ]
            by_quantity.setdefault(row.get("quantity", "trails"), []).append([*map(float, values)])
    judged = {}
    for quantity, values in by_quantity.items():
        before_errors, remaining, errors = np.transpose(values)
        weights = 1 / np.maximum(errors**2, 1e-12)
        mean = np.average(remaining, weights=weights)
        error = weights.sum() ** -0.5
        before_error = np.linalg.norm(weights * before_errors) / weights.sum()
        judged[quantity] = judge(1, float(before_error), mean, error, math.inf)
        judged[quantity]["rule"] = f"{mean:.0%} +- {error:.0%} of the trend remains"
    return judged


def _conclusion(rows: list[Record], needs: str, faintest: float) -> tuple[str, str]:
    """Return the verdict of a test of trends, and the reason for it."""
    pooled = _pooled(rows)
    failed = [row for row in rows if row["verdict"] == FAIL]
    verdicts = {each["verdict"] for each in [*pooled.values(), *failed]}
    verdict = next((each for each in (FAIL, PASS, INCONCLUSIVE) if each in verdicts), UNJUDGED)
    cure = f"Use frames with more bright {needs}, far from the register."
    if verdict == UNJUDGED:
        return verdict, (
            f"No bin of {faintest:,} electrons or more has a significant trend to remove. {cure}"
        )
    sentences = [
        f"{name.capitalize()}: {each['rule']} ({each['verdict']})." for name, each in pooled.items()
    ]
    if failed:
        sentences.append(f"{len(failed)} bin(s) fail alone, with {failed[0]['rule']}.")
    if verdict == INCONCLUSIVE:
        sentences.append(f"These data cannot exclude that {_EXCLUDED:.0%} remains. {cure}")
    return verdict, " ".join(sentences)


def fraction_remaining(before: float, before_error: float, after: float) -> float:
    """Return the fraction of a trend that is left; NaN if there was none to speak of."""
    return after / before if abs(before) > _SIGNIFICANT * before_error else math.nan


def finished(
    rows: list[Record],
    draw: Callable[[], Figure],
    needs: str = "stars",
    faintest: float = FAINTEST_JUDGED,
    **meta: object,
) -> ValidationTable:
    """Return the table of these rows, with the verdict that theirs add up to, unless given."""
    if "verdict" not in meta:
        meta["verdict"], meta["reason"] = _conclusion(rows, needs, faintest)
    table = ValidationTable(rows, meta=meta)
    for column in table.itercols():
        if column.dtype.kind == "f":
            column.info.format = ".5g" if getattr(column, "unit", None) else ".3f"
    return drawn_by(draw, table)


def section_of(table: ValidationTable, suffix: str = "", subtitle: str = "") -> Section:
    """Return a test as a part of a report."""
    meta = table.meta
    name = meta["test"] + suffix
    title = meta["title"] + subtitle
    text = f"{meta['reason']} {meta['method']}"
    return Section(name, title, text, table, table.plot(), meta["verdict"])


def drawn_by(
    draw: Callable[[], Figure], table: ValidationTable, *parts: Section
) -> ValidationTable:
    """Give a table its figure, and any tests of which it is the summary."""
    table._draw, table._parts = draw, parts  # noqa: SLF001
    return table
