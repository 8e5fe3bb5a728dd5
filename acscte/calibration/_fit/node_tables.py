"""The fitted trap density and release profile, as tables with their errors."""

import numpy as np
from astropy import units as u
from astropy.table import QTable

from ..._core.types import Floats
from .least_squares import Solution
from .nodes import Nodes

# A node counts as measured if the data decide this fraction of it,
_RESOLVED = 0.3
# to this relative error.
_LARGEST_ERROR = 0.5
# The relative error of the method itself, on the independent simulation.
_METHOD_FRACTION = 0.015
# For the derivatives by the parameters.
_STEP = 1e-3


def node_tables(
    nodes: Nodes, solution: Solution, peaks: Floats, sky: float, level_error: float
) -> tuple[QTable, QTable]:
    """Return the ``density`` and the ``profile`` of a `TrapFit`.

    ``peaks`` are the charges of the sources' bins. The traps that the sky hides are uncertain by
    as many as lie within ``level_error`` electrons of it.
    """
    ends = [len(nodes.charges), 2 * len(nodes.charges)]
    density, total, release = np.split(_values(nodes, solution.parameters), ends)
    density_variance, total_variance, release_variance = np.split(_variance(nodes, solution), ends)
    hidden_traps_error = level_error * np.interp(sky, nodes.charges, density)
    density_error = np.sqrt(density_variance)
    total_error = np.sqrt(total_variance + hidden_traps_error**2)
    release_error = np.sqrt(release_variance)

    density_resolution, release_resolution = nodes.split(solution.resolution)
    # The first lag is no parameter: it follows from the others.
    release_resolution[0] = 1
    has_density = (
        (nodes.charges > max(sky, peaks.min()))
        & (nodes.charges < 1.5 * peaks.max())
        & (density_resolution > _RESOLVED)
        & (density_error < _LARGEST_ERROR * density)
    )
    has_release = (
        (nodes.lags <= nodes.longest_trail)
        & (release_resolution > _RESOLVED)
        & (release_error < _LARGEST_ERROR * release)
    )

    # An extrapolated node's formal error is that of its neighbours, and far too small.
    density_table = {
        "charge": nodes.charges * u.electron,
        "trap_density": density,
        "trap_density_error": np.where(has_density, density_error, np.nan),
        "cumulative_traps": total,
        "cumulative_traps_error": np.where(has_density, total_error, np.nan),
        "constrained": has_density,
    }
    profile_table = {
        "lag": nodes.lags,
        "release": release,
        "release_error": np.where(has_release, release_error, np.nan),
        "constrained": has_release,
    }
    return QTable(density_table), QTable(profile_table)


def _values(nodes: Nodes, parameters: Floats) -> Floats:
    """Return the density, the cumulative traps and the release at the nodes, in one row."""
    traps = nodes.traps(parameters)
    return np.r_[
        traps.trap_density,
        traps.cumulative_traps(nodes.charges),
        traps.release_profile[-1, nodes.lags - 1],
    ]


def _variance(nodes: Nodes, solution: Solution) -> Floats:
    """Return that of each of `_values`."""
    best = solution.parameters
    values = _values(nodes, best)
    moved = np.array([_values(nodes, best + move) for move in _STEP * np.eye(len(best))])
    slopes = (moved - values) / _STEP
    of_fit = np.einsum("pv,pq,qv->v", slopes, solution.covariance, slopes)
    return of_fit + (_METHOD_FRACTION * values) ** 2
