"""From frames to a model, stage by stage."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from astropy.table import QTable, Table

from .._core import checks
from .._core.errors import AcscteError
from .._core.threads import thread_limit
from .._core.types import Charge, Date, FilePath, Gains, ReadNoises, Record, References, Unit
from .._version import __version__
from ..detector import INSTRUMENTS, Readouts
from ..io import Images, ManyImages, listed
from ..models import LEAST_FILTERED, ModelLike, TrapModel, load_model, with_parallel
from ._darks.stack import make_reader
from ._reader import name_of
from ._report.sections import build_report
from ._stages import FIT_METHODS, Stages

# The tables whose names end in these are small enough to go into the model's file.
_TABLES_IN_MODEL = ("density", "profile", "strength", "goodness")


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns.

    Attributes
    ----------
    model : `acscte.TrapModel`
        Its ``meta`` names the frames and their date, and has the errors of the fit.
    tables : dict of str to `~astropy.table.QTable`
        The result of each stage that ran, under the name that the report gives it.
        "goodness" has each direction's goodness of fit, and "strength" that of a strength.
    notes : list of str
        Which stages were left out, and why.
    """

    model: TrapModel
    tables: dict[str, QTable]
    notes: list[str] = field(default_factory=list)

    def write_report(self, folder: FilePath, *, overwrite: bool = False) -> Path:
        """Write an HTML report with PDF figures and ECSV tables.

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
        return build_report(self.model, self.tables, self.notes).write(
            Path(folder), overwrite=overwrite
        )


def calibrate(
    darks: ManyImages,
    *,
    name: str = "calibrated",
    strength_only: bool = False,
    method: str = "auto",
    model: ModelLike | None = None,
    column_scale: bool = True,
    references: References | None = None,
    bias: ManyImages | None = None,
    readout: Readouts | None = None,
    gain: Gains | None = None,
    read_noise: ReadNoises | None = None,
    date: Date | None = None,
    background: Charge | None = None,
    unit: Unit | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Calibration:
    """Fit a trap model to the trails in one frame or in many.

    Frames more than 60 days apart form epochs. The traps are fitted in the epoch
    with the most frames, and with several epochs the time law too.

    Parameters
    ----------
    darks : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData`, or a list of them
        Uncorrected darks or science exposures, or folders of them. Each exposure in
        a file counts as a frame.
    name : str, optional
        The new model's name.
    strength_only : bool, optional
        Fit only the scale of the parallel traps of ``model``.
    method : {"auto", "warm-pixels", "symmetry"}, optional
        "warm-pixels" is the paper's fit to a stack of three or more darks of one
        length. "symmetry" takes any frames, and fits until their warm pixels, cosmic
        rays and stars have no preferred direction. "auto" uses the first where it can.
    model : str, path-like or `acscte.TrapModel`, optional
        The model to scale; by default the detector's own.
    column_scale : bool, optional
        If false, the column scales of ``model`` are left out, also of the result.
    references : str, path-like or list, optional
        As for `acscte.correct_cte`, when the strength of FLTs is fitted by symmetry.
    bias : path-like or list, optional
        As for `stack_darks`.
    readout, gain, read_noise, date, background : optional
        As for `acscte.correct_cte`.
    unit : str, optional
        As for `acscte.read_exposure`.
    threads : int, optional
        The default is one for each core.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    `Calibration`
        The fitted model, and the tables of each stage.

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
    checks.choice("method", method, FIT_METHODS)
    if references is not None:
        if method == "warm-pixels" or not strength_only:
            raise AcscteError(
                "Reference files have a use only with strength_only (--strength-only), and by "
                "symmetry. For any other fit, give the raw frames."
            )
        method = "symmetry"
    known = None if model is None else load_model(model)
    if known and not checks.switch("column_scale", column_scale):
        known = with_parallel(known, lambda traps: traps.replace(column_scale=None))
    sources = listed(darks)
    with thread_limit(threads):
        reader = make_reader(
            bias,
            readout=readout,
            gain=gain,
            read_noise=read_noise,
            unit=unit,
            date=date,
            background=background,
            progress=progress,
        )
        epochs, detector, binning = reader.epochs(sources)
        stages = Stages(reader, epochs, detector, binning, method, references)
        if strength_only and known is None:
            known = load_model(detector.default_model)
        fitted, days = stages.scaled_model(known) if known else stages.new_model()
    meta = _notes_on_origin(stages, sources, known, days)
    meta |= {key: fitted.meta[key] for key in ("pctetab", LEAST_FILTERED) if key in fitted.meta}
    # With a Readout, the first instrument may only have been assumed for want of a name.
    is_assumed = readout is not None and detector.name == INSTRUMENTS[0].name
    fitted = fitted.replace(name=name, detector=None if is_assumed else detector.name, meta=meta)
    return Calibration(fitted, stages.tables, stages.notes)


def _notes_on_origin(
    stages: Stages, sources: list[Images], scaled: TrapModel | None, days: float | None
) -> Record:
    """Return the new model's ``meta``. ``scaled`` is any model of which it is a multiple."""
    fit = f"the strength of {scaled.name}" if scaled else "a full fit"
    meta: Record = {
        "source": f"acscte {__version__}: {fit}",
        "method": " and ".join(sorted(stages.methods_used)),
        "frames": [name_of(source, n) for n, source in enumerate(sources)],
        "date": None if days is None or np.isnan(days) else checks.iso_date(days),
    }
    for name, table in stages.tables.items():
        if name.endswith(_TABLES_IN_MODEL):
            meta[name] = _plain(table)
    return meta


def _plain(table: QTable) -> dict[str, list[object]]:
    return {name: np.asarray(column).tolist() for name, column in Table(table).columns.items()}
