"""From dark frames to a model, stage by stage."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable, Table, vstack

from .. import _checks as checks
from .._errors import AcscteError, warn
from .._version import __version__
from ..batch import electrons_like, in_electrons
from ..detector import wfc
from ..models import DEFAULT_MODEL, TimeLaw, TrapModel, Traps, load_model
from ._columns import SIGNIFICANT, scatter_of
from ._darks import Reader, listed, name_of
from ._fit import NoTrailsError, fit_quadrants
from ._quadrants import Quadrant, quadrants_of
from ._report import build_report
from ._shadowing import shadowing_of
from ._stack import FEWEST_DARKS, make_reader, stack_sources
from ._strength import fit_time_law, strength_of
from ._warm_pixels import warm_pixels_in

# Warm pixels come and go, so frames farther apart than this are not stacked together.
_EPOCH_DAYS = 60


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns.

    Attributes
    ----------
    model : `acscte.TrapModel`
        Its ``meta`` names the frames and their date, and has the errors of the fit.
    tables : dict of str to `~astropy.table.QTable`
        The result of each stage that ran, under the name that the report gives it.
    notes : list of str
        Which stages were left out, and why.
    """

    model: TrapModel
    tables: dict[str, QTable]
    notes: list[str] = field(default_factory=list)

    def write_report(
        self, folder: str | PathLike[str], *, overwrite: bool = False
    ) -> Path:
        """Write an HTML report with PDF figures and ECSV tables; return the page."""
        return build_report(self.model, self.tables, self.notes).write(
            Path(folder), overwrite=overwrite
        )


def calibrate(
    darks: Any,
    *,
    name: str = "calibrated",
    strength_only: bool = False,
    model: Any = None,
    bias: Any = None,
    readout: Any = None,
    gain: Any = None,
    read_noise: Any = None,
    date: Any = None,
    unit: Any = None,
    progress: bool = False,
) -> Calibration:
    """Fit a trap model to the trails of warm pixels.

    Frames more than 60 days apart form epochs. The traps are fitted in the epoch
    with the most frames, and with several epochs the time law too.

    Parameters
    ----------
    darks : list
        Paths, folders, `acscte.Exposure` or `~astropy.nddata.CCDData`: three or more
        darks. For ``strength_only``, one science exposure will do.
    name : str, optional
        The new model's name.
    strength_only : bool, optional
        Fit only the scale of the parallel traps of ``model``.
    model : str, path-like or `acscte.TrapModel`, optional
        The model to scale; "wfc" by default.
    bias, readout, gain, read_noise, date, unit, progress : optional
        As for `stack_darks`.

    Returns
    -------
    `Calibration`

    Raises
    ------
    acscte.AcscteError
        If the frames do not belong together, are too few, or show no trails.

    Examples
    --------
    >>> from acscte.calibration import calibrate
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(dark=True, columns=128, exposure_time=1000)
    >>> darks = [simulate_exposure(seed=n, **options).exposure for n in range(3)]
    >>> result = calibrate(darks, name="mine")
    >>> result.model.write("mine.ecsv")
    >>> result.write_report("mine-report").name
    'report.html'
    """
    if model is not None and not checks.switch("strength_only", strength_only):
        raise AcscteError(
            "A model to start from has a use only with strength_only (--strength-only)."
        )
    known = load_model(model or DEFAULT_MODEL) if strength_only else None
    sources = listed(darks)
    reader = make_reader(
        bias,
        readout=readout,
        gain=gain,
        read_noise=read_noise,
        unit=unit,
        date=date,
        progress=progress,
    )
    epochs, detector = _epochs(sources, reader)
    tables: dict[str, QTable] = {}
    notes: list[str] = []
    main = max(reversed(epochs), key=len)
    if known is None:
        fitted, days = _fit_model(main, reader, tables, notes)
    else:
        if readout is None and known.detector not in (None, detector):
            raise AcscteError(
                f"The model {known.name!r} is for {known.detector}. Use one of {detector}."
            )
        fitted = known
    if known or len(epochs) > 1:
        tables["strength"] = strengths = vstack(
            [_fit_epoch(each, reader, fitted, tables) for each in epochs]
        )
        days = strengths["mjd"][epochs.index(main)]
    if len(epochs) > 1:
        law = fit_time_law(strengths)
        fitted = _changed(fitted, lambda traps: _with_law(traps, law))
    elif known:
        if not (strength := strengths["strength"][0]):
            raise NoTrailsError(
                f"The {strengths['warm_pixels'][0]} warm pixels have no measurable trails, "
                "so there is no strength to fit."
            )
        fitted = _changed(
            fitted, lambda t: t.replace(trap_density=t.trap_density * strength)
        )
    elif detector == "ACS/WFC" and readout is None:
        fitted = _changed(fitted, lambda traps: traps.replace(time_law=_wfc_law(days)))
    else:
        notes.append(
            "The frames are of one date, so the model does not change with time."
        )
    if known is None and fitted.serial and fitted.traps("serial").time_law is None:
        law = next(t for _, t in fitted._labelled_traps()).time_law
        fitted = fitted.replace(serial=fitted.serial.replace(time_law=law))
    meta = {
        "source": f"acscte {__version__}: {f'the strength of {known.name}' if known else 'a full fit'}",
        "frames": [name_of(source, n) for n, source in enumerate(sources)],
        "date": None if days is None or np.isnan(days) else checks.iso_date(days),
    } | {
        key: _plain(tables[key])
        for key in tables
        if key.endswith(("density", "profile", "strength"))
    }
    if known and "pctetab" in known.meta:
        meta["pctetab"] = known.meta["pctetab"]
    detector = detector if readout is None or detector != "ACS/WFC" else None
    return Calibration(
        fitted.replace(name=name, detector=detector, meta=meta), tables, notes
    )


