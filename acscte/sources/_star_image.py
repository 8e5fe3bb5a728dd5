"""A corrected chip, taken apart into its background, its stars and what is left."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import binary_dilation

from .._core.masks import grown, pixels_of
from .._core.types import Array, Floats, Indices, Mask
from ..observation import Chip
from ..psf import PsfMap
from ._background import Background, background_of, first_sky, sky_weight
from ._blocks import local_spread
from ._cutouts import Cutouts, RobustFit, fit_robustly
from ._smoothing import filtered, smoothed
from ._stamps import stamps
from ._widths import FWHM_TO_SIGMA

# The side of the blocks in which the noise is measured, in pixels.
_NOISE_BLOCK = 64
# A bump is left out of the background if it is this many sigma high,
_BUMP_SIGMA = 3.5
# and keeps this share of its height when its surroundings are subtracted. A star keeps 0.7.
_BUMP_SHARE = 0.4
# Those surroundings are so many times as wide as a star.
_SURROUNDINGS = 2.5
# The noise of such a height in Gaussians of width 1, over that of a pixel.
_BUMP_NOISE = 0.22
_BRIGHT_BUMP_SIGMA = 30
# The side of the blocks in which clutter is measured, and how much of it chance gives.
_CLUTTER_BLOCK = 16
_CLUTTER_BY_CHANCE = 0.15
# A pixel is tested for being a hit if it is this many sigma high.
_HIT_SIGMA = 5.0
# It is one if the pixels on two sides of it have under this share of what a star would put there.
_HIT_SHARE = 0.4
# The weights with which the correction is smoothed, where that changes under so many electrons.
_CALMING = np.array([0.25, 0.5, 0.25])
_CALM_ELECTRONS = 60.0
# Under a star, structure is uncertain by this share of how much it varies there.
_STRUCTURE_ERROR = 0.6
# The first so many sigma of that do not count, or more rays on a nebula would pass for stars.
_HARMLESS_SIGMA = 1.5
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


@dataclass(frozen=True)
class Stars:
    """Fluxes in calibrated electrons, and positions counted from 0."""

    flux: Floats
    x: Floats
    y: Floats

    @classmethod
    def at(cls, x: ArrayLike, y: ArrayLike) -> "Stars":
        """Return stars that have no flux yet."""
        return cls(np.zeros(np.size(x)), np.array(x, float), np.array(y, float))

    def __len__(self) -> int:
        return len(self.flux)

    def __getitem__(self, chosen: Array) -> "Stars":
        return Stars(self.flux[chosen], self.x[chosen], self.y[chosen])

    def __add__(self, other: "Stars") -> "Stars":
        return Stars(np.r_[self.flux, other.flux], np.r_[self.x, other.x], np.r_[self.y, other.y])

    @property
    def row(self) -> Array:
        """The row of each star's central pixel."""
        return np.rint(self.y).astype(int)

    @property
    def column(self) -> Array:
        """The column of each star's central pixel."""
        return np.rint(self.x).astype(int)

    @property
    def places(self) -> Floats:
        """A row of x and y for each star."""
        return np.column_stack([self.x, self.y])

    def as_parameters(self) -> Floats:
        """Return a row for each star: its flux, x and y."""
        return np.column_stack([self.flux, self.x, self.y])


def _calmed(change: Floats) -> Floats:
    """Smooth a correction along the columns where it is small.

    On a low sky it triples the noise in the pixels of a star, which then looks like many hits.
    """
    smooth = filtered(change, _CALMING, np.ones(1))
    rough = change - smooth
    squared = rough**2
    return smooth + rough * squared / (squared + np.float32(_CALM_ELECTRONS**2))


def _structure_error(structure: Floats, variance: Floats) -> Floats:
    """Return how far off the structure (star, row, column) may be under each star."""
    excess = structure.var(axis=(1, 2)) - _HARMLESS_SIGMA**2 * variance
    return _STRUCTURE_ERROR * np.sqrt(excess.clip(0))[:, None, None]


