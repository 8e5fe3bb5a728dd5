"""PSF photometry of the central 5 x 5 pixels, with photutils (section 4.3)."""

import warnings

import numpy as np
from astropy.modeling import Model
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from photutils.psf import PSFPhotometry

from .._core.types import Floats, Indices
from ..observation import WHEN, Chip, Observation
from ..photometry import fit_chip
from ..psf import PsfMap, library_origin
from ..sources import MASKED, SHAPE_FLAGS, is_usable, local_sky, stamps

_BOX = 5
_FARTHEST_MOVE = 2.0


class GaussNewton:
    """A fitter that gives photutils' fluxes in a quarter of the time (benchmarks/libraries.py)."""

    fit_info: dict[str, object] = {}  # noqa: RUF012 - photutils reads it.

    def __call__(self, model: Model, x: Indices, y: Indices, data: Floats, **_: object) -> Model:
        step = 0.01
        start = place = np.array([model.x_0.value, model.y_0.value])
        for _round in range(12):
            moved_x = np.r_[x, x - step, x]
            moved_y = np.r_[y, y, y - step]
            shape, right, up = model.evaluate(moved_x, moved_y, 1.0, *place).reshape(3, -1)
            design = np.array([shape, (right - shape) / step, (up - shape) / step])
            flux, *moments = np.linalg.solve(design @ design.T + 1e-12 * np.eye(3), design @ data)
            move = np.clip(np.divide(moments, max(flux, 1e-3)), -0.5, 0.5)
            place = np.clip(place + move, start - _FARTHEST_MOVE, start + _FARTHEST_MOVE)
            if np.abs(move).max() < 3e-3:
                break
        model.flux, model.x_0, model.y_0 = flux, *place
        return model


def measure_stars(observation: Observation, stars: Table, models: dict[int, Model]) -> Table:
    """Return each star's ``flux``, ``x`` and ``y`` before and after, and its geometry.

    The values are NaN where it cannot be measured.
    """
    names = [f"{name}_{when}" for when in WHEN for name in ("flux", "x", "y")]
    names += ["transfers", "serial_transfers", "y_away", "x_away"]
    table = Table({name: np.full(len(stars), np.nan) for name in names})
    table["chip"] = stars["chip"]
    for number, chip in observation.chips.items():
        x, y = np.asarray(stars["x"], float), np.asarray(stars["y"], float)
        rows = np.flatnonzero((stars["chip"] == number) & is_usable(chip, x, y))
        if not len(rows) or number not in models:
            continue
        for name, values in chip.geometry(x[rows], y[rows]).items():
            table[name][rows] = values
        for when in WHEN:
            if when == "after" and observation.fits_forward:
                psf = PsfMap.of(models[number], chip.before.shape, chip.origin())
                fit = fit_chip(chip, x[rows], y[rows], psf, is_fixed=False).columns
                is_good = fit["flags"] & ~(MASKED | SHAPE_FLAGS) == 0
                found = {n: np.where(is_good, fit[f"{n}_fit"], np.nan) for n in ("flux", "x", "y")}
            else:
                found = _fitted(chip, getattr(chip, when), x[rows], y[rows], models[number])
            for name, values in found.items():
                table[f"{name}_{when}"][rows] = values
    return table


def _fitted(chip: Chip, image: Floats, x: Floats, y: Floats, model: Model) -> dict[str, Floats]:
    sky = local_sky(image, x, y)
    flux = np.maximum(stamps(image, x, y, _BOX // 2).sum(axis=(1, 2)) - _BOX**2 * sky, 1)
    # A library is laid out in the chip's coordinates.
    left, bottom = library_origin(model, chip.origin())
    padded = np.pad(np.nan_to_num(image), ((bottom, 0), (left, 0)))
    start = Table({"x": x + left, "y": y + bottom, "flux": flux, "local_bkg": sky})
    # photutils copies the model for each star. Once it is evaluated, the copies share its spline.
    model.evaluate(np.zeros(1), np.zeros(1), 1.0, 0.0, 0.0)
    with warnings.catch_warnings(action="ignore", category=AstropyUserWarning):
        fit = PSFPhotometry(model, _BOX, fitter=GaussNewton())(padded, init_params=start)
    places = {"x": fit["x_fit"] - left, "y": fit["y_fit"] - bottom}
    is_found = (fit["flux_fit"] > 0) & (
        np.maximum(abs(places["x"] - x), abs(places["y"] - y)) < 0.99 * _FARTHEST_MOVE
    )
    return {
        name: np.where(is_found, values, np.nan)
        for name, values in {"flux": fit["flux_fit"], **places}.items()
    }
