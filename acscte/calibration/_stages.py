"""The order in which a calibration runs its stages."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.table import QTable, vstack

from .._checks import iso_date
from .._errors import AcscteError, warn
from ..batch import electrons_like, in_electrons
from ..models import TrapModel
from ._assembly import changed, wfc_law, with_column_scales, with_law
from ._columns import SIGNIFICANT, scatter_of
from ._darks import Reader
from ._fit import NoTrailsError, fit_quadrants
from ._quadrants import Quadrant, quadrants_of
from ._shadowing import shadowing_of
from ._stack import FEWEST_DARKS, stack_sources
from ._strength import fit_time_law, strength_of
from ._warm_pixels import warm_pixels_in


@dataclass
class Stages:
    """The frames of each epoch, and the tables and notes that the stages leave."""

    reader: Reader
    epochs: list[list[Any]]
    detector: str
    tables: dict[str, QTable] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def new_model(self) -> tuple[TrapModel, Any]:
        """Fit the traps in the largest epoch, and give them a time law; also return its date."""
        model, date = self._fit_traps(max(reversed(self.epochs), key=len))
        law = self._time_law(self._fit_strengths(model)) if len(self.epochs) > 1 else None
        is_wfc = self.detector == "ACS/WFC" and self.reader.readout is None
        if is_wfc and date is not None:
            known = wfc_law(date)
            law = known.replace(dates=law.dates, scales=law.scales) if law else known
        if law is None:
            self.notes.append("No time law was fitted, so the model does not change with time.")
            return model, date
        model = model.replace(serial=model.serial and with_law(model.serial, law))
        return changed(model, lambda traps: with_law(traps, law)), date

    def scaled_model(self, model: TrapModel) -> tuple[TrapModel, Any]:
        """Fit the strength, or with several epochs the time law; also return the last date."""
        if self.reader.readout is None and model.detector not in (None, self.detector):
            raise AcscteError(
                f"The model {model.name!r} is for {model.detector}. Use one of {self.detector}."
            )
        rows = self._fit_strengths(model)
        if len(rows) > 1 and (law := self._time_law(rows)):
            return changed(model, lambda traps: with_law(traps, law)), rows["mjd"][-1]
        if not len(trailed := rows[rows["strength"] > 0]):
            raise NoTrailsError(
                f"The {rows['warm_pixels'].sum()} warm pixels have no measurable trails, so there "
                "is no strength to fit. If they should have, check the direction of the readout."
            )
        strength = np.average(trailed["strength"], weights=trailed["strength_error"] ** -2)
        scaled = changed(model, lambda own: own.replace(trap_density=own.trap_density * strength))
        return scaled, rows["mjd"][-1]

    def _time_law(self, strengths: QTable) -> Any:
        """Return the time law, or None if the epochs do not show one."""
        try:
            law = fit_time_law(strengths)
        except AcscteError as error:
            self.notes.append(f"The growth with time was not fitted. {error}")
            return None
        first, last = (iso_date(days) for days in strengths["mjd"][[0, -1]])
        self.notes.append(
            f"The time law is a straight line from {first} to {last}. Do not trust it far outside."
        )
        return law

    def _fit_traps(self, sources: list[Any]) -> tuple[TrapModel, Any]:
        tables, reader = self.tables, self.reader
        stack, warm = self._stacked(sources)
        tables["warm-pixels"] = warm
        quadrants, traps = stack, {}
        for direction in ("serial", "parallel"):  # Serial trailing happened last.
            try:
                fit = fit_quadrants(quadrants, warm, direction, reader.progress)
            except AcscteError as error:
                if direction == "parallel":
                    raise
                self.notes.append(f"The model has no serial traps. {error}")
                continue
            for part in ("trails", "density", "profile"):
                tables[f"{direction}-{part}"] = getattr(fit, part)
            traps[direction], trailed = fit.traps, quadrants
            quadrants = [each.corrected(fit.traps, direction) for each in quadrants]
        totals = {name: each.cumulative_traps(1000) for name, each in traps.items()}
        if totals.get("serial", 0) > totals["parallel"]:
            warn(
                "The serial trails are stronger than the parallel ones, which is rare. Check "
                "on which side the register is."
            )
        try:
            tables["columns"] = columns = scatter_of(trailed, quadrants, warm)
            if columns.meta["significance"] > SIGNIFICANT:
                traps["parallel"] = with_column_scales(
                    traps["parallel"], columns, quadrants, is_wfc=reader.readout is None
                )
            tables["shadowing"] = shadowing_of(sources, reader, stack, warm)
        except AcscteError as error:
            untested = "shadowing" if "columns" in tables else "column scatter and shadowing"
            self.notes.append(f"The {untested} could not be tested. {error}")
        model = TrapModel(
            name="fit",
            parallel=traps["parallel"],
            serial=traps.get("serial"),
            readout_cosmic_rays="fit",
            uncertainty_method="propagated",
        )
        return model, stack[0].date

    def _fit_strengths(self, model: TrapModel) -> QTable:
        self.tables["strength"] = vstack([self._fit_epoch(each, model) for each in self.epochs])
        return self.tables["strength"]

    def _images(self, sources: list[Any], needs_date: bool) -> Iterator[Any]:
        """Yield the stack of like frames, or else each frame, with its warm pixels."""
        if len(sources) >= FEWEST_DARKS and self.reader.are_of_one_length(sources):
            yield self._stacked(sources, needs_date=needs_date)
            return
        for frames in self.reader.frames(sources, "Reading"):
            chips = {n: electrons_like(f.ccd, in_electrons(f)) for n, f in frames.items()}
            yield self._searched(chips, None, needs_date)

    def _fit_epoch(self, sources: list[Any], model: TrapModel) -> QTable:
        """Return a row with the mean strength of an epoch's images."""
        rows = []
        for quadrants, warm in self._images(sources, model.needs_date):
            row, problem, solution = strength_of(quadrants, warm, model)
            rows.append(row)
            if solution and "parallel-density" not in self.tables:
                self.tables["parallel-trails"] = problem.sample.table(
                    before=problem.observed, after=solution.residuals
                )
        table = vstack(rows)
        mean = {
            name: np.mean(table[name]) / (len(table) ** 0.5 if "error" in name else 1)
            for name in table.colnames
        }
        return QTable([mean | {"warm_pixels": table["warm_pixels"].sum()}])

    def _stacked(
        self, sources: list[Any], *, needs_date: bool = False
    ) -> tuple[list[Quadrant], QTable]:
        return self._searched(*stack_sources(sources, self.reader), needs_date)

    def _searched(self, chips: Any, peaks: Any, needs_date: bool) -> tuple[list[Quadrant], QTable]:
        """Return an image's quadrants and its warm pixels."""
        given = {name: getattr(self.reader, name) for name in ("readout", "read_noise", "date")}
        quadrants = quadrants_of(chips, needs_date=needs_date, **given)
        return quadrants, warm_pixels_in(quadrants, peaks)
