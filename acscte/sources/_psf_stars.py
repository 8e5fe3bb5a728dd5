"""The bright stars of one chip that a PSF is fitted to, with their pixels."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.types import Floats, Mask
from ..observation import Chip
from ..psf import PsfMap
from ._cutouts import Cutouts, fit_robustly
from ._stamps import sky_and_scatter, stamps
from ._star_image import Stars

CUTOUT_RADIUS = 10
# The sky is measured between these radii, in pixels, if the PSF is as sharp as Hubble's.
_SKY_RADII = (11, 15)
# If over this share of the peaks seem to be hit,
_MOST_HIT_PEAKS = 0.3
# any pixel may differ from the PSF by this fraction of its star's peak.
_WING_TOLERANCE = 0.03


@dataclass(frozen=True)
class PsfStars:
    """Some stars, and the squares around them."""

    stars: Stars
    cutouts: Cutouts

    @classmethod
    def on(cls, chip: Chip, stars: Stars, widening: float) -> "PsfStars":
        """Cut stars out of the corrected chip. ``widening`` is that of `BrightStars`."""
        image = np.where(chip.is_read & ~chip.is_bad, chip.after, np.float32(np.nan))
        inner, outer = (round(radius * max(widening, 1) ** 0.5) for radius in _SKY_RADII)
        sky, scatter = np.array(sky_and_scatter(image, stars.x, stars.y, (inner, outer)))[
            ..., None, None
        ]
        pixels = stamps(image, stars.x, stars.y, CUTOUT_RADIUS) - sky
        # That counts a nebula's structure as noise, as it should.
        variance = scatter.clip(1) ** 2
        variance = np.where(np.isfinite(pixels), variance, np.inf)
        pixels = np.nan_to_num(pixels, posinf=0, neginf=0)
        return cls(stars, Cutouts(stars.row, stars.column, pixels, variance, 0 * pixels))

    def chosen(self, which: Mask) -> "PsfStars":
        """Return some of them."""
        cut = self.cutouts
        images = (each[which] for each in (cut.pixels, cut.variance, cut.neighbours))
        return PsfStars(self.stars[which], Cutouts(cut.row[which], cut.column[which], *images))

    def cores(self, half: int) -> Cutouts:
        """Return the pixels within ``half`` of the central one."""
        middle = slice(CUTOUT_RADIUS - half, CUTOUT_RADIUS + half + 1)
        cut = self.cutouts
        parts = (cut.pixels, cut.variance, cut.neighbours)
        return Cutouts(cut.row, cut.column, *(each[:, middle, middle] for each in parts))

    def fitted(self, psf: PsfMap) -> "PsfStars":
        """Return them with the fluxes and positions that fit a PSF."""
        half = psf.half_box
        cores = self.cores(half)
        fit = fit_robustly(cores, psf, self.stars.x, self.stars.y)
        # Wings that are fainter than the PSF's pull the flux down, until the peak counts as a hit.
        if fit.is_hit[:, half, half].sum() > _MOST_HIT_PEAKS * len(self.stars):
            variance = cores.variance + (_WING_TOLERANCE * self.cores(0).pixels) ** 2
            fit = fit_robustly(replace(cores, variance=variance), psf, self.stars.x, self.stars.y)
        return replace(self, stars=Stars(fit.flux, fit.x, fit.y)).chosen(fit.flux > 0)

    def model(self, cutouts: Cutouts, psf: PsfMap) -> Floats:
        """Return the stars' light in their cutouts or their cores."""
        return self.stars.flux[:, None, None] * cutouts.light(psf, self.stars.x, self.stars.y)

    def misfits(self, psf: PsfMap) -> tuple[Floats, Floats]:
        """Return the square of each star's relative residual, and what noise adds to that."""
        cores = self.cores(psf.half_box)
        model = self.model(cores, psf)
        is_used = np.isfinite(cores.variance)
        squares, noise, size = (
            np.where(is_used, each, 0).sum(axis=(1, 2))
            for each in ((cores.pixels - model) ** 2, cores.variance + model, model**2)
        )
        return squares / size, noise / size
