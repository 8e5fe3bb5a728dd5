"""The fit of all the stars on one chip, or on a region that stands for one.

Each round reads out a model of the whole image: its background, the stars, and whatever else the
corrected image shows. So shielding, blends and serial trails need no treatment of their own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from .._core.types import Array, Floats, Indices, Mask
from ..models import loss_uncertainty
from ..observation import Chip
from ..psf import PsfMap
from ..sources import (
    BAD_FIT,
    MASKED,
    NOT_CONVERGED,
    NOT_POSITIVE,
    SATURATED,
    SHAPE_FLAGS,
    UNMEASURED,
    StarImage,
    Stars,
)
from ._chip_image import ChipImage
from ._forward import read_out_scene
from ._joint import NormalEquations
from ._responses import Responses, Stamp, responses
from ._shapes import shape_columns, shape_flags

_ROUNDS_WITH_FIXED_POSITIONS = 4
_ROUNDS_WITH_FREE_POSITIONS = 6
# Counted from 0: the rounds that look for other sources,
_SEARCHING_ROUNDS = (0, 2)
# and the first in which the model is good enough to tell which pixels are outliers.
_FIRST_REJECTING_ROUND = 2
# The stars' own backgrounds are fitted in these.
_BACKGROUND_ROUNDS = (1, 3)
# In electrons: so wide that it only keeps the equations solvable.
_FLUX_PRIOR = 1e7
# In pixels: how far a star is expected from its listed place,
_POSITION_PRIOR = 1.0
# how far it may move in one round,
_LARGEST_MOVE = 0.5
# and a last move that is too small to matter, however small the error.
_NEGLIGIBLE_MOVE = 0.01
# In the corrected image, a star of so many sigma shows its position.
_CLEAR_SIGMA = 10
# The fraction of the traps that is added, to see what the fluxes owe to them.
_STRENGTH_STEP = 0.1
# A fit is bad if a good one would leave as much by this chance,
_BAD_FIT_CHANCE = 1e-3
# when each pixel may be off by this fraction of its starlight, or so many times the PSF's misfit.
_LEAST_TOLERANCE = 0.04
_TOLERANCE_PER_MISFIT = 1.3
# It is also bad if other sources cover this share of the star.
_LARGEST_COVERED_SHARE = 0.15
# No fit is good with a PSF that misfits the bright stars by this fraction.
_USELESS_MISFIT = 0.25
# Even the right PSF misfits the corrected image by the first fraction. Of any more, the second
# goes into the error of a flux.
_MISFIT_OF_CORRECTION = 0.03
_FLUX_ERROR_PER_MISFIT = 0.25


class ChipResult(NamedTuple):
    """What a fit has found."""

    #: Those of `fit_stars`, and some private ones, whose names start with an underscore.
    columns: dict[str, Array]
    #: The exposure without its trails and the stars.
    without_stars: Floats


def fit_together(
    chip: Chip, stars: Stars, psf: PsfMap, host: Floats | None, *, is_fixed: bool
) -> ChipResult:
    """Fit all the stars on a chip, or on a region of one."""
    fit = _ChipFit(StarImage(chip, psf, host), stars, host, is_fixed=is_fixed)
    rounds = _ROUNDS_WITH_FIXED_POSITIONS if is_fixed else _ROUNDS_WITH_FREE_POSITIONS
    # What an earlier round found is large, and is not kept.
    for number in range(rounds - 1):
        fit.run_round(number, is_last=False)
    last = fit.run_round(rounds - 1, is_last=True)
    return ChipResult(fit.columns(last), fit.without_stars(last))


def _first_fit(image: StarImage, listed: Stars, *, is_fixed: bool) -> tuple[Stars, Mask]:
    """Fit the stars to the corrected image. Return them, and the pixels of theirs that are hit."""
    stars = listed
    for number in range(3):
        fit = image.fit(stars, is_fixed=is_fixed)
        hits = image.hits_image(stars, fit.is_hit)
        # Blended stars each take all the light at first, so half the step is the better guess.
        flux = (stars.flux + fit.flux) / 2 if number == 1 else fit.flux
        # Only a clear star shows where it is.
        is_clear = fit.significance > _CLEAR_SIGMA
        height, width = hits.shape
        x = np.where(is_clear, fit.x.clip(-0.49, width - 0.51), listed.x)
        y = np.where(is_clear, fit.y.clip(-0.49, height - 0.51), listed.y)
        stars = Stars(flux.clip(0), x, y)
        image.set_stars(stars)
        if number == 1:
            image.fit_background()
    return stars, hits


@dataclass(frozen=True)
class _Round:
    """What one round found. That of the last gives the errors and the flags."""

    #: The model of the whole chip, after a readout without noise.
    trailed: Floats
    #: The stars as they were in that model, and their light.
    stars: Stars
    starlight: Floats
    responses: Responses
    #: For each star and each pixel of its stamp. A weight is an inverse error, or 0.
    residuals: Floats
    weights: Floats
    equations: NormalEquations
    #: For each star, the change of its flux, and of x and y if those are fitted.
    move: Floats

    def left_over(self) -> Floats:
        """Return the residuals after the move."""
        return self.residuals - np.einsum("spk,sk->sp", self.responses.slopes, self.move)

    def reduced_chi_squared(self) -> Floats:
        """Return that of each star's stamp after the move."""
        degrees_of_freedom = np.count_nonzero(self.weights > 0, axis=1) - self.move.shape[1]
        with np.errstate(divide="ignore", invalid="ignore"):
            return ((self.left_over() * self.weights) ** 2).sum(axis=1) / degrees_of_freedom