def _epochs(sources: list[Any], reader: Reader) -> tuple[list[list[Any]], Any]:
    """Group the frames by date, having checked that they all belong together."""
    dates = []
    for frames in reader.frames(sources, "Checking frames"):
        frame = next(iter(frames.values()))
        dates.append(frame.date or 0.0)
    if any(dates) and not all(dates):
        raise AcscteError(
            "Some frames have a date and some have none. Give one with date= (--date)."
        )
    epochs: list[list[Any]] = []
    start = -np.inf
    for n in np.argsort(dates, kind="stable"):
        if dates[n] - start > _EPOCH_DAYS:
            epochs.append([])
            start = dates[n]
        epochs[-1].append(sources[n])
    return epochs, wfc.detector_name(frame.ccd.meta)


def _stacked(
    sources: list[Any], reader: Reader, *, needs_date: bool = False
) -> tuple[list[Quadrant], QTable]:
    stack, peaks = stack_sources(sources, reader)
    quadrants = quadrants_of(
        stack,
        readout=reader.readout,
        read_noise=reader.read_noise,
        needs_date=needs_date,
    )
    return quadrants, warm_pixels_in(quadrants, peaks)


def _fit_model(
    sources: list[Any], reader: Reader, tables: dict[str, QTable], notes: list[str]
) -> tuple[TrapModel, Any]:
    stack, warm = _stacked(sources, reader)
    tables["warm-pixels"] = warm
    quadrants, fits = stack, {}
    for direction in ("serial", "parallel"):  # Serial trailing happened last.
        try:
            fit = fits[direction] = fit_quadrants(
                quadrants, warm, direction, reader.progress
            )
        except AcscteError as error:
            if direction == "parallel":
                raise
            notes.append(f"The model has no serial traps. {error}")
            continue
        tables |= {
            f"{direction}-{part}": getattr(fit, part)
            for part in ("trails", "density", "profile")
        }
        trailed, quadrants = (
            quadrants,
            [each.corrected(fit.traps, direction) for each in quadrants],
        )
    parallel: Any = fits["parallel"].traps
    try:
        tables["columns"] = columns = scatter_of(trailed, quadrants, warm)
        if columns.meta["significance"] > SIGNIFICANT:
            parallel = _with_column_scales(
                parallel, columns, quadrants, is_wfc=reader.readout is None
            )
        tables["shadowing"] = shadowing_of(sources, reader, stack, warm)
    except AcscteError as error:
        notes.append(
            f"The {'shadowing' if 'columns' in tables else 'column scatter and shadowing'} could not be tested. {error}"
        )
    model = TrapModel(
        name="fit",
        parallel=parallel,
        serial=fits["serial"].traps if "serial" in fits else None,
        readout_cosmic_rays="fit",
        uncertainty_method="propagated",
    )
    return model, stack[0].date