class StarImage:
    """The images here are in calibrated electrons, without the frame's ``background``."""

    def __init__(self, chip: Chip, psf: PsfMap, host: Floats | None = None) -> None:
        """``host`` is light that is known to lie under the stars."""
        self.chip = chip
        self.psf = psf
        self.is_usable = chip.is_read & ~chip.is_bad & np.isfinite(chip.after)
        self._host = np.float32(0) if host is None else host
        change = _calmed(np.where(np.isfinite(chip.after), chip.after - chip.before, 0))
        self._image = np.where(self.is_usable, chip.before + change - self._host, np.float32(0))
        self._restored = change.clip(0)
        self._bin_size = max(2, round(0.8 * psf.fwhm))
        self.starlight = np.zeros_like(self._image)
        #: Cosmic rays and warm pixels.
        self.is_hit = np.zeros(self._image.shape, bool)
        sky = first_sky(self._image, self.is_usable.astype(np.float32), self._bin_size)
        self._set_background(Background(sky, np.zeros_like(sky)))
        self.fit_background()

    @property
    def star_sigma(self) -> float:
        """The width of the Gaussian that is like a star."""
        return FWHM_TO_SIGMA * self.psf.fwhm

    def _set_background(self, background: Background) -> None:
        self.background = background
        level = background.sky + background.structure
        self._with_stars = self._image - level
        self._subtract_stars()
        level += self._host + np.float32(self.chip.frame.background)
        #: That of the background.
        self.variance = self.chip.variance(level)
        # Warm pixels, faint stars and the correction add noise of their own.
        sigmas = self.residual[::2] / np.sqrt(self.variance[::2])
        sigmas[~self.is_usable[::2]] = np.nan
        differences = np.diff(sigmas, axis=1, append=np.float32(np.nan))[:, ::2]
        spread = local_spread(differences / np.float32(np.sqrt(2)), _NOISE_BLOCK, level.shape)
        self.variance *= spread.clip(1, out=spread) ** 2

    def _subtract_stars(self) -> None:
        self.residual = self._with_stars - self.starlight
        self.residual[~self.is_usable] = 0

    def set_stars(self, stars: Stars) -> None:
        """Subtract these stars, in place of any others."""
        self.starlight[:] = 0
        self.psf.table(stars.x, stars.y).add_to(self.starlight, stars.x, stars.y, stars.flux)
        self._subtract_stars()

    def fit_background(self) -> None:
        """Fit it anew, to the pixels that stars and hits leave."""
        self.is_hit[self._sharp_pixels()] = True
        is_used = self.is_usable & ~self.is_hit
        noise = np.sqrt(self.variance)
        is_used &= ~self._bumps(is_used, noise)
        weight = sky_weight(is_used, self.starlight, noise)
        without_stars = self._image - self.starlight
        self._set_background(background_of(without_stars, weight, self.variance, self._bin_size))

    def _bumps(self, is_used: Mask, noise: Floats) -> Mask:
        """Return where sources as small as stars lie that have not been subtracted."""
        above_sky = self.background.structure + is_used * self.residual
        sigma = self.star_sigma
        height = smoothed(above_sky, sigma)
        bump = height - smoothed(above_sky, _SURROUNDINGS * sigma)
        sigmas = bump / (np.float32(_BUMP_NOISE / sigma) * noise)
        sample = np.where(is_used[::2, ::2], sigmas[::2, ::2], np.nan)
        spread = local_spread(sample, _CLUTTER_BLOCK, sigmas.shape)
        #: How many times the noise a nebula or a crowd adds up to, on the scale of a star.
        self.clutter = (spread - np.float32(_CLUTTER_BY_CHANCE)).clip(1)
        sigmas *= bump >= _BUMP_SHARE * height
        sigmas /= self.clutter
        # The wings of bright stars reach further.
        reach = self.psf.half_box - 1
        is_bump = grown(sigmas > _BRIGHT_BUMP_SIGMA, 2 * reach)
        return grown(is_bump | (sigmas > _BUMP_SIGMA), reach)

    def _sharp_pixels(self) -> tuple[Indices, Indices]:
        """Return the pixels that are too sharp in some direction to be light from the sky."""
        excess = self.residual - self._restored - self.starlight
        y, x = pixels_of(excess > _HIT_SIGMA * np.sqrt(self.variance.min()))
        noise = np.sqrt(self.variance[y, x] + self.starlight[y, x].clip(0))
        is_high = excess[y, x] > _HIT_SIGMA * noise
        y, x, noise = y[is_high], x[is_high], noise[is_high, None, None]
        pixels = stamps(self.residual, x, y, 1) + stamps(self.starlight, x, y, 1)
        # The most that each could hold, given the noise. Nothing is known of an unusable one.
        highest = (pixels + 2 * noise).clip(noise)
        as_read = pixels[:, 1, 1] - self._restored[y, x]
        highest[stamps(self.is_usable, x, y, 1) != 1] = np.inf
        is_hit = np.zeros(len(x), bool)
        for dy, dx in _DIRECTIONS:
            # The geometric mean of both sides of a Gaussian does not depend on its centre.
            sides = np.sqrt(highest[:, 1 + dy, 1 + dx] * highest[:, 1 - dy, 1 - dx])
            as_star = np.exp(-(dx**2 + dy**2) / (2 * self.star_sigma**2))
            is_hit |= sides < _HIT_SHARE * as_star * as_read
        return y[is_hit], x[is_hit]

    def cutouts(self, stars: Stars, half: int, *, for_shapes: bool = False) -> Cutouts:
        """Return the pixels around stars. Any flux that they have has been subtracted.

        ``for_shapes``, hits are left out. The structure stays in, and does not count as noise,
        since it may be the source's own.
        """

        def around(image: Array) -> Array:
            return stamps(image, stars.x, stars.y, half, beyond=0)

        is_used = around(self.is_usable)
        pixels = around(self.residual)
        variance = around(self.variance)
        structure = around(self.background.structure)
        if for_shapes:
            is_hit = around(self.is_hit)
            # The fringe of a ray goes with it, except in the source's core.
            is_fringe = binary_dilation(is_hit, np.ones((1, 3, 3), bool))
            is_fringe[:, half - 1 : half + 2, half - 1 : half + 2] = False
            is_used &= ~(is_hit | is_fringe)
            pixels += structure
            background_error: Floats | float = 0.0
        else:
            variance *= self.clutter[stars.row, stars.column, None, None] ** 2
            background_error = _structure_error(structure, variance[:, half, half])
        offsets = np.arange(-half, half + 1)
        dx = (stars.column - stars.x)[:, None] + offsets
        dy = (stars.row - stars.y)[:, None] + offsets
        light = self.psf.table(stars.x, stars.y).at(slice(None), dx, dy)
        own = stars.flux.astype(np.float32)[:, None, None] * light
        return Cutouts(
            stars.row,
            stars.column,
            pixels=pixels + own,
            variance=np.where(is_used, variance, np.float32(np.inf)),
            neighbours=(around(self.starlight) - own).clip(0),
            restored=around(self._restored),
            background_error=background_error,
        )

    def fit(self, stars: Stars, *, is_fixed: bool = False) -> RobustFit:
        """Fit each star once more, while its neighbours stay as they are."""
        cutouts = self.cutouts(stars, self.psf.half_box)
        return fit_robustly(cutouts, self.psf, stars.x, stars.y, is_fixed=is_fixed)

    def is_on_flagged_peak(self, stars: Stars) -> Mask:
        """Say which stars have a flagged pixel in their core that is far too high for them.

        Charge spreads a little from a hot pixel, and that fringe passes for a star.
        """

        def around(image: Array) -> Floats:
            return stamps(image, stars.x, stars.y, 1)

        is_flagged = (around(self.is_usable) == 0) & (around(self.chip.is_saturated) == 0)
        level = around(self.background.sky) + around(self.background.structure)
        if isinstance(self._host, np.ndarray):
            level += around(self._host)
        peak = stars.flux[:, None, None] * self.psf.grids.max()
        limit = level + 2 * peak + _HIT_SIGMA * np.sqrt(around(self.variance))
        return (is_flagged & (around(self.chip.before) > limit)).any(axis=(1, 2))

    def hits_image(self, stars: Stars, is_hit: Mask) -> Mask:
        """Return an image of the marked pixels of the stars' cutouts."""
        star, row, column = np.nonzero(is_hit)
        half = is_hit.shape[1] // 2
        image = np.zeros_like(self.is_hit)
        image[stars.row[star] + row - half, stars.column[star] + column - half] = True
        return image
