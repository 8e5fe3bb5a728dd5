"""The one way in for a user's source: a model, a function or an image, before any PSF."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import Model
from astropy.nddata import NDData
from numpy.typing import ArrayLike

from .._core.errors import AcscteError
from .._core.types import Floats

Profile: TypeAlias = Callable[[Floats, Floats], ArrayLike]
#: A model or a function of x and y in pixels, or an image.
Source: TypeAlias = Profile | Model | NDData | ArrayLike

#: The light is gathered in so many cells along each side of a pixel.
CELLS = 4
# Pixels on each side of a profile's centre in which its light is counted,
_SEARCHED = 256
# and in which it can be drawn.
_LARGEST_REACH = 112
# The share of the light that is drawn if there is room, and that must be.
_WANTED_LIGHT = 0.99
_LEAST_LIGHT = 0.9
# Rounding and interpolation may leave this share of the light below zero.
_NEGATIVE_SHARE = 1e-4
# A sample with more than this share of the light is split in four, up to so many times.
_HEAVY_SHARE = 1e-4
_MOST_SPLITS = 12
# The names of a centre in astropy's models. A compound model adds the number of the part.
_CENTRE_X = re.compile(r"x(_0|_mean)(_\d+)?")


def source_light(source: Source) -> Floats:
    """Return the share of a source's light in each cell of a square around its centroid."""
    if isinstance(source, Model):
        _check_model(source)
        return _of_profile(partial(_in_pixels, source), _stated_centres(source))
    if callable(source):
        return _of_profile(source, [])
    return _of_image(_checked_image(source))


def _check_model(model: Model) -> None:
    if (model.n_inputs, model.n_outputs) != (2, 1):
        raise AcscteError(
            f"The source has {model.n_inputs} input(s) and {model.n_outputs} output(s). Give a "
            "model of the brightness at x and y, such as Sersic2D."
        )
    has_lists = model.standard_broadcasting and len(model.parameters) > len(model.param_names)
    if len(model) > 1 or has_lists:
        raise AcscteError("The source is a set of models. Give one model at a time.")


def _in_pixels(model: Model, x: Floats, y: Floats) -> Floats:
    """Evaluate a model whose lengths are plain numbers, or have the unit of pixels."""
    for unit in (1, u.pix):
        with suppress(u.UnitsError, u.UnitTypeError):
            return np.asarray(model(x * unit, y * unit))
    raise AcscteError(
        "The source cannot be drawn in pixels, because of its units. Give its size and its centre "
        "as plain numbers of pixels."
    )


def _stated_centres(model: Model) -> list[Floats]:
    """Return the (x, y) of each part of a model that has a centre."""
    names = model.param_names
    pairs = [(name, f"y{name[1:]}") for name in names if _CENTRE_X.fullmatch(name)]
    return [
        np.hstack([getattr(model, x).value, getattr(model, y).value])
        for x, y in pairs
        if y in names
    ]


