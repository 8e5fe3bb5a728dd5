"""The table that every test returns, and how it is judged."""

import math
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from astropy.table import QTable
from matplotlib.figure import Figure

from .._errors import AcscteError
from ..report import Report, Section

TITLE = "Validation of the CTE correction"
PASS, FAIL, UNJUDGED, REPORTED = "pass", "fail", "could not judge", "reported"
#: Fainter bins are reported, and not judged.
FAINTEST_JUDGED = 1000
#: The share of a trend that may remain.
REMAINING = 0.1
_SIGNIFICANT, _DETECTED = 3.0, 5.0
LIMITS = (
    f"A bin of {FAINTEST_JUDGED:,} electrons or more passes if under {REMAINING:.0%} of its "
    f"trend remains, or under {_SIGNIFICANT:g} sigma. It cannot pass if the trend was "
    f"under {_DETECTED:g} sigma to begin with. Fainter bins are only reported. The share "
    f"remaining is left out where the trend was under {_SIGNIFICANT:g} sigma."
)


class CannotJudgeError(AcscteError):
    """The frames allow no test: they have too few stars, say, or do not overlap."""

    def _write_report(self, folder: Path, *, overwrite: bool) -> Path:
        return Report(TITLE, [str(self)], UNJUDGED).write(folder, overwrite=overwrite)


class ValidationTable(QTable):
    """A test's results: a `~astropy.table.QTable` that can also draw itself.

    ``meta["verdict"]`` is "pass", "fail" or "could not judge", ``meta["reason"]``
    says why, and ``meta["inputs"]`` names the frames and the correction.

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
        """Return the test's figure."""
        if self._draw is None:
            raise AcscteError("Only the table that a test returned can be plotted, not a copy.")
        return self._draw()

    def write_report(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write an HTML report, with PDF figures and ECSV tables; return the page."""
        sections = [self._section(), *self._parts]
        report = Report(TITLE, self.meta["inputs"], self.meta["verdict"], sections)
        return report.write(Path(folder), overwrite=overwrite)

    def _section(self, suffix: str = "", subtitle: str = "") -> Section:
        meta = self.meta
        name, title = meta["test"] + suffix, meta["title"] + subtitle
        text = f"{meta['reason']} {meta['method']}"
        return Section(name, title, text, self, self.plot(), meta["verdict"])


def judge(before: float, after: float, error: float, flux: float) -> str:
    """Return the verdict on one bin's trend, of which ``after`` remains."""
    if flux < FAINTEST_JUDGED:
        return REPORTED
    if abs(after) > max(REMAINING * abs(before), _SIGNIFICANT * error):
        return FAIL
    return PASS if abs(before) > _DETECTED * error else UNJUDGED


def share_remaining(before: float, before_error: float, after: float) -> float:
    """Return the share of a trend that is left; NaN if there was none to speak of."""
    return after / before if abs(before) > _SIGNIFICANT * before_error else math.nan


def finished(
    rows: list[dict[str, Any]], draw: Callable[[], Figure], needs: str = "stars", **meta: Any
) -> ValidationTable:
    """Return the table of these rows, with the verdict that theirs add up to."""
    verdicts = [row["verdict"] for row in rows]
    passed, failed = verdicts.count(PASS), verdicts.count(FAIL)
    verdict = FAIL if failed else PASS if passed else UNJUDGED
    reason = f"{passed} of the {passed + failed} rows that could be judged pass."
    if verdict == UNJUDGED:
        reason = (
            f"No bin of {FAINTEST_JUDGED:,} electrons or more has a significant trend to remove. "
            f"Use frames with more bright {needs}, far from the register."
        )
    elif verdict == PASS and "after_error" in rows[0]:
        errors = [r["after_error"] / abs(r["before"]) for r in rows if r["verdict"] == PASS]
        limit = max(_SIGNIFICANT * float(min(errors)), REMAINING)
        reason += f" The most precise would have failed with over {limit:.0%} of its trend left."
    table = ValidationTable(rows, meta={"verdict": verdict, "reason": reason, **meta})
    for column in table.itercols():
        if column.dtype.kind == "f":
            column.info.format = ".5g" if getattr(column, "unit", None) else ".3f"
    table._draw = draw
    return table
