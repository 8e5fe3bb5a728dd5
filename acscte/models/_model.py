"""The model that users hold, and how to obtain it from what they pass as ``model=``."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path

from .._core.types import Date, FilePath
from ._contents import ModelContents
from ._files import model_path, read_model_file, write_model_file
from ._traps import Traps


class TrapModel(ModelContents):
    """An immutable model of a CCD's charge traps, in electrons.

    Parameters
    ----------
    name : str
        What the headers of corrected images call the model.
    parallel : `Traps` or mapping
        The traps along the columns, or a `Traps` for each amplifier's name. Any that are called
        "unnamed" serve a `Readout` without a name.
    serial : `Traps` or mapping, optional
        The same for the serial register.
    serial_start : float, str or `~astropy.time.Time`, optional
        The date from which `correct_cte` and `add_cte` treat serial CTE unasked.
    detector : str, optional
        The detector that the model describes, as "INSTRUME/DETECTOR" or "WFPC2".
    noise_mitigation, readout_cosmic_rays, uncertainty_method : str, optional
        The defaults of these options of `correct_cte`.
    meta : mapping, optional
        Notes on the model's origin: anything that JSON can hold.
    binning : tuple of int, optional
        The binning (x, y) of the frames that the model describes. It then corrects
        only frames that are binned alike, and counts transfers in binned pixels.

    Examples
    --------
    >>> from acscte import TrapModel
    >>> paper = TrapModel.read("ab2010")
    >>> float(paper.parallel.cumulative_traps(200).round())
    92.0
    >>> paper.replace(name="seven", parallel=paper.parallel.replace(passes=7))
    <TrapModel 'seven' for ACS/WFC: parallel and serial>
    """

    @classmethod
    def read(cls, source: FilePath) -> "TrapModel":
        """Load a built-in model by name, an ECSV model file or a PCTETAB.

        Parameters
        ----------
        source : str or path-like
            A name such as "wfc", or the path of a file.

        Returns
        -------
        `TrapModel`
            The model, in electrons.
        """
        return load_model(source)

    def write(self, path: FilePath, *, overwrite: bool = False, date: Date | None = None) -> None:
        """Save the model as ECSV, or as a PCTETAB if ``path`` ends in ".fits".

        ECSV keeps everything. A PCTETAB keeps the slope of the time law, the
        profiles and the passes that hold at ``date``; by default, the latest.

        Parameters
        ----------
        path : path-like
            The new file.
        overwrite : bool, optional
            Replace a file that exists.
        date : float, str or `~astropy.time.Time`, optional
            The date for which a PCTETAB is made. A number is an MJD.
        """
        write_model_file(self, Path(path).expanduser(), date, overwrite=overwrite)


# As a decorator, this would make type checkers misread the types of the inherited fields.
dataclass(frozen=True, eq=False, kw_only=True, repr=False)(TrapModel)

ModelLike = FilePath | TrapModel


def load_model(source: object) -> TrapModel:
    """Return the model that a built-in name, a path or a model stands for."""
    if isinstance(source, TrapModel):
        return source
    path = model_path(source)
    status = path.stat()
    return _read(path.resolve(), (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _read(path: Path, version: tuple[int, ...]) -> TrapModel:
    """Read a file once for each ``version`` of it."""
    contents = read_model_file(path)
    return TrapModel(**{each.name: getattr(contents, each.name) for each in fields(contents)})


def with_parallel(model: TrapModel, change: Callable[[Traps], Traps]) -> TrapModel:
    """Apply ``change`` to every amplifier's parallel traps."""
    traps = model.parallel
    if isinstance(traps, Traps):
        return model.replace(parallel=change(traps))
    return model.replace(parallel={name: change(each) for name, each in traps.items()})
