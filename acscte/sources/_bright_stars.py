"""Finding bright stars without a PSF: they are the smooth sources that share the least width."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._core.masks import pixels_of
from .._core.threads import thread_map
from .._core.types import Floats, Indices, Mask
from ..engine import pixel_noise, sky_of
from ..observation import Chip, Observation
from ..psf import PsfMap, round_psf
from ._stamps import stamps
from ._star_image import Stars

# A peak is looked at if it is this many sigma high.
_PEAK_SIGMA = 15
# The geometric mean of the pixels on both sides of a star's peak is over this share of it, along a
# row or column and along a diagonal. That holds from a FWHM of 1.2 pixels on.
_BLUNTNESS = {(0, 1): 0.14, (1, 0): 0.14, (1, 1): 0.025, (1, -1): 0.025}
_RADIUS = 8
_NEAR_RADIUS = 3
_MOST_PEAKS = 1500
_ROUNDS = 12
# Under a weight with a smaller sigma, a width would depend on the place within the pixel.
_NARROWEST_WEIGHT = 1.0
# The short axis of a star is at least this share of the long one.
_ROUNDNESS = 0.55
# Stars' widths agree within this factor, even where the PSF varies over the chip.
_SAME_WIDTH = 1.1
# The narrowest group counts if it has this share of the sources in the largest.
_LEAST_GROUP = 0.3
# How many times as wide as the built-in PSF that of Hubble's CCDs can be, and that of any other.
_HUBBLE_WIDENING = (0.65, 1.35)
_ANY_WIDENING = (0.6, 4.5)
_WIDEST_OVER_EXPECTED = 1.45
# Blurred stars may be so many times wider still. Unlike galaxies, they are all alike: their group
# has so many sources, and so many times those that are narrower or a little wider.
_BLURRED_OVER_WIDEST = 1.6
_FEWEST_BLURRED = 10
_BLURRED_OVER_OTHERS = 3


class BrightStars(NamedTuple):
    """The stars of each chip that a PSF can be fitted to, the brightest first."""

    by_chip: dict[int, Stars]
    #: How many times as wide as the built-in PSF they are; 1 if there are none.
    widening: float
    #: Whether they are wider than stars were expected to be.
    is_blurred: bool
    #: They and all narrower sources, which hold the real stars if they are compact galaxies.
    with_narrower: dict[int, Stars]


def bright_stars(observation: Observation, expected: PsfMap | None = None) -> BrightStars:
    """Return the bright sources that are neither cosmic rays nor galaxies.

    Any that are far wider than an ``expected`` PSF count as galaxies, unless they are all alike.
    """
    chips = observation.chips
    found = thread_map(_smooth_sources, list(chips.values()), observation.first.settings.threads)
    sources = dict(zip(chips, found, strict=True))
    is_hubbles = observation.psf_radius is not None
    limits = _HUBBLE_WIDENING if is_hubbles else _ANY_WIDENING
    if expected:
        widest = _WIDEST_OVER_EXPECTED * expected.fwhm / PsfMap.round((1, 1)).fwhm
        limits = (limits[0], float(np.clip(widest, 1, limits[1])))
    narrowest, widest = map(_width_of_round_psf, limits)
    most_blurred = min(_BLURRED_OVER_WIDEST * max(limits[1], _HUBBLE_WIDENING[1]), _ANY_WIDENING[1])
    widths = np.concatenate([width for _, width in sources.values()])
    widths = widths[widths > narrowest]
    usual = _lone_group(widths, _width_of_round_psf(most_blurred))
    if usual is None:
        if not (widths < widest).any():
            none = dict.fromkeys(sources, Stars.at([], []))
            return BrightStars(none, 1.0, is_blurred=False, with_narrower=none)
        usual = _narrowest_group(widths[widths < widest])
    by_chip = {n: stars[_is_alike(width, usual)] for n, (stars, width) in sources.items()}
    widening = brentq(lambda w: _width_of_round_psf(w) - usual, limits[0], most_blurred)
    narrow = {n: stars[width < _SAME_WIDTH * usual] for n, (stars, width) in sources.items()}
    return BrightStars(by_chip, widening, is_blurred=usual > widest, with_narrower=narrow)


def _lone_group(widths: Floats, widest: float) -> float | None:
    """Return the width of the narrowest group, if it stands out as only stars do."""
    if not (widths < widest).any():
        return None
    usual = _narrowest_group(widths[widths < widest])
    is_alike = _is_alike(widths, usual)
    others = np.count_nonzero(~is_alike & (widths < _SAME_WIDTH**3 * usual))
    return usual if is_alike.sum() >= max(_FEWEST_BLURRED, _BLURRED_OVER_OTHERS * others) else None


def _is_alike(widths: Floats, usual: Floats | float) -> Mask:
    return np.abs(np.log(widths / usual)) < np.log(_SAME_WIDTH)


def _narrowest_group(widths: Floats) -> float:
    widths = np.sort(widths)
    first, end = np.searchsorted(widths, [widths / _SAME_WIDTH, widths * _SAME_WIDTH])
    counts = end - first
    usual = widths[np.argmax(counts >= _LEAST_GROUP * counts.max())]
    for _ in range(_ROUNDS):
        usual = np.mean(widths[_is_alike(widths, usual)])
    return float(usual)


def _width_of_round_psf(widening: float) -> float:
    # A star is seldom in the middle of its pixel.
    pixels = round_psf(np.arange(-_RADIUS, _RADIUS + 1) - 0.25, widening)
    return float(_moments(pixels[None]).width[0])


def _smooth_sources(chip: Chip) -> tuple[Stars, Floats]:
    """Return the round sources whose peaks are not sharp, and their widths."""
    image = filled = chip.after
    is_known = chip.is_read & np.isfinite(image)
    if not is_known.all():
        image = np.where(is_known, image, np.float32(np.nan))
        filled = np.where(is_known, image, np.float32(chip.sky - chip.frame.background))
    noise = max(pixel_noise(image), 1)
    y, x = _above_sky(filled, _PEAK_SIGMA * noise)
    is_peak = np.nan_to_num(stamps(image, x, y, 1)).reshape(len(x), 9).argmax(axis=1) == 4
    x, y = x[is_peak], y[is_peak]
    peak = image[y, x] - _ring_median(filled, x, y, _RADIUS)
    # A ray on a galaxy is sharp only against the light right beside it.
    core = stamps(image, x, y, 1) - _ring_median(filled, x, y, _NEAR_RADIUS)[:, None, None]
    is_smooth = (peak > _PEAK_SIGMA * noise) & (core[:, 1, 1] > _PEAK_SIGMA / 2 * noise)
    for (dy, dx), share in _BLUNTNESS.items():
        sides = core[:, 1 + dy, 1 + dx].clip(0) * core[:, 1 - dy, 1 - dx].clip(0)
        is_smooth &= np.sqrt(sides) > share * core[:, 1, 1]
    is_smooth &= (stamps(chip.is_bad, x, y, 1) == 0).all(axis=(1, 2))
    chosen = np.flatnonzero(is_smooth)
    chosen = chosen[np.argsort(-peak[chosen])][:_MOST_PEAKS]
    x, y = x[chosen], y[chosen]
    pixels = stamps(image, x, y, _RADIUS) - _ring_median(filled, x, y, _RADIUS)[:, None, None]
    found = _moments(np.nan_to_num(pixels))
    is_round = (found.roundness > _ROUNDNESS) & (np.hypot(found.dx, found.dy) < 1.2)
    is_round &= np.isfinite(pixels[:, 4:-4, 4:-4]).all(axis=(1, 2))
    return Stars(peak[chosen], x + found.dx, y + found.dy)[is_round], found.width[is_round]


def _above_sky(image: Floats, electrons: float) -> tuple[Indices, Indices]:
    """Return the rows and the columns of the pixels that are higher by so much."""
    sky = sky_of(image, threads=1)
    return pixels_of(np.subtract(image, sky, out=sky) > electrons)


def _ring_median(image: Floats, x: Indices, y: Indices, radius: int) -> Floats:
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    rows = y[:, None] + np.rint(radius * np.sin(angles)).astype(int)
    columns = x[:, None] + np.rint(radius * np.cos(angles)).astype(int)
    ring = image[rows.clip(0, image.shape[0] - 1), columns.clip(0, image.shape[1] - 1)]
    return np.median(ring, axis=1)


class _Moments(NamedTuple):
    dx: Floats
    dy: Floats
    #: The sigma of the Gaussian that fits best; a little more for one under a pixel.
    width: Floats
    roundness: Floats


def _moments(pixels: Floats) -> _Moments:
    """Return the moments under a round Gaussian weight that adapts to each source."""
    offsets = np.arange(-_RADIUS, _RADIUS + 1)
    dx = np.zeros(len(pixels))
    dy = np.zeros(len(pixels))
    width = np.full(len(pixels), 1.2)
    with np.errstate(all="ignore"):  # Noise can make moments negative.
        for _ in range(_ROUNDS):
            u = offsets - dx[:, None, None]
            v = offsets[:, None] - dy[:, None, None]
            spread = 2 * width.clip(_NARROWEST_WEIGHT)[:, None, None] ** 2
            weighted = pixels * np.exp(-(u**2) / spread) * np.exp(-(v**2) / spread)
            weighted /= weighted.sum(axis=(1, 2), keepdims=True)
            xx, yy, xy = ((weighted * each).sum(axis=(1, 2)) for each in (u**2, v**2, u * v))
            dx = dx + (weighted * u).sum(axis=(1, 2))
            dy = dy + (weighted * v).sum(axis=(1, 2))
            # A matched weight halves the variance.
            width = np.sqrt(xx + yy).clip(0.5, _RADIUS / 2)
        elongation = np.hypot(xx - yy, 2 * xy) / (xx + yy)
        # The weight hides about half of it.
        roundness = np.sqrt((1 - 2 * elongation).clip(0) / (1 + 2 * elongation))
    return _Moments(dx, dy, width, roundness)
