"""A detector's traps in both directions, with the way to correct them."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, cast

from .._core import checks
from .._core.errors import AcscteError
from .._core.options import METHODS
from .._core.types import UNSET, Converted, Date
from ._frozen import Frozen, digest_of
from ._traps import Traps

DIRECTIONS = ("parallel", "serial")
_UNNAMED = "unnamed"
#: A key of ``meta``: the least read noise that the adaptive filter assumes. Where traps are dense
#: and the amplifier is quiet, it would otherwise let the traps' own noise through.
LEAST_FILTERED = "least_filtered_noise"
#: A key of ``meta``: the release profiles of earlier dates.
ERAS = "earlier_profiles"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ModelContents(Frozen):
    """All that a `TrapModel` holds and can tell. It adds only the reading and writing of files.

    The formats read and write this class, so they need not import the one that calls them.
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
        """Return the directions that apply at ``date``, in the order of the readout.

        Parameters
        ----------
        date : float, str or `~astropy.time.Time`
            A number is an MJD.
        serial : bool, optional
            Whether to include serial transfer. By default it is included if the model has serial
            traps, from any ``serial_start`` on.

        Returns
        -------
        list of str
            "parallel", and then any "serial".
        """
        if serial is None:
            start = self.serial_start
            is_due = start is None or checks.mjd("date", date) >= start
            serial = self.serial is not None and is_due
        return list(DIRECTIONS if serial else DIRECTIONS[:1])

    def traps(self, direction: str, amplifier: str = "") -> Traps:
        """Return the traps that one amplifier's charge meets in one direction.

        Parameters
        ----------
        direction : {"parallel", "serial"}
            To the register, or along it.
        amplifier : str, optional
            The amplifier's name, such as "A".

        Returns
        -------
        `Traps`
            Their density includes any ``amplifier_scale``.
        """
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


def labelled_traps(model: ModelContents) -> Iterator[tuple[str, Traps]]:
    """Yield every set of traps, with its direction and any amplifier."""
    for direction in DIRECTIONS:
        traps = getattr(model, direction)
        if isinstance(traps, Mapping):
            yield from ((f"{direction}:{name}", each) for name, each in traps.items())
        elif traps is not None:
            yield direction, traps
