"""A user's template or model of the light under the stars, put on a chip and scaled to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TypeAlias

import numpy as np
from astropy.io import fits
from astropy.modeling import Model
from astropy.nddata import CCDData, NDData
from astropy.stats import mad_std
from astropy.wcs import WCS
from scipy.ndimage import gaussian_filter, map_coordinates, shift

from .._core.cards import card_text, lenient
from .._core.errors import AcscteError, explain, warn
from .._core.types import Array, FilePath, Floats, Mask
from ..detector import chip_number
from ..io import Exposure, one_path
from ..observation import Chip, Footprint, Observation
from ..psf import RADIUS, STEPS, PsfMap
from ..sources import grown

OneHost: TypeAlias = NDData | Array | Model
#: An image with or without a WCS, or a model in the chip's pixels; or one for each chip.
Host: TypeAlias = FilePath | Exposure | OneHost | Mapping[int, OneHost]
# The WCS is evaluated at every so many pixels.
_GRID_STEP = 16
# The scale is fitted to the structure between these two sigmas, in pixels,
_FINE_SIGMA = 1.0
_COARSE_SIGMA = 10.0
# where the template has this many times its own noise.
_TEMPLATE_SIGMA = 5.0
# A pixel is left out if it is off by so many sigma plus this fraction.
_OUTLIER_SIGMA = 4.0
_TOLERANCE = 0.1
_ROUNDS = 8
# In pixels, for each round.
_LARGEST_MOVE = 1.0
# A template is used if it explains this share of the structure in its place.
_LEAST_EXPLAINED = 0.5


@dataclass(frozen=True)
class Template:
    """One image or model. It is placed by its WCS, or else lies on the chip's own pixels."""

    light: Floats | Model
    wcs: WCS | None = None
    #: None if it does not say.
    chip: int | None = None


def read_templates(host: Host, exposure_count: int) -> list[Template]:
    """Return the parts of whatever a user gave as ``host``."""
    if isinstance(host, str | PathLike):
        templates = _of_file(host)
    elif isinstance(host, Exposure | Mapping):
        chips = host.chips if isinstance(host, Exposure) else host
        templates = [_of_object(each, number) for number, each in chips.items()]
    else:
        templates = [_of_object(host, None)]
    if exposure_count > 1 and any(each.wcs is None for each in templates):
        raise AcscteError(
            "The host has no sky coordinates, so it fits the pixels of one exposure only. Give an "
            "image with a WCS, or fit each exposure by itself."
        )
    return templates


def _celestial(wcs: object) -> WCS | None:
    return wcs if isinstance(wcs, WCS) and wcs.has_celestial and wcs.naxis == 2 else None


def _of_object(host: object, chip: int | None) -> Template:
    if isinstance(host, Model) and host.n_inputs == 2:
        return Template(host, chip=chip)
    is_data = isinstance(host, NDData)
    pixels = host.data if isinstance(host, NDData) else getattr(host, "value", host)
    if not (isinstance(pixels, np.ndarray) and pixels.ndim == 2 and pixels.dtype.kind in "fiu"):
        raise AcscteError(
            "host must be a FITS file, an image, or a model of astropy in x and y; or a mapping "
            "of chips to images or models."
        )
    image = np.array(pixels, np.float32)
    if getattr(host, "mask", None) is not None:
        image[np.broadcast_to(host.mask, image.shape)] = np.nan
    if isinstance(host, CCDData):
        chip = chip or chip_number(host.meta, 0) or None
    return Template(image, _celestial(host.wcs) if is_data else None, chip)


def _of_file(name: FilePath) -> list[Template]:
    path = one_path(name)
    try:
        with lenient(), fits.open(path, memmap=False) as hdus:
            images = [hdu for hdu in hdus if hdu.is_image and len(hdu.shape) == 2]
            science = [hdu for hdu in images if hdu.name == "SCI"] or images[:1]
            if card_text(hdus[0].header, "PCTECORR") == "PERFORM":
                warn(f"The host {path.name} still has its trails. Correct it first.")
            templates = [
                Template(
                    np.array(hdu.data, np.float32),
                    _celestial(WCS(hdu.header, hdus)),
                    chip_number(hdu.header, 0) or None,
                )
                for hdu in science
            ]
    except (OSError, ValueError, TypeError, KeyError, EOFError) as error:
        reason = explain(error) if isinstance(error, OSError) else str(error)
        raise AcscteError(f"The host {path} cannot be read. {reason} Give a FITS image.") from None
    if not templates:
        raise AcscteError(f"The host {path} holds no image. Give a FITS image.")
    return templates


