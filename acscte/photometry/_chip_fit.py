"""The fit of all the stars on one chip.

Each round reads out a model of the whole chip: its sky, the listed stars, and whatever else the
corrected image shows. So shielding, blends and serial trails need no treatment of their own.
"""

from dataclasses import dataclass, replace

import numpy as np
from astropy.modeling import Model

from .._core.progress import tracked
from .._core.types import Array, Floats, Indices
from ..models import loss_uncertainty
from ..observation import Chip
from ..psf import PsfTable, library_origin
from ..sources import MASKED, NOT_CONVERGED, NOT_POSITIVE, SATURATED, UNMEASURED, stamps
from ._chip_image import ChipImage
from ._forward import read_out_scene
from ._joint import NormalEquations
from ._responses import IS_BOX, IS_CORE, Responses, responses
from ._star_estimates import StarEstimates

_ROUNDS_WITH_FIXED_POSITIONS = 4
_ROUNDS_WITH_FREE_POSITIONS = 6
# Counted from 0: the rounds that look for other sources,
_SEARCHING_ROUNDS = (0, 2)
# and the first in which the model is good enough to tell which pixels are outliers.
_FIRST_REJECTING_ROUND = 2
# The last round averages over this many pairs of draws of the shot noise. The others only have to
# get close, and take one.
_LAST_NOISE_PAIRS = 3
# In electrons: so wide that it only keeps the equations solvable.
_FLUX_PRIOR = 1e7
# In pixels: how far a star is expected from its listed place,
_POSITION_PRIOR = 1.0
# how far it may move in one round,
_LARGEST_MOVE = 0.5
# and a last move that is too small to matter, however small the error.
_NEGLIGIBLE_MOVE = 0.01
# The fraction of the traps that is taken away, to see what the fluxes owe to them.
_STRENGTH_STEP = 0.2


def fit_chip(
    chip: Chip, x: Floats, y: Floats, model: Model, *, is_fixed: bool, task: str | None = None
) -> dict[str, Array]:
    """Return the columns of `fit_stars` for stars that lie on an amplifier's pixels."""
    fit = _ChipFit(chip, x, y, model, is_fixed=is_fixed)
    rounds = _ROUNDS_WITH_FIXED_POSITIONS if is_fixed else _ROUNDS_WITH_FREE_POSITIONS
    for number in tracked(range(rounds), task, unit="round"):
        last = fit.run_round(
            searches=number in _SEARCHING_ROUNDS,
            rejects_outliers=number >= _FIRST_REJECTING_ROUND,
            noise_pairs=_LAST_NOISE_PAIRS if number == rounds - 1 else 1,
        )
    return fit.columns(last)


@dataclass(frozen=True)
class _Round:
    """What one round found. That of the last gives the errors and the flags."""

    #: The model of the whole chip before its readout, and after one without noise.
    charge: Floats
    trailed: Floats
    responses: Responses
    #: For each star and each pixel of its stamp. A weight is an inverse error, or 0.
    residuals: Floats
    weights: Floats
    equations: NormalEquations
    #: For each star, the change of its flux, and of x and y if those are fitted.
    move: Floats

    def reduced_chi_squared(self) -> Floats:
        """Return that of each star's stamp after the move."""
        explained = np.einsum("spk,sk->sp", self.responses.slopes, self.move)
        left_over = (self.residuals - explained) * self.weights
        degrees_of_freedom = np.count_nonzero(self.weights > 0, axis=1) - self.move.shape[1]
        with np.errstate(divide="ignore", invalid="ignore"):
            return (left_over**2).sum(axis=1) / degrees_of_freedom


