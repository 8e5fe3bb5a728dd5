"""From dark frames to a model, stage by stage."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import QTable, Table, vstack

from .. import _checks as checks
from .._errors import AcscteError
from .._version import __version__
from ..batch import electrons_like, in_electrons
from ..detector import wfc
from ..models import DEFAULT_MODEL, TrapModel, load_model
from ._assembly import changed, wfc_law, with_column_scales, with_law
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

    def write_report(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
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
    if known is None:
        is_wfc = detector == "ACS/WFC" and readout is None
        fitted, days = _new_model(epochs, reader, tables, notes, is_wfc=is_wfc)
    elif readout is None and known.detector not in (None, detector):
        raise AcscteError(
            f"The model {known.name!r} is for {known.detector}. Use one of {detector}."
        )
    else:
        fitted, days = _scaled_model(known, epochs, reader, tables)
    method = f"the strength of {known.name}" if known else "a full fit"
    meta: dict[str, Any] = {
        "source": f"acscte {__version__}: {method}",
        "frames": [name_of(source, n) for n, source in enumerate(sources)],
        "date": None if days is None or np.isnan(days) else checks.iso_date(days),
    }
    meta |= {
        k: _plain(t) for k, t in tables.items() if k.endswith(("density", "profile", "strength"))
    }
    if "pctetab" in fitted.meta:
        meta["pctetab"] = fitted.meta["pctetab"]
    # With a Readout, a header that names no detector says nothing of ACS/WFC.
    detector = detector if readout is None or detector != "ACS/WFC" else None
    return Calibration(fitted.replace(name=name, detector=detector, meta=meta), tables, notes)


def _new_model(
    epochs: list[list[Any]],
    reader: Reader,
    tables: dict[str, QTable],
    notes: list[str],
    *,
    is_wfc: bool,
) -> tuple[TrapModel, Any]:
    """Fit the traps in the largest epoch, and give them a time law; also return its date."""
    model, date = _fit_model(max(reversed(epochs), key=len), reader, tables, notes)
    if len(epochs) > 1:
        tables["strength"] = vstack([_fit_epoch(each, reader, model, tables) for each in epochs])
        law = fit_time_law(tables["strength"])
    elif is_wfc and date is not None:
        law = wfc_law(date)
    else:
        notes.append("The frames are of one date, so the model does not change with time.")
        return model, date
    model = model.replace(serial=model.serial and with_law(model.serial, law))
    return changed(model, lambda traps: with_law(traps, law)), date


def _scaled_model(
    model: TrapModel, epochs: list[list[Any]], reader: Reader, tables: dict[str, QTable]
) -> tuple[TrapModel, Any]:
    """Fit the strength, or with several epochs the time law; also return the last date."""
    rows = tables["strength"] = vstack([_fit_epoch(each, reader, model, tables) for each in epochs])
    if len(epochs) > 1:
        law = fit_time_law(rows)
        return changed(model, lambda traps: with_law(traps, law)), rows["mjd"][-1]
    if not (strength := rows["strength"][0]):
        raise NoTrailsError(
            f"The {rows['warm_pixels'][0]} warm pixels have no measurable trails, so there is "
            "no strength to fit. If they should have, check the direction of the readout."
        )
    scaled = changed(model, lambda traps: traps.replace(trap_density=traps.trap_density * strength))
    return scaled, rows["mjd"][0]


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
        stack, readout=reader.readout, read_noise=reader.read_noise, needs_date=needs_date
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
            fit = fits[direction] = fit_quadrants(quadrants, warm, direction, reader.progress)
        except AcscteError as error:
            if direction == "parallel":
                raise
            notes.append(f"The model has no serial traps. {error}")
            continue
        tables |= {
            f"{direction}-{part}": getattr(fit, part) for part in ("trails", "density", "profile")
        }
        trailed, quadrants = (
            quadrants,
            [each.corrected(fit.traps, direction) for each in quadrants],
        )
    parallel: Any = fits["parallel"].traps
    try:
        tables["columns"] = columns = scatter_of(trailed, quadrants, warm)
        if columns.meta["significance"] > SIGNIFICANT:
            parallel = with_column_scales(
                parallel, columns, quadrants, is_wfc=reader.readout is None
            )
        tables["shadowing"] = shadowing_of(sources, reader, stack, warm)
    except AcscteError as error:
        untested = "shadowing" if "columns" in tables else "column scatter and shadowing"
        notes.append(f"The {untested} could not be tested. {error}")
    model = TrapModel(
        name="fit",
        parallel=parallel,
        serial=fits["serial"].traps if "serial" in fits else None,
        readout_cosmic_rays="fit",
        uncertainty_method="propagated",
    )
    return model, stack[0].date


def _fit_epoch(
    sources: list[Any], reader: Reader, model: TrapModel, tables: dict[str, QTable]
) -> QTable:
    """Return a row for the stack of an epoch's darks; otherwise the mean of its frames."""
    images = []
    if len(sources) >= FEWEST_DARKS:
        images = [_stacked(sources, reader, needs_date=model.needs_date)]
    else:
        for frames in reader.frames(sources, "Reading"):
            chips = {n: electrons_like(f.ccd, in_electrons(f)) for n, f in frames.items()}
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


def _plain(table: QTable) -> dict[str, list[Any]]:
    return {name: np.asarray(column).tolist() for name, column in Table(table).columns.items()}