def _of_profile(profile: Profile, centres: list[Floats]) -> Floats:
    start = centres[0] if centres else np.zeros(2)
    if any(np.abs(each - start).max() > _SEARCHED for each in centres):
        raise AcscteError(
            f"The parts of the source are over {_SEARCHED} pixels apart. Give them the same "
            "centre, or predict each by itself."
        )
    _require_pointwise(profile, start)
    survey = _integrated(profile, start, _SEARCHED, 1)
    _require_peak_inside(survey, start)
    row, column = _centroid(survey)
    centre = start + np.array([column, row]) - _SEARCHED
    if (centre != start).any():
        # Count the light as far on one side of the centroid as on the other.
        survey = _integrated(profile, centre, _SEARCHED, 1)
    distance = _distance(survey.shape, _SEARCHED, _SEARCHED)
    reach = _reach(survey, distance)
    # The cells at the edge lie half outside the square, so stop one short of them.
    light = _integrated(profile, centre, reach * CELLS + CELLS // 2 - 1, 1 / CELLS)
    return light / (light.sum() + survey[distance > reach].sum())


def _values(profile: Profile, x: Floats, y: Floats) -> Floats:
    """Return a profile's brightness at some points."""
    try:
        with np.errstate(all="ignore"):
            # A function may change its arguments, as in "x -= 3".
            values = np.ma.filled(profile(x.copy(), y.copy()), np.nan)
        values = np.asarray(values).astype(float, casting="same_kind")
    except AcscteError:
        raise
    except Exception as error:
        raise AcscteError(
            f"The source cannot be drawn ({type(error).__name__}: {error}). It must take two "
            "arrays, x and y in pixels, and return a real number for each point."
        ) from error
    if values.shape != x.shape:
        raise AcscteError(
            f"The source returns the shape {values.shape} for x and y of the shape {x.shape}. It "
            "must return one number for each point."
        )
    _require_finite(values)
    return values


def _require_pointwise(profile: Profile, centre: Floats) -> None:
    """Raise if the value at a point depends on the other points, which are on no regular grid."""
    steps = np.geomspace(0.1, 30, 9)
    x = centre[0] + steps
    y = centre[1] + steps / 3
    among_all = _values(profile, x, y)[1::2]
    among_few = _values(profile, x[1::2], y[1::2])
    if not np.allclose(among_all, among_few, rtol=1e-4, atol=0):
        raise AcscteError(
            "The source's value at a point depends on the other points that are asked for. Do not "
            "normalise or convolve it: flux and psf do that."
        )


def _integrated(profile: Profile, centre: Floats, reach: int, side: float) -> Floats:
    """Return the light in cells of this side, ``reach`` of them each way from the centre's.

    Samples are split where the light is, so a cusp is followed down to a tiny part of a pixel.
    """
    size = 2 * reach + 1
    rows, columns = np.indices((size, size)).reshape(2, -1)
    cell = np.arange(size**2)
    x = centre[0] + (columns - reach) * side
    y = centre[1] + (rows - reach) * side
    gather = partial(np.bincount, minlength=size**2)
    light = np.zeros(size**2)
    for splits_left in reversed(range(_MOST_SPLITS)):
        side = side / 2
        x = (x[:, None] + side / 2 * np.array([-1, 1, -1, 1])).ravel()
        y = (y[:, None] + side / 2 * np.array([-1, -1, 1, 1])).ravel()
        cell = cell.repeat(4)
        samples = _values(profile, x, y) * side**2
        total = np.abs(light).sum() + np.abs(samples).sum()
        is_heavy = (samples > _HEAVY_SHARE * total) & (splits_left > 0)
        light += gather(cell[~is_heavy], samples[~is_heavy])
        if not is_heavy.any():
            break
        x, y, cell = x[is_heavy], y[is_heavy], cell[is_heavy]
    return _without_negatives(light.reshape(size, size))


def _require_peak_inside(survey: Floats, centre: Floats) -> None:
    if not survey.any() or survey[1:-1, 1:-1].max() < survey.max():
        raise AcscteError(
            f"The source has no peak of light within {_SEARCHED} pixels of x = {centre[0]:g}, "
            f"y = {centre[1]:g}. Centre it there, and check its amplitude and its size."
        )


def _checked_image(source: object) -> Floats:
    pixels = source.data if isinstance(source, NDData) else source
    try:
        image = np.asarray(pixels)
    except ValueError:
        image = np.zeros(0)
    if image.ndim != 2 or image.dtype.kind not in "fiub":
        raise AcscteError(
            "source must be a model of astropy such as Sersic2D, a function of x and y, or an "
            "image with two axes. Give one source at a time."
        )
    if np.any(getattr(source, "mask", False)):
        raise AcscteError("The source has masked pixels. Fill them, with 0 where it has no light.")
    _require_finite(image)
    if not image.any():
        raise AcscteError("The source has no light. Give an image with pixels above zero.")
    image = image.astype(float)
    return _without_negatives(image / np.abs(image).max())


def _of_image(image: Floats) -> Floats:
    row, column = _centroid(image)
    reach = _reach(image, _distance(image.shape, row, column))
    size = 2 * reach + 1
    square = np.pad(image, reach)[row : row + size, column : column + size]
    # Each pixel is a point, since the PSF already spreads a point over the pixels.
    light = np.zeros((2 * reach * CELLS + 1,) * 2)
    light[::CELLS, ::CELLS] = square / image.sum()
    return light


def _require_finite(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise AcscteError(
            "The source is NaN or infinite in places. Check its parameters, or set it to 0 there."
        )


def _without_negatives(light: Floats) -> Floats:
    positive = light.clip(min=0)
    if -light.clip(max=0).sum() > _NEGATIVE_SHARE * positive.sum():
        raise AcscteError(
            "The source is negative in places, and light cannot be. Give a source without noise, "
            "or clip it at 0."
        )
    return positive


def _centroid(image: Floats) -> tuple[int, int]:
    """Return the row and the column of the pixel that holds the centroid."""
    row = np.average(np.arange(image.shape[0]), weights=image.sum(axis=1))
    column = np.average(np.arange(image.shape[1]), weights=image.sum(axis=0))
    return round(row), round(column)


def _distance(shape: tuple[int, ...], row: int, column: int) -> Floats:
    """Return how far each pixel is from one of them, along x or y, whichever is farther."""
    rows, columns = np.indices(shape, sparse=True)
    return np.maximum(np.abs(rows - row), np.abs(columns - column))


def _reach(image: Floats, distance: Floats) -> int:
    """Return the pixels on each side of the centre that are to be drawn."""
    within = np.bincount(distance.ravel(), image.ravel()).cumsum() / image.sum()
    reach = min(int(np.searchsorted(within, _WANTED_LIGHT)), _LARGEST_REACH)
    if within[reach] < _LEAST_LIGHT:
        raise AcscteError(
            f"The source is too large: only {within[reach]:.0%} of its light is within "
            f"{_LARGEST_REACH} pixels of its centre, and {_LEAST_LIGHT:.0%} must be. Make it "
            "smaller, and leave any background out of it."
        )
    return reach