def host_images(
    templates: list[Template],
    observation: Observation,
    psfs: dict[int, PsfMap],
    targets: dict[int, Floats],
) -> dict[int, Floats]:
    """Return the host's electrons on each chip that it covers.

    The pixels of the ``targets``, which are rows of x and y, do not decide its scale.
    """
    images = {}
    is_covered = False
    for number, chip in observation.chips.items():
        placed = _placed(templates, chip, psfs[number], len(observation.chips))
        if not np.isfinite(placed).any():
            continue
        is_covered = True
        is_target = np.zeros(placed.shape, bool)
        columns, rows = np.rint(targets.get(number, np.zeros((0, 2)))).astype(int).T
        is_target[rows, columns] = True
        scaled = _scaled(placed, chip, grown(is_target, psfs[number].half_box + 1))
        if scaled is not None:
            images[number] = scaled
    if templates and not is_covered:
        raise AcscteError(f"The host does not overlap {observation.name}. Check its WCS.")
    if templates and not images:
        raise AcscteError(
            f"The host does not look like {observation.name} where it lies. Check that it is of "
            "this field, and that it is placed within two pixels; or leave it out."
        )
    return images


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
        resampled[is_inside] = map_coordinates(_filled(image), places, order=3, mode="nearest")
    return resampled


def _filled(image: Floats) -> Floats:
    """Fill small gaps from the pixels around them, and large ones with 0."""
    is_known = np.isfinite(image)
    if is_known.all():
        return image
    sums = gaussian_filter(np.nan_to_num(image), 1.0)
    weights = gaussian_filter(is_known.astype(np.float32), 1.0)
    return np.where(is_known, image, sums / weights.clip(0.05))


def _structure(image: Floats, is_used: Mask) -> Floats:
    weight = is_used.astype(np.float32)
    fine, coarse = (
        gaussian_filter(image * weight, sigma) / gaussian_filter(weight, sigma).clip(1e-3)
        for sigma in (_FINE_SIGMA, _COARSE_SIGMA)
    )
    return fine - coarse


def _scaled(placed: Floats, chip: Chip, is_target: Mask) -> Floats | None:
    """Fit the template's scale and a small shift. Return it in electrons, or None if it is unlike."""
    is_covered = np.isfinite(placed)
    rows, columns = (np.flatnonzero(is_covered.any(axis=axis)) for axis in (1, 0))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    start = _filled(placed[box])
    if min(start.shape) < 2:
        return None
    pixels = np.nan_to_num(chip.after[box], posinf=0, neginf=0)
    is_usable = (is_covered & chip.is_read & ~chip.is_bad & ~is_target)[box]
    noise = np.sqrt(chip.variance(np.full(placed.shape, chip.sky, np.float32))[box])
    # The first round only has to leave out the cosmic rays, by their sharpness.
    is_used = is_usable & (pixels - gaussian_filter(pixels, 1.0) < 3 * _OUTLIER_SIGMA * noise)
    template = start
    offset = np.zeros(2)
    for _ in range(_ROUNDS):
        own, seen = _structure(template, is_used), _structure(pixels, is_used)
        least = max(
            _TEMPLATE_SIGMA * mad_std(np.diff(own)), 0.01 * np.abs(own[is_used]).max(initial=0)
        )
        is_fitted = is_used & (np.abs(own) > least)
        if is_fitted.sum() < 10:
            return None
        slopes = [_structure(each, is_used)[is_fitted] for each in np.gradient(template)]
        design = np.column_stack([own[is_fitted], *slopes]).astype(float)
        scale, *moves = np.linalg.lstsq(design, seen[is_fitted], rcond=None)[0]
        if scale <= 0:
            return None
        move = (-np.array(moves) / scale).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
        offset += move
        template = shift(start, offset, order=3, mode="nearest")
        left = pixels - scale * template
        left -= gaussian_filter(left * is_used, _COARSE_SIGMA) / gaussian_filter(
            is_used * 1.0, _COARSE_SIGMA
        ).clip(1e-3)
        light = np.abs(scale * template)
        allowed = _OUTLIER_SIGMA * np.sqrt(noise**2 + light) + _TOLERANCE * light
        was_used, is_used = is_used, is_usable & ~grown(left > allowed, 1)
        if np.abs(move).max() < 0.02 and np.mean(was_used != is_used) < 1e-3:
            break
    unexplained = seen[is_fitted] - scale * own[is_fitted]
    # The smoothing takes the noise down to about a quarter.
    excess = np.mean(unexplained**2) - np.mean(noise[is_fitted] ** 2) / (4 * np.pi * _FINE_SIGMA**2)
    if excess > (1 - _LEAST_EXPLAINED) * np.mean((scale * own[is_fitted]) ** 2):
        return None
    image = np.zeros(placed.shape, np.float32)
    image[box] = scale * template
    return image
