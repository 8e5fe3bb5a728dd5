"""A detector's traps in both directions, with the way to correct them."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, cast

from .._core import checks
from .._core.errors import AcscteError
from .._core.options import METHODS
from .._core.types import UNSET, Converted, Date, FilePath
from ._frozen import Frozen, digest_of
from ._traps import Traps

DIRECTIONS = ("parallel", "serial")
_UNNAMED = "unnamed"
#: A key of ``meta``: the least read noise that the adaptive filter assumes. Where traps are dense
#: and the amplifier is quiet, it would otherwise let the traps' own noise through.
LEAST_FILTERED = "least_filtered_noise"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TrapModel(Frozen):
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
        The detector that the model describes, as "INSTRUME/DETECTOR".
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

    name: str
    parallel: Traps | Mapping[str, Traps]
    serial: Traps | Mapping[str, Traps] | None = None
    serial_start: Converted[Date | None, float | None] = UNSET
    detector: str | None = None
    noise_mitigation: str = "adaptive"
    readout_cosmic_rays: str = "none"
    uncertainty_method: str = "fraction"
    meta: Converted[Mapping[str, object], Mapping[str, Any]] = field(
        default_factory=cast(Any, dict)
    )
    binning: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip()):
            raise AcscteError(f"A model's name must be text, not {self.name!r}.")
        if not isinstance(self.detector, str | None):
            raise AcscteError("detector must be text such as 'ACS/WFC', or None.")
        for option, allowed in METHODS.items():
            checks.choice(option, getattr(self, option), allowed)
        self._set(parallel=_frozen_traps("parallel", self.parallel))
        if self.serial is not None:
            self._set(serial=_frozen_traps("serial", self.serial))
        if self.serial_start is not None:
            self._set(serial_start=checks.mjd("serial_start", self.serial_start))
        if self.binning is not None:
            if not (isinstance(self.binning, tuple | list) and len(self.binning) == 2):
                raise AcscteError(f"binning must be (x, y), such as (2, 1), not {self.binning!r}.")
            self._set(binning=tuple(checks.whole_number("binning", n, 1) for n in self.binning))
        try:
            notes = json.dumps(dict(self.meta), default=dict)
        except (TypeError, ValueError):
            raise AcscteError(
                "meta must be a mapping of text, numbers, lists and mappings."
            ) from None
        self._set(meta=MappingProxyType(json.loads(notes)))

    def __repr__(self) -> str:
        detector = f" for {self.detector}" if self.detector else ""
        if self.binning not in (None, (1, 1)):
            detector += " binned {} x {}".format(*self.binning)
        directions = "parallel and serial" if self.serial else "parallel only"
        return f"<TrapModel {self.name!r}{detector}: {directions}>"

    @property
    def checksum(self) -> str:
        """Sixteen hexadecimal digits that identify the traps in a header."""
        return digest_of({each: getattr(self, each) for each in DIRECTIONS})[:16]

    @property
    def needs_date(self) -> bool:
        """Whether the traps, or the default for serial CTE, depend on the date."""
        laws = [traps.time_law for _, traps in labelled_traps(self)]
        return self.serial_start is not None or any(laws)

    def directions(self, date: Date, serial: bool | None = None) -> list[str]:
        """Return the directions that apply at ``date``, in the order of the readout."""
        if serial is None:
            start = self.serial_start
            is_due = start is None or checks.mjd("date", date) >= start
            serial = self.serial is not None and is_due
        return list(DIRECTIONS if serial else DIRECTIONS[:1])

    def traps(self, direction: str, amplifier: str = "") -> Traps:
        """Return an amplifier's "parallel" or "serial" traps."""
        traps = getattr(self, checks.choice("direction", direction, DIRECTIONS))
        if traps is None:
            raise AcscteError(
                f"The model {self.name!r} has no serial traps. Use one that has, or "
                "leave serial CTE out (serial=False, --no-serial)."
            )
        if isinstance(traps, Mapping):
            amplifier = amplifier or (_UNNAMED if _UNNAMED in traps else "")
            if amplifier not in traps:
                raise AcscteError(
                    f"The model {self.name!r} has {direction} traps for the amplifiers "
                    f"{', '.join(traps)}, not for {amplifier!r}. Name one of them, as in "
                    f"Readout(name={next(iter(traps))!r})."
                )
            traps = traps[amplifier]
        if traps.amplifier_scale is None:
            return traps
        density = traps.trap_density * traps.amplifier_scale.get(amplifier, 1.0)
        return traps.replace(trap_density=density, amplifier_scale=None)

    @classmethod
    def read(cls, source: FilePath) -> "TrapModel":
        """Load a built-in model by name, an ECSV model file or a PCTETAB."""
        from ._loading import load_model

        return load_model(source)

    def write(self, path: FilePath, *, overwrite: bool = False, date: Date | None = None) -> None:
        """Save the model as ECSV, or as a PCTETAB if ``path`` ends in ".fits".

        ECSV keeps everything. A PCTETAB keeps the slope of the time law, the
        profiles and the passes that hold at ``date``; by default, the latest.
        """
        from ._ecsv import write_ecsv
        from ._pctetab_writer import write_pctetab

        path = Path(path).expanduser()
        if path.suffix.lower() == ".fits":
            write_pctetab(self, path, date, overwrite=overwrite)
        elif date is None:
            write_ecsv(self, path, overwrite=overwrite)
        else:
            raise AcscteError("An ECSV model holds for every date. Leave date= out.")


def _frozen_traps(direction: str, traps: object) -> Traps | Mapping[str, Traps]:
    if isinstance(traps, Traps):
        return traps
    if isinstance(traps, Mapping) and traps:
        named = all(isinstance(name, str) and name.isalnum() for name in traps)
        if named and all(isinstance(each, Traps) for each in traps.values()):
            return MappingProxyType(dict(traps))
    raise AcscteError(
        f"{direction} must be a Traps, or a mapping of amplifiers' names (letters "
        "and digits) to Traps."
    )


def labelled_traps(model: TrapModel) -> Iterator[tuple[str, Traps]]:
    """Yield every set of traps, with its direction and any amplifier."""
    for direction in DIRECTIONS:
        traps = getattr(model, direction)
        if isinstance(traps, Mapping):
            yield from ((f"{direction}:{name}", each) for name, each in traps.items())
        elif traps is not None:
            yield direction, traps


def with_parallel(model: TrapModel, change: Callable[[Traps], Traps]) -> TrapModel:
    """Apply ``change`` to every amplifier's parallel traps."""
    traps = model.parallel
    if isinstance(traps, Traps):
        return model.replace(parallel=change(traps))
    return model.replace(parallel={name: change(each) for name, each in traps.items()})
