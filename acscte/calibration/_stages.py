"""The order in which a calibration runs its stages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from astropy.nddata import CCDData
from astropy.table import QTable, vstack

from .._core.checks import iso_date
from .._core.errors import AcscteError, warn
from .._core.options import options_in
from .._core.types import Chips, Record, References
from ..detector import Detector, ImageOptions
from ..io import Images
from ..models import TimeLaw, TrapModel, with_parallel
from ..steps import electrons_like, in_electrons
from ..symmetry import STAR, find_peaks
from ._darks.columns import SIGNIFICANT, scatter_of, with_column_scales
from ._darks.scaling import strength_from_warm_pixels
from ._darks.shadowing import shadowing_of
from ._darks.stack import stack_sources
from ._darks.traps import fit_to_warm_pixels
from ._darks.warm_pixels import warm_pixels_in
from ._fit.results import NoTrailsError, ReversedTrailsError, TrapFit
from ._fit.strength_table import mean_strength
from ._quadrants import Quadrant, quadrants_in, quadrants_of
from ._reader import Reader
from ._symmetry.scaling import strength_by_symmetry
from ._symmetry.traps import fit_by_symmetry
from ._time_law import built_in_law, fit_time_law, with_law

FIT_METHODS = ("auto", "warm-pixels", "symmetry")
# Two frames of ACS/WFC. With more, the method's own error would still dominate.
_MOST_PIXELS = 2**25
# A stack is not one of darks if over this fraction of its peaks are stars,
_MOST_STARS = 0.2
# among those of at least this many electrons.
_BRIGHT = 300


class Stack(NamedTuple):
    """The quadrants of an image, and its warm pixels."""

    quadrants: list[Quadrant]
    warm_pixels: QTable

    def holds_stars(self) -> bool:
        """Say whether it has too many stars to be a stack of darks."""
        regions = [each.region for each in self.quadrants]
        kinds = find_peaks(regions, [each.charge for each in regions], _BRIGHT).kind
        return bool(np.sum(kinds == STAR) > _MOST_STARS * len(kinds))


class FittedTraps(NamedTuple):
    """The traps of each direction, and the quadrants before and after the parallel correction."""

    by_direction: Record
    trailed: list[Quadrant]
    corrected: list[Quadrant]


@dataclass
class Stages:
    """The frames of each epoch, and the tables and notes that the stages leave."""

    reader: Reader
    epochs: list[list[Images]]
    detector: Detector
    binning: tuple[int, int]
    method: str
    references: References | None = None
    methods_used: set[str] = field(default_factory=set)
    tables: dict[str, QTable] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def new_model(self) -> tuple[TrapModel, float | None]:
        """Fit the traps in the largest epoch, and give them a time law; also return its date."""
        # Of equally large epochs, this takes the latest.
        largest = max(reversed(self.epochs), key=self.reader.count)
        model, date = self._fit_traps(largest)
        law = self._time_law(self._fit_strengths(model)) if len(self.epochs) > 1 else None
        if known := built_in_law(self.detector, date):
            # A fitted growth replaces the built-in one, but keeps its cooling.
            law = known.replace(dates=law.dates, scales=law.scales) if law else known
        if law is None:
            self.notes.append("No time law was fitted, so the model does not change with time.")
            return model, date
        if model.serial:
            model = model.replace(serial=with_law(model.traps("serial"), law))
        return with_parallel(model, lambda traps: with_law(traps, law)), date

    def scaled_model(self, model: TrapModel) -> tuple[TrapModel, float | None]:
        """Fit the strength, or with several epochs the time law; also return the last date."""
        if self.detector.layout and model.detector not in (None, name := self.detector.name):
            raise AcscteError(
                f"The model {model.name!r} is for {model.detector}. Use one of {name}."
            )
        rows = self._fit_strengths(model)
        if len(rows) > 1 and (law := self._time_law(rows)):
            return with_parallel(model, lambda traps: with_law(traps, law)), rows["mjd"][-1]
        trailed = rows[rows["strength"] > 0]
        if not len(trailed):
            raise NoTrailsError(
                f"The {rows['warm_pixels'].sum()} bright pixels have no measurable trails, so "
                "there is no strength to fit. If they should have, check the readout."
            )
        strength = np.average(trailed["strength"], weights=trailed["strength_error"] ** -2)
        scaled = with_parallel(
            model, lambda own: own.replace(trap_density=own.trap_density * strength)
        )
        return scaled, rows["mjd"][-1]

    def _time_law(self, strengths: QTable) -> TimeLaw | None:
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

    def _stack(self, sources: list[Images], model: TrapModel | None = None) -> Stack | None:
        """Return the stack of these frames, unless they are to be fitted by their symmetry."""
        are_darks = self.reader.can_stack(sources) and self.reader.may_be_darks(sources)
        if self.method == "symmetry" or (self.method == "auto" and not are_darks):
            return None
        chips, peaks = stack_sources(sources, self.reader)
        stack = self._with_warm_pixels(chips, peaks, model)
        if self.method == "auto" and stack.holds_stars():
            return None
        return stack

    def _fit_traps(self, sources: list[Images]) -> tuple[TrapModel, float | None]:
        """Return the model of one epoch, without a time law, and that epoch's date."""
        fitted = self._fit_stack(sources)
        if fitted:
            self.methods_used.add("warm-pixels")
            readout_cosmic_rays = "fit"
        else:
            fitted = self._fit_single_frames(sources)
            self.methods_used.add("symmetry")
            # Where the time of the readout is unknown, its cosmic rays are in the mean trail.
            is_time_known = fitted.trailed[0].region.missing_trail is not None
            readout_cosmic_rays = "fit" if is_time_known else "none"
        model = TrapModel(
            name="fit",
            parallel=fitted.by_direction["parallel"],
            serial=fitted.by_direction.get("serial"),
            readout_cosmic_rays=readout_cosmic_rays,
            uncertainty_method="propagated",
            binning=self.binning,
        )
        return model, fitted.trailed[0].date

    def _fit_stack(self, sources: list[Images]) -> FittedTraps | None:
        """Fit the warm pixels of the frames' stack, or return None to leave them to symmetry."""
        stack = self._stack(sources)
        if not stack:
            return None

        def fit_one(quadrants: list[Quadrant], direction: str) -> TrapFit:
            return fit_to_warm_pixels(quadrants, stack.warm_pixels, direction, self.reader.progress)

        try:
            fitted = self._fit_directions(stack.quadrants, fit_one)
        except AcscteError as error:
            if self.method != "auto":
                raise
            self.tables.clear()
            self.notes[:] = [
                f"The stack could not be fitted, so the single frames were used. {error}"
            ]
            return None
        self.tables["warm-pixels"] = stack.warm_pixels
        self._test_columns_and_shadowing(fitted, sources, stack)
        return fitted

    def _fit_single_frames(self, sources: list[Images]) -> FittedTraps:
        def fit_one(quadrants: list[Quadrant], direction: str) -> TrapFit:
            return fit_by_symmetry(quadrants, direction, self.reader.progress)

        fitted = self._fit_directions(self._single_frames(sources), fit_one)
        self.notes.append("Column scatter and shadowing are tested only on a stack of darks.")
        return fitted

    def _single_frames(self, sources: list[Images]) -> list[Quadrant]:
        quadrants: list[Quadrant] = []
        for used, frames in enumerate(self.reader.frames(sources, "Reading"), 1):
            quadrants += quadrants_in(frames)
            is_enough = sum(each.charge.size for each in quadrants) >= _MOST_PIXELS
            if is_enough and used < self.reader.count(sources):
                self.notes.append(
                    f"The first {used} frames were enough, and only they were fitted."
                )
                break
        return quadrants

    def _fit_directions(
        self, quadrants: list[Quadrant], fit_one: Callable[[list[Quadrant], str], TrapFit]
    ) -> FittedTraps:
        """Fit each direction, and correct it before the next."""
        traps = {}
        for direction in ("serial", "parallel"):  # Serial trailing happened last.
            try:
                fit = fit_one(quadrants, direction)
            except AcscteError as error:
                if direction == "parallel":
                    raise
                self.notes.append(f"The model has no serial traps. {error}")
                if isinstance(error, ReversedTrailsError):
                    warn(self.notes[-1])
                continue
            for part in ("trails", "density", "profile"):
                self.tables[f"{direction}-{part}"] = getattr(fit, part)
            traps[direction] = fit.traps
            trailed = quadrants
            quadrants = [each.corrected(fit.traps, direction) for each in quadrants]
        self.tables["goodness"] = QTable(
            [{"direction": way, **self.tables[f"{way}-trails"].meta} for way in reversed(traps)]
        )
        totals = {name: each.cumulative_traps(1000) for name, each in traps.items()}
        if totals.get("serial", 0) > totals["parallel"]:
            warn(
                "The serial trails are stronger than the parallel ones, which is rare. Check "
                "on which side the register is."
            )
        return FittedTraps(traps, trailed, corrected=quadrants)

    def _test_columns_and_shadowing(
        self, fitted: FittedTraps, sources: list[Images], stack: Stack
    ) -> None:
        """Add both tables, and give the fitted traps column scales if the columns differ."""
        traps = fitted.by_direction
        try:
            columns = scatter_of(fitted.trailed, fitted.corrected, stack.warm_pixels)
            self.tables["columns"] = columns
            if columns.meta["significance"] > SIGNIFICANT:
                traps["parallel"] = with_column_scales(
                    traps["parallel"], columns, fitted.corrected, self.detector
                )
            self.tables["shadowing"] = shadowing_of(
                sources, self.reader, stack.quadrants, stack.warm_pixels
            )
        except AcscteError as error:
            untested = "shadowing" if "columns" in self.tables else "column scatter and shadowing"
            self.notes.append(f"The {untested} could not be tested. {error}")

    def _fit_strengths(self, model: TrapModel) -> QTable:
        rows = [mean_strength(self._strengths(each, model)) for each in self.epochs]
        self.tables["strength"] = vstack(rows)
        return self.tables["strength"]

    def _strengths(self, sources: list[Images], model: TrapModel) -> QTable:
        """Return a row for the stack of an epoch's frames, or else for each of them."""
        rows = []
        for row, trails in self._fits_of_strength(sources, model):
            rows.append(row)
            # The trails of a full fit, if there was one, are those to show.
            if trails is not None and "parallel-density" not in self.tables:
                self.tables["parallel-trails"] = trails
        return vstack(rows)

    def _fits_of_strength(
        self, sources: list[Images], model: TrapModel
    ) -> Iterator[tuple[QTable, QTable | None]]:
        if self.reader.can_stack(sources) and (stack := self._stack(sources, model)):
            self.methods_used.add("warm-pixels")
            yield strength_from_warm_pixels(stack.quadrants, stack.warm_pixels, model)
            return
        self.methods_used.add("warm-pixels" if self.method == "warm-pixels" else "symmetry")
        for frames in self.reader.frames(sources, "Reading"):
            if self.method == "warm-pixels":
                chips = {n: electrons_like(f.ccd, in_electrons(f)) for n, f in frames.items()}
                quadrants, warm_pixels = self._with_warm_pixels(chips, None, model)
                yield strength_from_warm_pixels(quadrants, warm_pixels, model)
            else:
                # An FLT must keep its ERR, which shows the dark that was subtracted.
                chips = {number: frame.ccd for number, frame in frames.items()}
                description = options_in(ImageOptions, vars(self.reader))
                yield strength_by_symmetry(chips, model, description, self.references)

    def _with_warm_pixels(
        self, chips: dict[int, CCDData], peaks: Chips | None, model: TrapModel | None
    ) -> Stack:
        # The chips are in electrons already, so no gain applies.
        description = options_in(ImageOptions, vars(self.reader) | {"gain": None})
        if peaks:  # A stack has had its background put back.
            description["background"] = None
        quadrants = quadrants_of(chips, model, **description)
        return Stack(quadrants, warm_pixels_in(quadrants, peaks))