class _ChipFit:
    """The stars of one chip, which each round moves closer to its pixels."""

    def __init__(self, chip: Chip, x: Floats, y: Floats, model: Model, *, is_fixed: bool) -> None:
        self._chip = chip
        self._is_fixed = is_fixed
        left, bottom = library_origin(model, chip.origin())
        self._psf = PsfTable(model, x + left, y + bottom)
        self._image = ChipImage(chip)
        self._start = StarEstimates(self._first_flux(x, y), x.astype(float), y.astype(float))
        self._stars = self._start
        widths = [_FLUX_PRIOR] if is_fixed else [_FLUX_PRIOR, _POSITION_PRIOR, _POSITION_PRIOR]
        self._prior = 1 / np.array(widths)

    def _first_flux(self, x: Floats, y: Floats) -> Floats:
        """Return a rough flux from the corrected image, which no lone warm pixel sways."""
        near = np.arange(-1, 2)
        dx = (np.rint(x) - x)[:, None] + near
        dy = (np.rint(y) - y)[:, None] + near
        psf = self._psf.at(np.arange(len(x)), dx, dy).clip(1e-6)
        cores = np.nan_to_num(stamps(self._image.corrected - self._image.sky, x, y, 1))
        return np.median(cores / psf, axis=(1, 2)).astype(float)

    def run_round(self, *, searches: bool, rejects_outliers: bool, noise_pairs: int) -> _Round:
        """Read out the model, compare it with the pixels, and move the stars."""
        chip = self._chip
        image = self._image
        # A negative flux is linearised at zero. The fit may still make it negative, so the mean of
        # many faint stars is unbiased.
        stars = replace(self._stars, flux=self._stars.flux.clip(0))

        starlight = np.zeros_like(image.sky)
        self._psf.add_to(starlight, stars.x, stars.y, stars.flux)
        if searches:
            image.find_other_sources(starlight, stars)
        scene = image.scene(starlight)
        charge = image.charge_map.on_chip(scene)

        found = responses(
            chip,
            charge,
            image.charge_map,
            self._psf,
            stars,
            is_fixed=self._is_fixed,
            noise_pairs=noise_pairs,
        )
        trailed = read_out_scene(chip.frame, chip.settings, charge)
        expected = image.charge_map.as_calibrated(found.with_noise_effect(trailed))
        residuals, weights = image.compare(
            scene, expected, starlight, found.pixel, rejects_outliers=rejects_outliers
        )

        equations = NormalEquations(found, weights, self._prior)
        to_start = self._start.as_parameters() - stars.as_parameters()
        move = equations.solve(residuals, to_start[:, : len(self._prior)])
        self._stars = self._moved(stars, move)
        return _Round(charge, trailed, found, residuals, weights, equations, move)

    def _moved(self, stars: StarEstimates, move: Floats) -> StarEstimates:
        flux = stars.flux + move[:, 0]
        if self._is_fixed:
            return replace(stars, flux=flux)
        dx, dy = move[:, 1:].clip(-_LARGEST_MOVE, _LARGEST_MOVE).T
        # The central pixel must stay on the image.
        height, width = self._image.sky.shape
        x = (stars.x + dx).clip(-0.49, width - 0.51)
        y = (stars.y + dy).clip(-0.49, height - 0.51)
        return StarEstimates(flux, x, y)

    def columns(self, last: _Round) -> dict[str, Array]:
        """Return the results, with NaN for a star that has no usable pixel in its core."""
        stars = self._stars
        errors = last.equations.errors()
        flux_error = errors[:, 0]
        unknown = np.full(len(stars), np.nan)
        sky = self._image.sky[stars.row, stars.column]
        values = {
            "x_fit": stars.x,
            "y_fit": stars.y,
            "flux_fit": stars.flux,
            "x_err": unknown if self._is_fixed else errors[:, 1],
            "y_err": unknown if self._is_fixed else errors[:, 2],
            "flux_err": flux_error,
            "local_bkg": sky - self._chip.frame.background,
            "reduced_chi2": last.reduced_chi_squared(),
            "lost_fraction": np.where(stars.flux > flux_error, last.responses.lost, np.nan),
            "flux_systematic_err": self._systematic_error(last, sky),
        }
        flags = self._flags(last, errors)
        measured = {name: np.where(flags & UNMEASURED, np.nan, v) for name, v in values.items()}
        return measured | {"flags": flags}

    def _flags(self, last: _Round, errors: Floats) -> Indices:
        is_used = last.weights > 0
        core_pixel = last.responses.pixel[:, IS_CORE.ravel()]
        is_saturated = self._chip.is_saturated.ravel()[core_pixel] & (core_pixel >= 0)
        is_settled = np.abs(last.move[:, 1:]) < _NEGLIGIBLE_MOVE + errors[:, 1:] / 2

        flags = np.zeros(len(self._stars), int)
        flags[~is_used[:, IS_BOX.ravel()].all(axis=1)] |= MASKED
        flags[self._stars.flux <= 0] |= NOT_POSITIVE
        flags[~is_settled.all(axis=1)] |= NOT_CONVERGED
        flags[~is_used[:, IS_CORE.ravel()].any(axis=1)] |= UNMEASURED
        flags[is_saturated.any(axis=1)] |= SATURATED
        return flags

    def _systematic_error(self, last: _Round, sky: Floats) -> Floats:
        """Return the error of each flux that comes from how well the traps are known."""
        chip = self._chip
        fraction = _trap_uncertainty(chip, sky, self._stars.flux)
        if not np.isfinite(fraction).any():
            return fraction
        weaker = chip.settings.changed(strength=(1 - _STRENGTH_STEP) * chip.settings.strength)
        less_trailed = read_out_scene(chip.frame, weaker, last.charge)
        change = (less_trailed - last.trailed) / self._image.charge_map.response
        change = change - self._image.sky_in(change)
        in_stamps = change.ravel()[last.responses.pixel]
        flux_change = last.equations.solve(in_stamps, np.zeros_like(last.move))[:, 0]
        owed_to_traps = np.abs(flux_change) / _STRENGTH_STEP
        return fraction * owed_to_traps


def _trap_uncertainty(chip: Chip, sky: Floats, flux: Floats) -> Floats:
    """Return the fraction by which each star's loss may be wrong, with any measured strength's."""
    settings = chip.settings
    of_model = loss_uncertainty(settings.model, chip.frame.date or 0, sky, flux)
    if not (settings.strength_error and settings.strength):
        return of_model
    return np.hypot(of_model, settings.strength_error / settings.strength)
