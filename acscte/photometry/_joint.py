"""Linear least squares for many stars at once, so that blended ones share their pixels."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from .._core.types import Floats, Indices
from ._responses import Responses

# Parameters that correlate less than this are independent as far as their errors go.
_CORRELATED = 0.05
_LARGEST_GROUP = 1000


class NormalEquations:
    """The fit of each star's parameters to the residuals in its stamp."""

    def __init__(self, found: Responses, weights: Floats, prior: Floats) -> None:
        """``weights`` are inverse errors of the stamps' pixels, and ``prior`` those of a move."""
        stars, stamp_size, parameters = found.slopes.shape
        self._weights = weights
        self._shape = (stars, parameters)
        # Stamps overlap, and a pixel that is in several of them counts once.
        pixels, self._pixel_index = np.unique(found.pixel, return_inverse=True)

        # The design matrix has a row for each parameter of each star, and a column for each pixel.
        values = (found.slopes * weights[..., None]).swapaxes(1, 2).ravel().astype(float)
        stamp_columns = self._pixel_index.reshape(stars, 1, stamp_size)
        columns = np.repeat(stamp_columns, parameters, axis=1).ravel().astype(np.int32)
        row_starts = np.arange(0, len(columns) + 1, stamp_size)
        shape = (stars * parameters, len(pixels))
        self._design = sparse.csr_array((values, columns, row_starts), shape)

        self._prior = np.broadcast_to(prior**2, self._shape).ravel()
        self._matrix = (self._design @ self._design.T + sparse.diags_array(self._prior)).tocsr()

    def solve(self, residuals: Floats, prior_move: Floats) -> Floats:
        """Return the best move (star, parameter), with the prior centred on ``prior_move``."""
        by_pixel = np.zeros(self._design.shape[1])
        by_pixel[self._pixel_index.ravel()] = (residuals * self._weights).ravel()
        gradient = self._design @ by_pixel + self._prior * prior_move.ravel()
        move = spsolve(self._matrix.tocsc(), gradient, permc_spec="MMD_AT_PLUS_A")
        return move.reshape(self._shape)

    def errors(self) -> Floats:
        """Return the errors (star, parameter), from the inverse of each group of blended stars."""
        variance = 1 / self._matrix.diagonal()
        group = self._correlated_groups(variance)
        group_size = np.bincount(group)[group]
        order = np.lexsort((group, group_size))
        # All the groups of one size are inverted in one call.
        for size in np.unique(group_size[group_size > 1]):
            members = order[group_size[order] == size].reshape(-1, size)
            rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
            blocks = np.asarray(self._matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
            variance[members] = np.linalg.inv(blocks).diagonal(axis1=1, axis2=2)
        return np.sqrt(variance).reshape(self._shape)

    def _correlated_groups(self, lone_variance: Floats) -> Indices:
        """Return the number of the group that each parameter belongs to."""
        scale = sparse.diags_array(np.sqrt(lone_variance))
        correlation = abs(scale @ self._matrix @ scale)
        limit = _CORRELATED
        while True:
            _, group = connected_components(correlation > limit)
            if np.bincount(group).max() <= _LARGEST_GROUP:
                return group
            # In a field so crowded that all stars touch, only the closer ones count.
            limit *= 1.5
