"""The fit of all the stars on one chip.

Each round reads out a model of the whole chip: its sky, the listed stars, and whatever else the
corrected image shows. So shielding, blends and serial trails need no treatment of their own.
"""

import numpy as np
from astropy.modeling import Model
from scipy.ndimage import uniform_filter, uniform_filter1d

from .._core.progress import tracked
from .._core.threads import thread_map
from .._core.types import Array, Floats, Indices
from ..detector import oriented
from ..engine import sky_of
from ..models import loss_uncertainty
from ..observation import Chip
from ..psf import PsfTable, library_origin
from ..sources import MASKED, NOT_CONVERGED, NOT_POSITIVE, SATURATED, UNMEASURED, stamps
from ._forward import read_out_scene
from ._joint import NormalEquations
from ._responses import COLUMNS, IS_BOX, ROWS, responses

# By whether the positions are fixed; and the rounds that look for other sources.
_ROUNDS, _SEARCHES = {True: 4, False: 6}, (0, 2)
_SKY_BOX, _SKY_CLIP = 31, 3.5
# A pixel holds something else if it is so many sigma, plus this much of the stars, too high.
_OUTLIER, _PSF_TOLERANCE = 4.5, 0.25
# In pixels: how far a star is expected from its listed place, and the largest move of a round.
_POSITION_PRIOR, _LARGEST_MOVE = 1.0, 0.5
_FLUX_PRIOR = 1e7
# The fraction of the traps that is taken away, to see what the fluxes owe to them.
_STRENGTH_STEP = 0.2
# Traps smooth the shot noise to this fraction of its variance, and add the second for each electron
# that they take. Both were set on the independent simulation.
_SHOT_VARIANCE, _CAPTURE_VARIANCE = 0.9, 1.1
_IS_CORE = (np.abs(ROWS[:, None]) <= 1) & (np.abs(COLUMNS) <= 1)


