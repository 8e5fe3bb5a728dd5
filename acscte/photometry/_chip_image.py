"""The pixels that stars are fitted to, with their background, errors and other sources."""

import numpy as np

from .._core.masks import grown
from .._core.threads import thread_map
from .._core.types import Floats, Indices, Mask
from ..observation import Chip
from ..psf import PsfMap
from ..sources import Cutouts, StarImage, Stars, box_means, sky_weight, stamps
from ._local_background import WINDOW, LocalBackgrounds, local_backgrounds

# The side, in pixels, of the square over which the sky is averaged.
_SKY_BOX = 31
# A pixel counts as sky if its residual is under this many sigma.
_SKY_CLIP = 3.5
# Where a smaller part of the square is sky, the sky is changed less.
_LEAST_SKY_WEIGHT = 0.02
# A pixel holds another source if it is too high by this many sigma,
_OUTLIER_SIGMA = 4.5
# plus this fraction of the listed stars' light, which allows for an imperfect PSF.
_PSF_TOLERANCE = 0.25
# That source must also be this many sigma above the sky before the correction.
_SEEN_SIGMA = 3
# Traps smooth the shot noise to this fraction of its variance,
_SHOT_VARIANCE = 0.9
# and add this variance for each electron that they take. Both were set on the independent
# simulation.
_CAPTURE_VARIANCE = 1.1
# A star's local background fades into the chip's where it has under this weight.
_LEAST_LOCAL_WEIGHT = 0.02
_NOISE_ROUNDS = 6
_STARS_AT_ONCE = 500
_STEP = 0.05