def _with_column_scales(
    traps: Traps, columns: QTable, quadrants: list[Quadrant], *, is_wfc: bool
) -> Any:
    names = [each.readout.name for each in quadrants]
    if len(names) > 1 and not (
        all(n.isalnum() for n in names) and len(set(names)) == len(names)
    ):
        warn(
            "The columns differ, but scales for them need a name for each Readout. Give names."
        )
        return traps
    scaled = dict.fromkeys("ABCD", traps) if is_wfc else {}
    for each in quadrants:
        own = (
            columns
            if len(names) == 1
            else columns[columns["amplifier"] == each.readout.name]
        )
        scale = np.ones(
            wfc.COLUMNS if is_wfc else each.readout.serial_offset + each.charge.shape[1]
        )
        scale[own["column"] - 1] = np.round(own["scale"], 4)
        scaled[each.readout.name] = traps.replace(column_scale=scale)
    return scaled if len(scaled) > 1 else scaled[names[0]]


def _fit_epoch(
    sources: list[Any], reader: Reader, model: TrapModel, tables: dict[str, QTable]
) -> QTable:
    """Return a row for the stack of an epoch's darks; otherwise the mean of its frames."""
    images = []
    if len(sources) >= FEWEST_DARKS:
        images = [_stacked(sources, reader, needs_date=model.needs_date)]
    else:
        for frames in reader.frames(sources, "Reading"):
            chips = {
                n: electrons_like(f.ccd, in_electrons(f)) for n, f in frames.items()
            }
            options = {
                "readout": reader.readout,
                "read_noise": reader.read_noise,
                "date": reader.date,
            }
            quadrants = quadrants_of(chips, needs_date=model.needs_date, **options)
            images.append((quadrants, warm_pixels_in(quadrants, None)))
    rows = []
    for quadrants, warm in images:
        row, problem, solution = strength_of(quadrants, warm, model)
        rows.append(row)
        if solution and "parallel-density" not in tables:
            tables["parallel-trails"] = problem.sample.table(
                before=problem.observed, after=solution.residuals
            )
    table = vstack(rows)
    mean = {
        name: np.mean(table[name]) / (len(table) ** 0.5 if "error" in name else 1)
        for name in table.colnames
    }
    return QTable([mean | {"warm_pixels": table["warm_pixels"].sum()}])


def _changed(model: TrapModel, change: Any) -> TrapModel:
    """Apply ``change`` to every amplifier's parallel traps."""
    traps = model.parallel
    return model.replace(
        parallel=change(traps)
        if isinstance(traps, Traps)
        else {n: change(t) for n, t in traps.items()}
    )


def _with_law(traps: Traps, law: TimeLaw) -> Traps:
    if old := traps.time_law:
        law = law.replace(
            cooling_date=old.cooling_date, warm_release_time=old.warm_release_time
        )
    return traps.replace(time_law=law)


def _wfc_law(date: float) -> TimeLaw:
    """Return the growth of the built-in model, made 1 at the date of the darks."""
    law = load_model(DEFAULT_MODEL).parallel.time_law
    if not law.scale(date):
        raise AcscteError(
            "The darks have trails at the date of installation. Correct their date."
        )
    # Profiles that were measured before the cooling are already the warm ones.
    cooled = law.cooling_date if date >= law.cooling_date else None
    return law.replace(scales=law.scales / law.scale(date), cooling_date=cooled)


def _plain(table: QTable) -> dict[str, list[Any]]:
    return {
        name: np.asarray(column).tolist()
        for name, column in Table(table).columns.items()
    }