def fit_chip(
    chip: Chip, x: Floats, y: Floats, model: Model, *, is_fixed: bool, task: str | None = None
) -> dict[str, Array]:
    """Return the columns of `fit_stars` for stars that lie on an amplifier's pixels."""
    left, bottom = library_origin(model, chip.origin())
    psf, image = PsfTable(model, x + left, y + bottom), _Image(chip)
    stars = np.column_stack([_first_flux(image, psf, x, y), x, y])
    listed, count = stars.copy(), 1 if is_fixed else 3
    prior = 1 / np.array([_FLUX_PRIOR, _POSITION_PRIOR, _POSITION_PRIOR])[:count]
    for done in tracked(range(_ROUNDS[is_fixed]), task, unit="round"):
        # The response to a negative flux is that at zero, so that means are unbiased.
        stars[:, 0] = stars[:, 0].clip(0)
        light = np.zeros_like(image.sky)
        psf.add_to(light, *stars.T[[1, 2, 0]])
        if done in _SEARCHES:
            image.find_other_sources(light, stars)
        scene = image.scene(light)
        pairs = 3 if done == _ROUNDS[is_fixed] - 1 else 1  # The others only have to get close.
        charge = image.charge_map.on_chip(scene)
        found = responses(
            chip, charge, image.charge_map, psf, stars, is_fixed=is_fixed, pairs=pairs
        )
        smooth = read_out_scene(chip.frame, chip.settings, charge)
        read = smooth.copy()
        read.ravel()[found.pixel[found.pixel >= 0]] += found.noise_effect[found.pixel >= 0]
        expected = image.charge_map.as_calibrated(read)
        residuals, weights = image.compared(scene, expected, light, found.pixel, rejects=done > 1)
        equations = NormalEquations(found, weights, prior)
        move = equations.solve(residuals, (listed - stars)[:, :count])
        stars[:, 0] += move[:, 0]
        if not is_fixed:
            moved = stars[:, 1:] + move[:, 1:].clip(-_LARGEST_MOVE, _LARGEST_MOVE)
            stars[:, 1:] = moved.clip(-0.49, np.subtract(scene.shape[::-1], 0.51))
    errors = np.pad(equations.errors(), ((0, 0), (0, 3 - count)), constant_values=np.nan)
    is_settled = np.abs(move[:, 1:]) < 0.01 + errors[:, 1:count] / 2
    is_used, core = weights > 0, _IS_CORE.ravel()
    is_unmeasured = ~is_used[:, core].any(axis=1)
    is_saturated = (image.is_saturated.ravel()[found.pixel] & (found.pixel >= 0))[:, core]
    left_over = (residuals - np.einsum("spk,sk->sp", found.slopes, move)) * weights
    column, row = np.rint(stars[:, 1:]).astype(int).T
    uncertainty = _trap_uncertainty(chip, image.sky[row, column], stars[:, 0])
    if np.isfinite(uncertainty).any():
        weaker = chip.settings.changed(strength=(1 - _STRENGTH_STEP) * chip.settings.strength)
        change = (read_out_scene(chip.frame, weaker, charge) - smooth) / image.charge_map.response
        change = (change - image.sky_in(change)).ravel()[found.pixel]
        uncertainty *= np.abs(equations.solve(change, 0 * move)[:, 0]) / _STRENGTH_STEP
    with np.errstate(divide="ignore", invalid="ignore"):
        quality = (left_over**2).sum(axis=1) / (is_used.sum(axis=1) - count)
    values = {
        "x_fit": stars[:, 1],
        "y_fit": stars[:, 2],
        "flux_fit": stars[:, 0],
        "x_err": errors[:, 1],
        "y_err": errors[:, 2],
        "flux_err": errors[:, 0],
        "local_bkg": image.sky[row, column] - chip.frame.background,
        "reduced_chi2": quality,
        "lost_fraction": np.where(stars[:, 0] > errors[:, 0], found.lost, np.nan),
        "flux_systematic_err": uncertainty,
    }
    flags = (
        MASKED * ~is_used[:, IS_BOX.ravel()].all(axis=1)
        + NOT_POSITIVE * (stars[:, 0] <= 0)
        + NOT_CONVERGED * ~is_settled.all(axis=1)
        + UNMEASURED * is_unmeasured
        + SATURATED * is_saturated.any(axis=1)
    )
    return {k: np.where(is_unmeasured, np.nan, v) for k, v in values.items()} | {"flags": flags}


def _trap_uncertainty(chip: Chip, sky: Floats, flux: Floats) -> Floats:
    """Return the fraction by which each star's loss may be wrong, with any measured strength's."""
    settings = chip.settings
    of_model = loss_uncertainty(settings.model, chip.frame.date or 0, sky, flux)
    if not (settings.strength_error and settings.strength):
        return of_model
    return np.hypot(of_model, settings.strength_error / settings.strength)


def _first_flux(image: "_Image", psf: PsfTable, x: Floats, y: Floats) -> Floats:
    """Return a rough flux from the corrected image, which no lone warm pixel sways."""
    near = np.arange(-1, 2)
    dx, dy = ((np.rint(each) - each)[:, None] + near for each in (x, y))
    light = psf.at(np.arange(len(x)), dx, dy).clip(1e-6)
    ratios = np.nan_to_num(stamps(image.corrected - image.sky, x, y, 1)) / light
    return np.median(ratios, axis=(1, 2))


