"""How the core of a PSF varies over a chip, with the focus and the thickness of the silicon."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import eval_hermite, factorial

from .._core.types import Floats
from ..psf import OFFSETS, PsfMap
from ._psf_stars import PsfStars

# The core changes by Gauss-Hermite functions of these orders along x and y. They stand for its
# width, its elongation and its coma.
_ORDERS = [(x, total - x) for total in (2, 3, 4) for x in range(total + 1)]
# Their sigma, in FWHM.
_SCALE = 0.68
# Each varies smoothly over so many pixels,
_FIELD_SCALE = 700
# and by one of these fractions of the PSF's peak.
_AMPLITUDES = np.array([0.003, 0.006, 0.012, 0.025, 0.05])
# A variation must be this much more likely than none, as a natural logarithm.
_LEAST_EVIDENCE = 6.0
# No pixel is trusted to better than this fraction, and one that is off by over the second is a hit.
_BEST_PRECISION = 0.03
_TOLERANCE = 0.15
_OUTLIER_SIGMA = 3.5
_STEP = 0.05


def varied_over_chip(psf: PsfMap, bright: PsfStars) -> PsfMap:
    """Change the PSF of each cell as the stars around it show, if they differ beyond chance."""
    if not len(bright.stars):
        return psf
    own_matrix, own_gradient = _equations_of_stars(psf, bright)
    nodes = _nodes(psf.shape)
    near = _nearness(bright.stars.places, nodes)
    # The unknowns are the strength of each function at each node.
    matrix = np.einsum("sa,sb,sij->aibj", near, near, own_matrix, optimize=True)
    gradient = (near.T @ own_gradient).ravel()
    precisions, axes = np.linalg.eigh(matrix.reshape(len(gradient), -1))
    along_axes = axes.T @ gradient
    variances = 1 / (precisions.clip(0) + 1 / _AMPLITUDES[:, None] ** 2)
    evidence = (along_axes**2 * variances + np.log(variances / _AMPLITUDES[:, None] ** 2)).sum(
        1
    ) / 2
    if evidence.max() < _LEAST_EVIDENCE:
        return psf
    at_nodes = (axes @ (along_axes * variances[evidence.argmax()])).reshape(len(nodes), -1)
    in_cells = _nearness(psf.cell_centres, nodes) @ at_nodes
    change = np.tensordot(in_cells, _functions(psf, OFFSETS[None], OFFSETS[None])[0], 1)
    return replace(psf, grids=psf.grids + change)


def _functions(psf: PsfMap, dx: Floats, dy: Floats) -> Floats:
    """Return them (star, function, row, column) at offsets (star, column) and (star, row)."""

    def profile(order: int, offsets: Floats) -> Floats:
        scaled = offsets / (_SCALE * psf.fwhm)
        norm = np.sqrt(2**order * factorial(order))
        return eval_hermite(order, scaled) * np.exp(-(scaled**2) / 2) / norm

    images = [profile(y, dy)[:, :, None] * profile(x, dx)[:, None] for x, y in _ORDERS]
    return psf.grids.max() * np.stack(images, axis=1)


def _equations_of_stars(psf: PsfMap, bright: PsfStars) -> tuple[Floats, Floats]:
    """Return each star's normal equations for the functions, with its flux and position free."""
    stars = bright.stars
    cores = bright.cores(psf.half_box + 1)
    model = bright.model(cores, psf)
    residuals = cores.pixels - model
    is_outlier = np.abs(residuals) > _OUTLIER_SIGMA * np.sqrt(
        cores.variance_with(model, _TOLERANCE)
    )
    weight = np.where(is_outlier, 0, cores.variance_with(model, _BEST_PRECISION) ** -0.5)

    def weighted(images: Floats) -> Floats:
        return (images * weight[:, None]).reshape(*images.shape[:2], -1).swapaxes(1, 2)

    moves = ((0, 0), (_STEP, 0), (0, _STEP))
    free = np.stack([cores.light(psf, stars.x + dx, stars.y + dy) for dx, dy in moves], axis=1)
    basis, _ = np.linalg.qr(weighted(free))
    dx = (cores.column - stars.x)[:, None] + cores.offsets
    dy = (cores.row - stars.y)[:, None] + cores.offsets
    design = weighted(_functions(psf, dx, dy)) * stars.flux[:, None, None]
    design -= basis @ (basis.swapaxes(1, 2) @ design)
    transposed = design.swapaxes(1, 2)
    return transposed @ design, (transposed @ weighted(residuals[:, None]))[..., 0]


def _nodes(shape: tuple[int, ...]) -> Floats:
    y, x = (np.linspace(0, length, round(length / _FIELD_SCALE) + 1) for length in shape)
    return np.column_stack([each.ravel() for each in np.meshgrid(x, y)])


def _nearness(places: Floats, nodes: Floats) -> Floats:
    """Return the weight of each node at each place. Their squares sum to 1."""
    weights = np.exp(-cdist(places, nodes, "sqeuclidean") / _FIELD_SCALE**2)
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)
