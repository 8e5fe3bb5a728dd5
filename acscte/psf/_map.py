"""The PSF at every place of one image."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from astropy.modeling import Model
from photutils.psf import GriddedPSFModel, ImagePSF
from scipy.ndimage import shift

from .._core.types import Array, Floats, Indices
from ._built_in import round_psf
from ._libraries import library_origin
from ._table import CELL, OFFSETS, STEPS, PsfTable, sampled_at

# Where no bright stars show how well a PSF fits, it is taken to be off by this fraction.
_USUAL_MISFIT = 0.06


def _cell_counts(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return how many cells an image has along y and along x."""
    return -(-shape[0] // CELL), -(-shape[1] // CELL)


def _cell_centres(shape: tuple[int, ...]) -> Floats:
    rows, columns = _cell_counts(shape)
    y, x = np.mgrid[:rows, :columns].reshape(2, -1) + 0.5
    return np.column_stack([x * shape[1] / columns, y * shape[0] / rows]) - 0.5


def _of_library(model: GriddedPSFModel, places: Floats) -> Floats:
    """Return the samples at places on the chip. Blending its own PSFs is quicker than asking it."""
    nodes = np.asarray(model.grid_xypos)
    weights = np.ones((len(places), len(nodes)))
    for at_places, at_nodes in zip(places.T, nodes.T, strict=True):
        lines = np.unique(at_nodes)
        weights *= np.transpose([np.interp(at_places, lines, lines == each) for each in at_nodes])
    is_needed = weights.any(axis=0)
    return np.tensordot(weights[:, is_needed], sampled_at(model, nodes[is_needed]), 1)


@dataclass(frozen=True)
class PsfMap:
    """A sampled PSF for each cell of an image, or one for them all."""

    #: The samples (cell, row, column), at `OFFSETS` from the star.
    grids: Floats
    shape: tuple[int, ...]
    #: The rms of the bright stars' residuals beyond their noise, as a fraction of their light.
    misfit: float = _USUAL_MISFIT
    #: Whether that has been measured.
    is_checked: bool = False
    #: The image's (x, y) from which places are counted.
    corner: tuple[int, int] = (0, 0)

    @classmethod
    def of(cls, model: Model, shape: tuple[int, ...], origin: tuple[int, int]) -> "PsfMap":
        """Sample a model for an image that starts at ``origin`` on its chip."""
        if not isinstance(model, GriddedPSFModel):
            return cls(sampled_at(model, np.zeros((1, 2))), shape)
        return cls(_of_library(model, _cell_centres(shape) + library_origin(model, origin)), shape)

    @classmethod
    def round(cls, shape: tuple[int, ...], widening: float = 1.0) -> "PsfMap":
        """Return the built-in PSF, so many times as wide."""
        return cls(round_psf(OFFSETS, widening)[None], shape)

    @property
    def cell_centres(self) -> Floats:
        """The (x, y) of each cell of the image."""
        return _cell_centres(self.shape)

    @cached_property
    def fwhm(self) -> float:
        """The diameter of a circle with the area of the samples over half the peak."""
        mean = self.grids.mean(axis=0)
        return float(2 * np.sqrt(np.count_nonzero(mean > mean.max() / 2) / np.pi) / STEPS)

    @property
    def half_box(self) -> int:
        """The pixels on each side of a star's centre that hold most of its light."""
        return int(np.clip(round(0.85 * self.fwhm), 2, 5))

    @property
    def background_reach(self) -> int:
        """The pixels on each side of a star that decide the background under it."""
        return 16 * self.half_box

    def _cells(self, x: Array, y: Array) -> Indices:
        if len(self.grids) == 1:
            return np.zeros(len(x), int)
        rows, columns = _cell_counts(self.shape)
        row = (np.add(y, self.corner[1]) * rows // self.shape[0]).clip(0, rows - 1)
        column = (np.add(x, self.corner[0]) * columns // self.shape[1]).clip(0, columns - 1)
        return (row * columns + column).astype(int)

    def table(self, x: Array, y: Array) -> PsfTable:
        """Return the PSFs of stars at these places."""
        return PsfTable(self.grids, self._cells(x, y))

    def light_within(self, radius: float, x: Floats, y: Floats) -> Floats:
        """Return the flux in a circle around stars of flux 1 at these places."""
        return self._light_in_cells(radius)[self._cells(x, y)]

    def _light_in_cells(self, radius: float) -> Floats:
        distance = np.hypot(OFFSETS, OFFSETS[:, None])
        inside = (0.5 + (radius - distance) * STEPS).clip(0, 1)
        return (self.grids * inside).sum(axis=(1, 2)) / STEPS**2

    def normalised(self, radius: float, light: float) -> "PsfMap":
        """Return the same shapes, with so much light within a radius."""
        scale = light / self._light_in_cells(radius)
        return replace(self, grids=self.grids * scale[:, None, None])

    def centred(self) -> "PsfMap":
        """Return the same shapes, moved so that they are equal half a pixel to each side."""
        middle = len(OFFSETS) // 2
        near = np.arange(-STEPS, STEPS + 1)
        grids = self.grids.copy()
        for grid in grids:
            offsets = []
            for profile in (grid[:, middle], grid[middle]):
                imbalance = (
                    profile[middle + near - STEPS // 2] - profile[middle + near + STEPS // 2]
                )
                offsets.append(np.interp(0, np.maximum.accumulate(imbalance), near))
            grid[:] = shift(grid, np.negative(offsets), mode="nearest")
        return replace(self, grids=grids)

    def without_phase_errors(self) -> "PsfMap":
        """Return the same shapes, with the same light wherever in its pixel a star lies.

        A fit to stars cannot tell that light from their fluxes.
        """
        grids = self.grids.copy()
        for row, column in np.ndindex(STEPS, STEPS):
            phase = grids[:, row::STEPS, column::STEPS]
            phase /= phase.sum(axis=(1, 2), keepdims=True)
        return replace(self, grids=grids * self.grids.sum(axis=(1, 2), keepdims=True) / STEPS**2)

    def mean_light_within(self, radius: float) -> float:
        """Return the flux in a circle, averaged over the image."""
        return float(self._light_in_cells(radius).mean())

    def mean_model(self) -> ImagePSF:
        """Return the image's mean PSF, for photutils."""
        return ImagePSF(self.grids.mean(axis=0), oversampling=STEPS)
