"""The result of a fit of the traps, and the ways in which it can fail."""

from dataclasses import dataclass

from astropy.table import QTable

from ..._core.errors import AcscteError
from ...models import Traps


@dataclass(frozen=True)
class TrapFit:
    """What `fit_traps` returns.

    Attributes
    ----------
    traps : `acscte.Traps`
        At the date of the image; without a time law.
    density : `~astropy.table.QTable`
        At each ``charge``: the ``trap_density`` and ``cumulative_traps``, with errors,
        and whether the data have ``constrained`` the node. Unconstrained nodes are
        extrapolated, and their errors are NaN.
    profile : `~astropy.table.QTable`
        The same for the ``release`` at each ``lag``.
    trails : `~astropy.table.QTable`
        The trails ``before`` and ``after`` the correction, as from `measure_trails`.
        Its ``meta`` has the goodness of fit: ``reduced_chi_squared``,
        ``degrees_of_freedom``, the ``unexplained`` fraction of the trails, and whether
        the ``model_fits``.
    """

    traps: Traps
    density: QTable
    profile: QTable
    trails: QTable


class NoTrailsError(AcscteError):
    """The frames have no trails to fit."""


class ReversedTrailsError(AcscteError):
    """The trails point the way that the charge is said to move."""