def _box_mean(image: Floats) -> Floats:
    """Return the mean around each pixel. Along the columns, whole rows at once are far faster."""
    sums = np.pad(uniform_filter1d(image, _SKY_BOX), ((_SKY_BOX // 2 + 1, _SKY_BOX // 2), (0, 0)))
    for j in range(1, len(sums)):
        sums[j] += sums[j - 1]
    return (sums[_SKY_BOX:] - sums[:-_SKY_BOX]) / np.float32(_SKY_BOX)


class _Image:
    """A chip's pixels as they were read, and all in them that is not a listed star.

    They are in calibrated electrons, plus the mean of what calibration has subtracted.
    """

    def __init__(self, chip: Chip) -> None:
        frame, background = chip.frame, np.float32(chip.frame.background)
        self.charge_map = chip.charge_map()
        self._read_variance = np.zeros(chip.before.shape, np.float32)
        is_read = np.zeros(chip.before.shape, bool)
        for readout in frame.readouts:
            oriented(readout, self._read_variance)[:] = (readout.read_noise or 0) ** 2
            oriented(readout, is_read)[:] = True
        self._is_bad = chip.is_bad | ~is_read | (False if chip.ccd.mask is None else chip.ccd.mask)
        self.is_saturated = chip.is_saturated
        is_known = np.isfinite(chip.after) & is_read
        self._seen = np.where(is_known, chip.before + background, np.float32(chip.sky))
        self.corrected = np.where(is_known, chip.after + background, np.float32(chip.sky))
        self.sky = uniform_filter(sky_of(self._seen, chip.settings.threads), 2 * _SKY_BOX + 1)
        self._sky_noise, self._threads = self._sigma(self.sky), chip.settings.threads
        self._is_other = self._is_bad
        self._sky_weight = np.ones_like(self.sky)
        #: What the last round left, beyond the noise.
        self._excess = np.zeros_like(self.sky)

    def _sigma(self, electrons: Floats) -> Floats:
        charge = self.charge_map.as_read(electrons).clip(1)
        return (
            np.sqrt(self._read_variance + np.float32(_SHOT_VARIANCE) * charge)
            / self.charge_map.response
        )

    def find_other_sources(self, light: Floats, stars: Floats) -> None:
        """Mark warm pixels, cosmic rays and unlisted sources, outside the listed stars' cores."""
        limit = self.sky + (1 + _PSF_TOLERANCE) * light
        limit += _OUTLIER * self._sigma(limit)
        # A trail is only in the image as read, and amplified noise only in the corrected one.
        is_other = (self.corrected > limit) & (self._seen > self.sky + 3 * self._sigma(self.sky))
        # Near a listed star it takes the residuals of a round to tell.
        is_other &= (light < 1) | (self._excess > _PSF_TOLERANCE * light)
        column, row = np.rint(stars[:, 1:]).astype(int).T
        for dy, dx in np.ndindex(3, 3):
            j, i = (row + dy - 1).clip(0, len(light) - 1), (column + dx - 1)
            is_other[j, i.clip(0, light.shape[1] - 1)] = False
        self._is_other = self._is_other | is_other

    def scene(self, light: Floats) -> Floats:
        """Return the charge on the chip."""
        known = self.sky + light
        return np.where(self._is_other, np.maximum(self.corrected, known), known)

    def sky_in(self, residuals: Floats) -> Floats:
        """Return the part of some residuals that is taken for sky."""
        weight = self._sky_weight
        sums, total = thread_map(_box_mean, [residuals * weight, weight], self._threads)
        return sums / np.maximum(total, np.float32(0.02))

    def compared(
        self, scene: Floats, expected: Floats, light: Floats, pixel: Indices, *, rejects: bool
    ) -> tuple[Floats, Floats]:
        """Improve the sky; return the residuals in the stamps, and their inverse errors."""
        residuals, sigma = self._seen - expected, self._sigma(expected)
        is_sky = ~self._is_other & (np.abs(residuals) < _SKY_CLIP * sigma)
        # Stars would otherwise trade their light against the sky.
        self._sky_weight = is_sky / (1 + light / self._sky_noise) ** 2
        change = self.sky_in(residuals)
        self.sky += change
        residuals -= change
        self._excess = residuals - _OUTLIER * sigma
        residuals, sigma, light, scene, expected = (
            each.ravel()[pixel] for each in (residuals, sigma, light, scene, expected)
        )
        sigma = np.sqrt(sigma**2 + _CAPTURE_VARIANCE * (scene - expected).clip(0))
        is_used = (pixel >= 0) & ~self._is_other.ravel()[pixel]
        if rejects:
            is_used &= np.abs(residuals) < _OUTLIER * sigma + _PSF_TOLERANCE * light
        return residuals, is_used / sigma