class ChipImage:
    """A chip's pixels as they were read, and all in them that is not a listed star.

    They are in calibrated electrons, plus the mean of what calibration has subtracted.
    """

    def __init__(self, start: StarImage, is_hit: Mask, host: Floats | None) -> None:
        """``start`` has the background of the corrected chip, and ``is_hit`` the stars' hits."""
        self._chip: Chip = start.chip
        self._psf: PsfMap = start.psf
        chip = self._chip

        #: Pixels that are flagged, or that no amplifier read.
        self.is_masked = chip.is_bad | ~chip.is_read
        if chip.ccd.mask is not None:
            self.is_masked |= chip.ccd.mask
        #: Those, and the pixels in which other sources are found. None of them is fitted.
        self.is_other = self.is_masked | is_hit | start.is_hit

        background = np.float32(chip.frame.background)
        self._sky = start.background.sky + background + (0 if host is None else host)
        #: What galaxies and nebulae add to the sky, beyond any known host.
        self.structure = start.background.structure
        is_known = np.isfinite(chip.after) & chip.is_read
        self._seen = np.where(is_known, chip.before + background, self.background)
        self._corrected = np.where(is_known, chip.after + background, self.background)

        #: Of what the model of the noise lacks, such as warm pixels that were not subtracted.
        self._extra_variance = np.float32(0)
        self._extra_variance = self._unexplained_variance(start.starlight)
        self._sky_noise = self._sigma(self.background)
        self._sky_weight = np.ones_like(self._sky)
        #: The last round's residuals and their errors.
        self._residuals = np.zeros_like(self._sky)
        self._errors = self._sky_noise

    @property
    def background(self) -> Floats:
        """All that lies under the stars."""
        return self._sky + self.structure

    def _sigma(self, electrons: Floats) -> Floats:
        """Return the noise of pixels with these values."""
        return np.sqrt(self._chip.variance(electrons, _SHOT_VARIANCE) + self._extra_variance)

    def _unexplained_variance(self, starlight: Floats) -> np.float32:
        """Return by how much the sky's neighbouring pixels differ more than its noise explains."""
        rows = np.s_[:: max(1, len(self._sky) // 300)]
        background = self.background
        noise = self._sigma(background)[rows]
        residuals = (self._seen - background)[rows]
        is_clear = ~self.is_masked[rows] & (starlight[rows] < noise / 4)
        extra = 0.0
        for _ in range(_NOISE_ROUNDS):
            is_sky = is_clear & (residuals**2 < _OUTLIER_SIGMA**2 * (noise**2 + extra))
            is_pair = is_sky[:, 1:] & is_sky[:, :-1]
            if is_pair.any():
                seen = np.mean(np.diff(residuals)[is_pair] ** 2) / 2
                extra = max(seen - np.mean(noise[is_sky] ** 2), 0)
        return np.float32(extra)

    def find_other_sources(self, starlight: Floats, stars: Stars) -> None:
        """Mark warm pixels, cosmic rays and unlisted sources, outside the listed stars' cores."""
        background = self.background
        limit = background + (1 + _PSF_TOLERANCE) * starlight
        limit += _OUTLIER_SIGMA * self._sigma(limit)
        # A source shows both before and after the correction. A trail shows only before it,
        # and amplified noise only after it.
        is_other = self._corrected > limit
        is_other &= self._seen > background + _SEEN_SIGMA * self._sky_noise
        # Near a listed star the first flux may be too low, so wait for the residuals of a fit.
        excess = self._residuals - _OUTLIER_SIGMA * self._errors
        is_other &= (starlight < 1) | (excess > _PSF_TOLERANCE * starlight)
        is_centre = np.zeros_like(is_other)
        is_centre[stars.row, stars.column] = True
        self.is_other |= is_other & ~grown(is_centre, 1)

    def scene(self, starlight: Floats) -> Floats:
        """Return the model before the readout: the background, the stars and the other sources."""
        scene = self.background + starlight
        np.maximum(scene, self._corrected, out=scene, where=self.is_other)
        # A full pixel holds less than its star gave it, and so has less of a trail.
        np.copyto(scene, self._corrected, where=self._chip.is_saturated)
        return scene

    def sky_in(self, residuals: Floats) -> Floats:
        """Return the part of some residuals that is taken for sky."""
        return box_means(residuals, self._sky_weight, _SKY_BOX, _LEAST_SKY_WEIGHT)

    def compare(self, expected: Floats, starlight: Floats) -> None:
        """Subtract the scene as it is ``expected`` to be read, and improve the sky."""
        self._residuals = self._seen - expected
        self._errors = self._sigma(expected)
        is_sky = ~self.is_other & (np.abs(self._residuals) < _SKY_CLIP * self._errors)
        self._sky_weight = sky_weight(is_sky, starlight, self._sky_noise)
        change = self.sky_in(self._residuals)
        self._sky += change
        self._residuals -= change

    def in_stamps(
        self, pixel: Indices, captured: Floats, starlight: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the residuals at the ``pixel`` of `Responses`, and their inverse errors.

        Traps have ``captured`` so much of each. Given the ``starlight``, outliers are rejected.
        """
        residuals = self._residuals.ravel()[pixel]
        sigma = np.sqrt(self._errors.ravel()[pixel] ** 2 + _CAPTURE_VARIANCE * captured.clip(0))
        is_used = (pixel >= 0) & ~self.is_other.ravel()[pixel]
        if starlight is not None:
            tolerance = _OUTLIER_SIGMA * sigma + _PSF_TOLERANCE * starlight.ravel()[pixel]
            is_used &= np.abs(residuals) < tolerance
        return residuals, np.where(is_used, 1 / sigma, 0)

    def cutouts(self, stars: Stars, starlight: Floats, half: int, is_left_out: Mask) -> Cutouts:
        """Return the residuals around the stars, with the structure put back."""

        def around(image: Floats | Mask) -> Floats:
            return stamps(image, stars.x, stars.y, half)

        is_used = around(is_left_out) == 0
        empty = np.zeros(is_used.shape, np.float32)
        own = Cutouts(stars.row, stars.column, empty, empty, empty).light(
            self._psf, stars.x, stars.y
        )
        return Cutouts(
            stars.row,
            stars.column,
            pixels=np.nan_to_num(around(self._residuals) + around(self.structure)),
            variance=np.where(is_used, around(self._sky_noise) ** 2 + self._extra_variance, np.inf),
            neighbours=np.nan_to_num(around(starlight) - stars.flux[:, None, None] * own).clip(0),
        )

    def fit_local_backgrounds(self, stars: Stars, starlight: Floats, *, is_fixed: bool) -> Floats:
        """Fit the structure under the stars anew. Return what that adds to the fluxes' variance."""
        psf = self._psf
        radius = WINDOW * psf.half_box
        # The fringe of a cosmic ray is no background.
        is_left_out = self.is_masked | grown(self.is_other & ~self.is_masked, 1)
        moves = [(0.0, 0.0)] if is_fixed else [(0.0, 0.0), (_STEP, 0.0), (0.0, _STEP)]

        def fit(batch: Indices) -> LocalBackgrounds:
            some = stars[batch]
            cutouts = self.cutouts(some, starlight, radius, is_left_out)
            terms = np.stack([cutouts.light(psf, some.x + dx, some.y + dy) for dx, dy in moves], 1)
            terms[:, 1:] -= terms[:, :1]
            own = some.flux[:, None, None] * terms[:, 0]
            weight = 1 / cutouts.variance_with(own, 2 * psf.misfit)
            return local_backgrounds(cutouts.pixels, weight, terms)

        batches = np.array_split(np.arange(len(stars)), len(stars) // _STARS_AT_ONCE + 1)
        fits = thread_map(fit, batches, self._chip.settings.threads)
        self._blend_in(stars, np.concatenate([each.light for each in fits]))
        return np.concatenate([each.flux_variance for each in fits])

    def _blend_in(self, stars: Stars, lights: Floats) -> None:
        """Put the stars' local backgrounds into the structure. The nearest star's counts most."""
        radius = lights.shape[1] // 2
        offsets = np.arange(-radius, radius + 1)
        profile = np.exp(-((offsets / self._psf.half_box) ** 2) / 2)
        nearness = np.broadcast_to(np.outer(profile, profile), lights.shape).astype(np.float32)
        rows = stars.row[:, None, None] + offsets[:, None] + radius
        columns = stars.column[:, None, None] + offsets + radius
        sums, weights = np.zeros((2, *np.add(self._sky.shape, 2 * radius)), np.float32)
        np.add.at(sums, (rows, columns), (nearness * lights).astype(np.float32))
        np.add.at(weights, (rows, columns), nearness)
        inside = np.s_[radius:-radius, radius:-radius]
        change = sums[inside] - weights[inside] * self.structure
        change /= weights[inside] + np.float32(_LEAST_LOCAL_WEIGHT)
        self.structure = self.structure + change
        self._residuals -= change

    def without_stars(self, starlight: Floats) -> Floats:
        """Return the exposure without its trails and the stars, in calibrated electrons."""
        image = self._residuals + self.scene(starlight) - starlight - self._chip.frame.background
        chip = self._chip
        is_known = chip.is_read & np.isfinite(chip.after) & ~chip.is_saturated
        return np.where(is_known, image, np.nan)

    def other_light(self, starlight: Floats) -> Floats:
        """Return what the scene holds of other sources."""
        return self.scene(starlight) - self.background - starlight
