"""A template or model of the light under the stars, put on an exposure's chips."""

import numpy as np
from astropy.modeling import Model
from scipy.ndimage import map_coordinates

from .._core.errors import AcscteError, warn
from .._core.masks import grown
from .._core.types import Floats
from ..observation import Chip, Footprint, Observation
from ..psf import RADIUS, STEPS, PsfMap
from ._template_fit import filled, scaled_to_chip
from ._templates import Template

# The WCS is evaluated at every so many pixels.
_GRID_STEP = 16


def host_images(
    templates: list[Template],
    observation: Observation,
    psfs: dict[int, PsfMap],
    targets: dict[int, Floats],
) -> dict[int, Floats]:
    """Return the host's electrons on each chip that it covers.

    The pixels of the ``targets``, which are rows of x and y, do not decide its scale.
    """
    if not templates:
        return {}
    images = {}
    unused = []
    for number, chip in observation.chips.items():
        placed = _placed(templates, chip, psfs[number], len(observation.chips))
        if not np.isfinite(placed).any():
            continue
        is_target = np.zeros(placed.shape, bool)
        columns, rows = np.rint(targets.get(number, np.zeros((0, 2)))).astype(int).T
        is_target[rows, columns] = True
        scaled = scaled_to_chip(placed, chip, grown(is_target, psfs[number].half_box + 1))
        if scaled is not None:
            images[number] = scaled
        elif np.isfinite(placed[is_target]).any():
            raise AcscteError(_unlike(observation.name, number))
        else:
            unused.append(number)
    if not (images or unused):
        raise AcscteError(f"The host does not overlap {observation.name}. Check its WCS.")
    if unused and not images:
        raise AcscteError(_unlike(observation.name, unused[0]))
    if unused and not targets:
        warn(f"The host is left out on one chip. {_unlike(observation.name, unused[0])}")
    return images


def _unlike(name: str, chip: int) -> str:
    return (
        f"The host does not look like chip {chip} of {name}. Its cosmic rays must be removed, "
        "flagged in its DQ or set to NaN. Check too that it is of this field, and that it is "
        "placed within two pixels; or leave it out."
    )


def _placed(templates: list[Template], chip: Chip, psf: PsfMap, chip_count: int) -> Floats:
    """Return the templates on the chip's pixels, without their sky; NaN where there is none."""
    shape = chip.before.shape
    placed = np.full(shape, np.nan, np.float32)
    for template in templates:
        if template.wcs and chip.footprint.wcs:
            image = _resampled(template, chip.footprint)
        elif template.chip is None and chip_count > 1:
            raise AcscteError(
                "The host does not say which chip it is on. Give it a WCS or the card CCDCHIP, or "
                "pass a mapping of chips to hosts."
            )
        elif template.chip not in (None, chip.number):
            continue
        elif isinstance(template.light, Model):
            image = _drawn(template.light, shape, psf)
        elif template.light.shape == shape:
            image = _without_sky(template.light)
        else:
            raise AcscteError(
                f"The host has the shape {template.light.shape}, and the image {shape}. Make them "
                "alike, or give both a WCS."
            )
        placed = np.where(np.isfinite(placed), placed, image)
    return placed


def _without_sky(image: Floats) -> Floats:
    """Subtract the level at the image's edge, so that the host ends there without a step."""
    is_known = np.isfinite(image)
    if not is_known.any():
        raise AcscteError("The host has no finite pixels. Check the image.")
    is_edge = is_known & grown(np.pad(~is_known, 1, constant_values=True), 2)[1:-1, 1:-1]
    return np.where(is_known, image - np.median(image[is_edge]), np.nan)


def _drawn(model: Model, shape: tuple[int, ...], psf: PsfMap) -> Floats:
    from scipy.signal import fftconvolve

    y, x = np.indices(shape, float)
    light = model(x, y)
    light = np.nan_to_num(np.asarray(getattr(light, "value", light), float), posinf=0, neginf=0)
    kernel = psf.grids.mean(axis=0)[STEPS:-STEPS:STEPS, STEPS:-STEPS:STEPS]
    padded = np.pad(light, RADIUS, mode="edge")
    return fftconvolve(padded, kernel / kernel.sum(), "valid").astype(np.float32)


def _resampled(template: Template, footprint: Footprint) -> Floats:
    image = _without_sky(np.asarray(template.light))
    height, width = footprint.shape
    y, x = np.mgrid[: height + _GRID_STEP : _GRID_STEP, : width + _GRID_STEP : _GRID_STEP]
    world = footprint.to_sky(np.column_stack([x.ravel(), y.ravel()]).astype(float))
    on_template = Footprint(image.shape, template.wcs).from_sky(world)
    in_grid = np.indices(footprint.shape, np.float32) / np.float32(_GRID_STEP)
    column, row = (
        map_coordinates(each.reshape(x.shape), in_grid, order=1) for each in on_template.T
    )
    is_inside = (row >= 0) & (row <= len(image) - 1) & (column >= 0) & (column <= len(image.T) - 1)
    places = row[is_inside], column[is_inside]
    resampled = np.full(footprint.shape, np.nan, np.float32)
    if is_inside.any():
        resampled[is_inside] = map_coordinates(filled(image), places, order=3, mode="nearest")
    return resampled