class _ChipFit:
    """The stars of one chip, which each round moves closer to its pixels."""

    def __init__(
        self, start: StarImage, listed: Stars, host: Floats | None, *, is_fixed: bool
    ) -> None:
        self._chip = start.chip
        self._psf = start.psf
        self._is_fixed = is_fixed
        self._table = start.psf.table(listed.x, listed.y)
        self._stamp = Stamp(start.psf.half_box)
        self._stars, is_hit = _first_fit(start, listed, is_fixed=is_fixed)
        self._listed = replace(listed, flux=self._stars.flux)
        self._clutter = start.clutter[listed.row, listed.column]
        self._image = ChipImage(start, is_hit, host)
        self._background_variance: Floats = np.zeros(len(listed))
        widths = [_FLUX_PRIOR] if is_fixed else [_FLUX_PRIOR, _POSITION_PRIOR, _POSITION_PRIOR]
        self._prior = 1 / np.array(widths)

    def run_round(self, number: int, *, is_last: bool) -> _Round:
        """Read out the model, compare it with the pixels, and move the stars."""
        chip = self._chip
        image = self._image
        # A negative flux is linearised at zero. The fit may still make it negative, so the mean of
        # many faint stars is unbiased.
        stars = replace(self._stars, flux=self._stars.flux.clip(0))

        starlight = np.zeros(chip.before.shape, np.float32)
        self._table.add_to(starlight, stars.x, stars.y, stars.flux)
        if number in _SEARCHING_ROUNDS:
            image.find_other_sources(starlight, stars)
        scene = image.scene(starlight)
        charge = chip.charge_map.on_chip(scene)

        found = responses(
            chip,
            charge,
            self._table,
            stars,
            self._stamp,
            is_fixed=self._is_fixed,
            is_rough=not is_last,
        )
        trailed = read_out_scene(chip.frame, chip.settings, charge)
        expected = chip.charge_map.as_calibrated(found.with_noise_effect(trailed))
        image.compare(expected, starlight)
        if number in _BACKGROUND_ROUNDS:
            variance = image.fit_local_backgrounds(stars, starlight, is_fixed=self._is_fixed)
            self._background_variance = variance
        captured = scene.ravel()[found.pixel] - expected.ravel()[found.pixel]
        rejects = number >= _FIRST_REJECTING_ROUND
        residuals, weights = image.in_stamps(found.pixel, captured, starlight if rejects else None)

        equations = NormalEquations(found, weights, self._prior)
        to_start = self._listed.as_parameters() - stars.as_parameters()
        move = equations.solve(residuals, to_start[:, : len(self._prior)])
        self._stars = self._moved(stars, move)
        return _Round(trailed, stars, starlight, found, residuals, weights, equations, move)

    def _moved(self, stars: Stars, move: Floats) -> Stars:
        flux = stars.flux + move[:, 0]
        if self._is_fixed:
            return replace(stars, flux=flux)
        dx, dy = move[:, 1:].clip(-_LARGEST_MOVE, _LARGEST_MOVE).T
        # The central pixel must stay on the image.
        height, width = self._chip.before.shape
        x = (stars.x + dx).clip(-0.49, width - 0.51)
        y = (stars.y + dy).clip(-0.49, height - 0.51)
        return Stars(flux, x, y)

    def without_stars(self, last: _Round) -> Floats:
        """Return the image of `ChipResult`."""
        image = self._image.without_stars(last.starlight)
        explained = last.residuals - last.left_over()
        is_on_image = last.responses.pixel >= 0
        np.subtract.at(image.ravel(), last.responses.pixel[is_on_image], explained[is_on_image])
        return image

    def columns(self, last: _Round) -> dict[str, Array]:
        """Return the results, with NaN for a star that has no usable pixel in its core."""
        stars = self._stars
        errors = last.equations.errors()
        is_clear = stars.flux > errors[:, 0]
        lost = np.where(is_clear, last.responses.lost, np.nan)
        # The background was fitted beside a star without a trail, which stands out more.
        kept_share = 1 - np.where(is_clear, lost, 0.5 * last.responses.lost).clip(0, 0.7)
        background_error = np.sqrt(self._background_variance) / kept_share
        psf_misfit = np.sqrt(max(self._psf.misfit**2 - _MISFIT_OF_CORRECTION**2, 0))
        psf_error = _FLUX_ERROR_PER_MISFIT * psf_misfit * stars.flux * self._psf.is_checked
        flux_error = np.sqrt(errors[:, 0] ** 2 + background_error**2 + psf_error**2)
        unknown = np.full(len(stars), np.nan)
        background = self._image.background[stars.row, stars.column]
        kept_flux = last.stars.flux * kept_share
        shapes = shape_columns(self._image, self._psf, last.stars, last.starlight, kept_flux)
        shapes["sharpness_err"] *= self._clutter
        shapes["_clutter"] = self._clutter
        values = {
            "x_fit": stars.x,
            "y_fit": stars.y,
            "flux_fit": stars.flux,
            "x_err": unknown if self._is_fixed else errors[:, 1],
            "y_err": unknown if self._is_fixed else errors[:, 2],
            "flux_err": flux_error,
            "local_bkg": background - self._chip.frame.background,
            "reduced_chi2": last.reduced_chi_squared(),
            "lost_fraction": lost,
            "flux_systematic_err": self._systematic_error(last, background),
            "flux_bkg_err": background_error,
            **shapes,
        }
        flags = self._flags(last, errors)
        flags |= shape_flags(shapes, stars.flux / flux_error, self._psf.misfit)
        flags[flags & UNMEASURED > 0] &= ~SHAPE_FLAGS
        measured = {name: np.where(flags & UNMEASURED, np.nan, v) for name, v in values.items()}
        return measured | {"flags": flags}

    def _flags(self, last: _Round, errors: Floats) -> Indices:
        is_used = last.weights > 0
        is_core = self._stamp.is_within(1).ravel()
        core_pixel = last.responses.pixel[:, is_core]
        is_saturated = self._chip.is_saturated.ravel()[core_pixel] & (core_pixel >= 0)
        is_settled = np.abs(last.move[:, 1:]) < _NEGLIGIBLE_MOVE + errors[:, 1:] / 2

        flags = np.zeros(len(self._stars), int)
        flags[~is_used[:, self._stamp.is_within(2).ravel()].all(axis=1)] |= MASKED
        flags[self._stars.flux <= 0] |= NOT_POSITIVE
        flags[~is_settled.all(axis=1)] |= NOT_CONVERGED
        flags[~is_used[:, is_core].any(axis=1)] |= UNMEASURED
        flags[is_saturated.any(axis=1)] |= SATURATED
        flags[self._is_bad_fit(last)] |= BAD_FIT
        return flags

    def _is_bad_fit(self, last: _Round) -> Mask:
        is_box = self._stamp.is_within(self._stamp.half).ravel()
        pixel = last.responses.pixel[:, is_box]
        weights = last.weights[:, is_box]
        tolerance = max(_LEAST_TOLERANCE, _TOLERANCE_PER_MISFIT * self._psf.misfit)
        imperfect = tolerance * last.starlight.ravel()[pixel]
        squares = (last.left_over()[:, is_box] * weights) ** 2 / (1 + (imperfect * weights) ** 2)
        degrees_of_freedom = (np.count_nonzero(weights, axis=1) - last.move.shape[1]).clip(1)
        is_off = squares.sum(axis=1) > chi2.isf(_BAD_FIT_CHANCE, degrees_of_freedom)

        shares = last.responses.slopes[:, is_box, 0] ** 2
        is_covered = (weights == 0) & (pixel >= 0) & ~self._image.is_masked.ravel()[pixel]
        covered = (shares * is_covered).sum(axis=1)
        is_off |= self._psf.misfit > _USELESS_MISFIT
        return is_off | (covered > _LARGEST_COVERED_SHARE * shares.sum(axis=1))

    def _systematic_error(self, last: _Round, sky: Floats) -> Floats:
        """Return the error of each flux that comes from how well the traps are known."""
        chip = self._chip
        fraction = _trap_uncertainty(chip, sky, self._stars.flux)
        if not np.isfinite(fraction).any():
            return fraction
        added_traps = chip.settings.changed(strength=_STRENGTH_STEP * chip.settings.strength)
        more_trailed = read_out_scene(chip.frame, added_traps, last.trailed)
        change = (more_trailed - last.trailed) / chip.charge_map.response
        change = change - self._image.sky_in(change)
        in_stamps = change.ravel()[last.responses.pixel]
        flux_change = last.equations.solve(in_stamps, np.zeros_like(last.move))[:, 0]
        owed_to_traps = np.abs(flux_change / _STRENGTH_STEP)
        return fraction * owed_to_traps


def _trap_uncertainty(chip: Chip, sky: Floats, flux: Floats) -> Floats:
    """Return the fraction by which each star's loss may be wrong, with any measured strength's."""
    settings = chip.settings
    of_model = loss_uncertainty(settings.model, chip.frame.date or 0, sky, flux)
    if not (settings.strength_error and settings.strength):
        return of_model
    return np.hypot(of_model, settings.strength_error / settings.strength)
