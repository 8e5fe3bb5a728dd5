"""Linear least squares for many stars at once, so that blended ones share their pixels."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from .._core.types import Floats
from ._responses import Responses

# Parameters that correlate less than this are independent as far as their errors go.
_CORRELATED = 0.05
_LARGEST_GROUP = 1000


class NormalEquations:
    """The fit of each star's parameters to the residuals in its stamp."""

    def __init__(self, found: Responses, weights: Floats, prior: Floats) -> None:
        """``weights`` are inverse errors of the stamps' pixels, and ``prior`` those of a move."""
        stars, size, count = found.slopes.shape
        pixels, self._row = np.unique(found.pixel, return_inverse=True)
        self._weights, self._shape = weights, (stars, count)
        rows = np.repeat(self._row.reshape(stars, 1, size), count, axis=1).ravel().astype("i4")
        values = (found.slopes * weights[..., None]).swapaxes(1, 2).ravel().astype(float)
        starts = np.arange(0, len(rows) + 1, size)
        self._design = sparse.csr_array((values, rows, starts), (stars * count, len(pixels)))
        self._prior = np.broadcast_to(prior**2, self._shape).ravel()
        self._matrix = (self._design @ self._design.T + sparse.diags_array(self._prior)).tocsr()

    def solve(self, residuals: Floats, pull: Floats) -> Floats:
        """Return the best move (star, parameter); the prior is centred on the move ``pull``."""
        by_pixel = np.zeros(self._design.shape[1])
        by_pixel[self._row.ravel()] = (residuals * self._weights).ravel()
        gradient = self._design @ by_pixel + self._prior * pull.ravel()
        return spsolve(self._matrix.tocsc(), gradient, "MMD_AT_PLUS_A").reshape(self._shape)

    def errors(self) -> Floats:
        """Return the errors (star, parameter), from the inverse of each group of blended stars."""
        matrix, variance = self._matrix, 1 / self._matrix.diagonal()
        scale = sparse.diags_array(np.sqrt(variance))
        correlation, limit = abs(scale @ matrix @ scale), _CORRELATED
        # In a field so crowded that all stars touch, only the closer ones count.
        while np.bincount(group := connected_components(correlation > limit)[1]).max() > (
            _LARGEST_GROUP
        ):
            limit *= 1.5
        sizes = np.bincount(group)[group]
        order = np.lexsort((group, sizes))
        for size in np.unique(sizes[sizes > 1]):
            members = order[sizes[order] == size].reshape(-1, size)
            rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
            blocks = np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
            variance[members] = np.linalg.inv(blocks).diagonal(axis1=1, axis2=2)
        return np.sqrt(variance).reshape(self._shape)
