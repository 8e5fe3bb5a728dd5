"""The traps that charge meets along one direction of transfer."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import MappingProxyType

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from .._core import checks
from .._core.errors import AcscteError
from .._core.types import UNSET, Array, Converted, Record, required
from ._frozen import Doubles, Frozen, frozen_array, require_increasing
from ._time_law import TimeLaw

# Section 6.2: a pass is a small perturbation if it takes at most this fraction of a packet.
_LOSS_PER_PASS = {"paper": 0.1, "calacs": 0.1, "midpoint": 0.5}
# The packet sizes at which T(q) is summed.
_EDGES: Array = np.concatenate([np.arange(256), np.geomspace(256, 2**24, 4096)])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Traps(Frozen):
    """The traps along one direction of transfer (sections 3.3 to 3.7).

    Parameters
    ----------
    charge : array-like
        Increasing packet sizes, in electrons, at which the density is given.
    trap_density : array-like
        Traps per electron of packet that ``transfers`` transfers meet. It is
        linear in log charge between the nodes, and constant beyond them.
    release_profile : array-like
        The fraction of trapped charge released 1, 2, ... transfers later, or one
        such row for each kind of trap. Each is normalised to 1.
    profile_share : array-like, optional
        For several profiles: the fraction of each (rows) among the traps at each
        ``charge`` (columns).
    time_law : `TimeLaw`, optional
        How the traps change with the date. Without one they do not.
    transfers : int, optional
        The number of transfers for which ``trap_density`` is given.
    passes : int, optional
        The number of passes of the readout (section 6.2). By default it follows
        the density at the date, so that each pass is a small perturbation.
    iterations : int, optional
        The number of iterations of the inversion (section 3.6).
    column_scale : array-like, optional
        A factor on the density of each column, counted from the amplifier (of
        each row, for serial traps), or several rows of such factors.
    column_scale_transfers : array-like, optional
        The number of transfers at which each row of ``column_scale`` holds.
    trap_spacing : float, optional
        The traps sit at multiples of this many electrons: 2 in the paper.
    trail_length : int, optional
        Charge held for more transfers than this is lost. By default none is.
    scheme : {"midpoint", "paper", "calacs"}, optional
        How one pass is computed. "paper" is equations 1 and 2. "midpoint" tends
        to the same result with several times fewer passes. With "calacs", traps
        sit only at the listed ``charge`` values, as in a PCTETAB.
    amplifier_scale : mapping, optional
        A factor on the density for each amplifier's name. Other amplifiers have 1.

    Examples
    --------
    >>> from acscte import Traps
    >>> traps = Traps(charge=[10], trap_density=[0.1], release_profile=[3, 1])
    >>> traps.cumulative_traps([100, 1000]).round(1)
    array([ 10., 100.])
    >>> traps.release_profile
    array([[0.75, 0.25]])
    """

    charge: Converted[ArrayLike, Doubles] = required()
    trap_density: Converted[ArrayLike, Doubles] = required()
    release_profile: Converted[ArrayLike, Doubles] = required()
    profile_share: Converted[ArrayLike | None, Doubles] = UNSET
    time_law: TimeLaw | None = None
    transfers: int = 2048
    passes: int | None = None
    iterations: int = 5
    column_scale: Converted[ArrayLike | None, Doubles | None] = UNSET
    column_scale_transfers: Converted[ArrayLike | None, Doubles | None] = UNSET
    trap_spacing: float = 1.0
    trail_length: int | None = None
    scheme: str = "midpoint"
    amplifier_scale: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        checks.choice("scheme", self.scheme, ("paper", "midpoint", "calacs"))
        if not isinstance(self.time_law, TimeLaw | None):
            raise AcscteError("time_law must be a TimeLaw or None.")
        self._set(
            transfers=checks.whole_number("transfers", self.transfers, 1),
            iterations=checks.whole_number("iterations", self.iterations, 1, checks.MAX_ITERATIONS),
            trap_spacing=checks.number("trap_spacing", self.trap_spacing, u.electron),
        )
        optional = {"passes": checks.MAX_PASSES, "trail_length": checks.MAX_TRAIL_LENGTH}
        for name, limit in optional.items():
            if (value := getattr(self, name)) is not None:
                self._set(**{name: checks.whole_number(name, value, 1, limit)})
        self._freeze_density()
        self._freeze_profiles()
        self._freeze_column_scale()
        self._freeze_amplifier_scale()

    def _freeze_density(self) -> None:
        charge = frozen_array("charge", self.charge, 1, u.electron)
        density = frozen_array("trap_density", self.trap_density, 1)
        require_increasing("charge", charge)
        if charge[0] <= 0:
            raise AcscteError("charge must be above zero, since its logarithm is used.")
        if density.shape != charge.shape or (density < 0).any():
            raise AcscteError("trap_density must have one value, zero or more, for each charge.")
        self._set(charge=charge, trap_density=density)

    def _freeze_profiles(self) -> None:
        profiles = frozen_array("release_profile", self.release_profile, 2)
        checks.whole_number(
            "The length of release_profile", profiles.shape[1], 1, checks.MAX_TRAIL_LENGTH
        )
        # A PCTETAB's profiles are mixtures of components, which may dip below zero.
        if self.scheme != "calacs" and (profiles < 0).any():
            raise AcscteError("release_profile must not be negative.")
        shape = (len(profiles), len(self.charge))
        fractions = self.profile_share
        if fractions is None and len(profiles) == 1:
            fractions = np.ones(shape)
        if np.shape(fractions) != shape:
            raise AcscteError(
                f"profile_share must have a row for each of the {shape[0]} release "
                f"profiles and a column for each of the {shape[1]} charges."
            )
        fractions = frozen_array("profile_share", fractions, 2)
        if (fractions < 0).any():
            raise AcscteError("profile_share must not be negative.")
        self._set(
            release_profile=_normalised("release_profile", profiles, axis=1),
            profile_share=_normalised("profile_share", fractions, axis=0),
        )

    def _freeze_column_scale(self) -> None:
        if self.column_scale is None:
            self._set(column_scale_transfers=None)
            return
        scale = frozen_array("column_scale", self.column_scale, 2)
        given = self.column_scale_transfers
        nodes = frozen_array("column_scale_transfers", 1 if given is None else given, 1)
        require_increasing("column_scale_transfers", nodes)
        if len(nodes) != len(scale) or (scale < 0).any():
            raise AcscteError(
                "column_scale must be zero or more, with one row for each value of "
                "column_scale_transfers."
            )
        self._set(column_scale=scale, column_scale_transfers=nodes)

    def _freeze_amplifier_scale(self) -> None:
        if (given := self.amplifier_scale) is None:
            return
        if not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
            raise AcscteError("amplifier_scale must map names to factors, as in {'A': 1.2}.")
        factors = {name: checks.number("amplifier_scale", each) for name, each in given.items()}
        self._set(amplifier_scale=MappingProxyType(factors) if factors else None)

    def _arguments(self) -> Record:
        arguments = super()._arguments()
        if self.amplifier_scale is None:  # So that a model of format 1 keeps its checksum.
            del arguments["amplifier_scale"]
        return arguments

    def __repr__(self) -> str:
        return (
            f"<Traps: {self.cumulative_traps(1e4):.4g} up to 10,000 e- in "
            f"{self.transfers} transfers, {len(self.release_profile)} profile(s), "
            f"passes={self.passes}>"
        )

    def cumulative_traps(self, charge: ArrayLike) -> Doubles:
        """Return T(q): the traps that a packet fills, where the time law is 1.

        Parameters
        ----------
        charge : array-like or `~astropy.units.Quantity`
            The size of each packet, in electrons.

        Returns
        -------
        `~numpy.ndarray`
            The traps that each fills in ``transfers`` transfers.
        """
        return traps_by_profile(self, u.Quantity(charge, u.electron).value).sum(axis=0)


def _normalised(name: str, array: Doubles, axis: int) -> Doubles:
    total = array.sum(axis=axis, keepdims=True)
    if (total <= 0).any():
        raise AcscteError(f"{name} sums to zero, so it cannot be normalised.")
    # Leave normalised values alone, so that a saved model loads bit for bit.
    return array if np.allclose(total, 1, 0, 1e-12) else frozen_array(name, array / total, 2)


def traps_by_profile(traps: Traps, charge: ArrayLike) -> Doubles:
    """Return T_k(q), with the profiles k along the first axis."""
    charge = np.asarray(charge, dtype=float)
    if traps.scheme == "calacs":
        totals = np.cumsum(traps.trap_density * traps.profile_share, axis=1)
        filled = np.searchsorted(traps.charge, charge, side="right")
        return np.pad(totals, ((0, 0), (1, 0)))[:, filled]
    return np.array([np.interp(charge, _EDGES, totals) for totals in _totals_at_edges(traps)])


@lru_cache(maxsize=8)
def _totals_at_edges(traps: Traps) -> Doubles:
    # The paper sums over traps, each filled by the step of charge below it.
    centres = np.log((_EDGES[1:] + _EDGES[:-1] + traps.trap_spacing) / 2)
    nodes = np.log(traps.charge)
    counts = np.interp(centres, nodes, traps.trap_density) * np.diff(_EDGES)
    totals = [np.cumsum(counts * np.interp(centres, nodes, s)) for s in traps.profile_share]
    return np.pad(totals, ((0, 0), (1, 0)))


def held_fraction(traps: Traps, date: float | None) -> Doubles:
    """Return the fraction of each profile still held after 0, 1, ... transfers."""
    held = np.cumsum(traps.release_profile[:, ::-1], axis=1)[:, ::-1]
    held = np.pad(held, ((0, 0), (0, 1)))
    factor = traps.time_law.release_time(date) if traps.time_law else 1.0
    if factor == 1:
        return held
    # Release is close to exponential, so interpolate the logarithm.
    lags = np.arange(held.shape[1])
    logs = np.log(np.maximum(held, 1e-30))
    return np.exp([np.interp(lags / factor, lags, log) for log in logs])


def column_scale_weights(traps: Traps, transfers: ArrayLike) -> Doubles:
    """Return the weight of each row of ``column_scale`` (columns) at ``transfers``."""
    nodes = np.asarray(traps.column_scale_transfers)
    at = np.asarray(transfers)
    return np.transpose([np.interp(at, nodes, node) for node in np.eye(len(nodes))])


def peak_density(traps: Traps, sky: float = 0.0) -> float:
    """Return the largest fraction of a packet that traps take, at a scale of 1.

    Of a PCTETAB's single traps, only those count that the ``sky`` leaves empty.
    """
    if traps.scheme != "calacs":
        return float(traps.trap_density.max())
    is_empty = traps.charge > sky
    taken = np.cumsum(traps.trap_density[is_empty])
    return float((taken / (traps.charge[is_empty] - np.floor(sky))).max(initial=0))


def passes_needed(traps: Traps, scale: float, smallest_packet: float = 0.0) -> int:
    """Return how many passes keep each a small perturbation at this scale."""
    density = peak_density(traps)
    if smallest_packet:
        first = max(np.searchsorted(traps.charge, smallest_packet) - 1, 0)
        density = float(traps.trap_density[first:].max())
    needed = np.ceil(density * scale / _LOSS_PER_PASS[traps.scheme])
    return int(np.clip(needed, 1, checks.MAX_PASSES))
