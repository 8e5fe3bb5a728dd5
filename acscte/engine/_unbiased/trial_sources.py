"""The sources on which the weights are fitted, and the measurements that must come out right."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load when they are used, which spares other corrections a second.

from ..._core.types import Floats

#: The rows and columns that one source has to itself.
CELL = (48, 24)
_COUNT = 144
# A bright source changes the gates for a long way behind it, so it gets a taller cell.
_TALL_CELL = (3 * CELL[0], CELL[1])
_TALL_CENTRE = (30, 12)
_TALL_COUNT = 18
_TALL_LENIENCY = 2
_CENTRE = (14, 12)
_SEED = 2010
# The shares and widths of the Gaussians of a PSF like that of Hubble's CCDs.
_PSF = ((0.58, 0.62), (0.28, 1.35), (0.14, 3.5))
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# Columns and rows from a source at which it must leave nothing that a neighbour would pick up.
_SURROUNDINGS = (
    *((0, rows) for rows in (-9, 7, 12, 18, 26)),
    *((columns, rows) for columns in (-4, 4) for rows in (-2, 3, 10)),
)
# A measurement may be off by this part of the flux, and by this part of its noise,
_OF_FLUX = 0.005
_OF_NOISE = 0.15
# times these. The higher a factor, the less the fit cares.
_LENIENCY = {"star": 0.9, "galaxy": 1, "spectrum": 4, "warm pixel": 8}
_SHAPE_LENIENCY = {"star": 1.8, "galaxy": 0.6}
_UNDETECTED_LENIENCY = 2
_SKEW_LENIENCY = 3
_SURROUNDINGS_LENIENCY = 3.5
_DETECTED = 5
_FAINT_STARS = (4, 9)


class TrialSource(NamedTuple):
    """One source in its cell, in units of the sky's noise."""

    light: Floats
    #: Each measurement is the sum of the pixels times one of these. The first is the flux.
    meters: Floats
    #: By how much each may be wrong.
    tolerances: Floats
    is_faint_star: bool


@cache
def faint_sources() -> list[TrialSource]:
    """Return stars, galaxies, spectra and warm pixels, most of them faint."""
    random = np.random.default_rng(_SEED)
    kinds = ("star",) * 5 + ("galaxy",) * 5 + ("spectrum", "warm pixel")
    sources = [_source(kinds[n % len(kinds)], n * _GOLDEN_RATIO % 1, random) for n in range(_COUNT)]
    # Neighbours in the list share a sky, and no kind may always get the same one.
    return [sources[n] for n in random.permutation(_COUNT)]


@cache
def bright_sources() -> list[TrialSource]:
    """Return bright stars, hot pixels and ridges, which must leave no ghost in their columns."""
    y, x = np.indices(_TALL_CELL) - np.reshape(_TALL_CENTRE, (2, 1, 1))
    windows = np.array(
        [
            np.exp(-((np.abs(x) - columns) ** 2 / 8 + (y - rows) ** 2 / 32))
            for columns in (0, 6)
            for rows in range(-16, 110, 8)
        ],
        np.float32,
    )
    noise = np.sqrt(np.sum(windows**2, axis=(1, 2)))
    sources = []
    for n in range(_TALL_COUNT):
        rank = n * _GOLDEN_RATIO % 1
        star = _star(x, y, 1 + rank / 2) * 2000 * 30**rank
        hot_pixel = (np.hypot(x, y) == 0) * 100 * 50**rank
        ridge = np.exp(-(y**2) / 2 / (4 + 5 * rank) ** 2 - (x / 10) ** 8) * 40**rank
        light = (star, hot_pixel, star, ridge, ridge)[n % 5]
        flux = np.sum(windows * light, axis=(1, 2))
        tolerances = _TALL_LENIENCY * np.hypot(_OF_FLUX * flux, _OF_NOISE * noise)
        sources.append(TrialSource(light, windows, tolerances, is_faint_star=False))
    return sources


def _source(kind: str, rank: float, random: np.random.Generator) -> TrialSource:
    """Return a source of a kind, from the faintest at a ``rank`` of 0 to the brightest at 1."""
    y, x = np.indices(CELL) - np.reshape(_CENTRE + random.uniform(-0.5, 0.5, 2), (2, 1, 1))
    width = random.uniform(0.85, 1.2)
    size = 1.0
    if kind == "star":
        light = _star(x, y, width)
        signal_to_noise = 3 * 100 ** (rank**1.6)
    elif kind == "galaxy":
        radius = 7 ** random.random()
        rows, columns = np.mgrid[-8:9, -8:9]
        psf = _star(columns, rows, width)
        light = scipy.signal.fftconvolve(_galaxy(x, y, radius, random), psf, "same").clip(0)
        size = np.hypot(1, 0.7 * radius)
        signal_to_noise = 6 * 30 ** (rank**1.4)
    elif kind == "spectrum":
        x = x / 5
        light = _star(0 * x, y, width) * np.exp(-((x / 2) ** 8))
        signal_to_noise = 6 * 30**rank
    else:
        light = 1.0 * ((abs(x) < 0.5) & (abs(y) < 0.5))
        signal_to_noise = 5 * 60**rank
    light *= signal_to_noise / np.sqrt(np.sum(light**2))
    meters, tolerances = _measurements(light, x, y, size, _SHAPE_LENIENCY.get(kind, 1))
    tolerances *= _LENIENCY[kind]
    if signal_to_noise < _DETECTED:
        tolerances *= _UNDETECTED_LENIENCY
    is_faint = _FAINT_STARS[0] < signal_to_noise < _FAINT_STARS[1]
    return TrialSource(light, meters, tolerances, kind == "star" and is_faint)


def _star(x: Floats, y: Floats, width: float) -> Floats:
    def in_pixel(offset: Floats, sigma: float) -> Floats:
        return scipy.special.ndtr((offset + 0.5) / sigma / width) - scipy.special.ndtr(
            (offset - 0.5) / sigma / width
        )

    return np.sum([share * in_pixel(x, sigma) * in_pixel(y, sigma) for share, sigma in _PSF], 0)


def _galaxy(x: Floats, y: Floats, radius: float, random: np.random.Generator) -> Floats:
    """Return a Sersic profile with this half-light radius."""
    axis_ratio = random.uniform(0.45, 1)
    angle = random.uniform(0, np.pi)
    index = random.choice([1, 1, 2.5])
    along = x * np.cos(angle) + y * np.sin(angle)
    across = y * np.cos(angle) - x * np.sin(angle)
    distance = np.sqrt(along**2 * axis_ratio + across**2 / axis_ratio + 0.1) / radius
    return np.exp(-(2 * index - 1 / 3) * distance ** (1 / index))


def _measurements(
    light: Floats, x: Floats, y: Floats, size: float, shape_leniency: float
) -> tuple[Floats, Floats]:
    """Return Gaussian-weighted moments at two scales, and fluxes around the source."""
    meters = []
    tolerances = []

    def add(window: Floats, factor: Floats | float = 1.0, leniency: float = 1.0) -> None:
        meters.append(window * factor)
        noise = np.sqrt(np.sum(meters[-1] ** 2))
        tolerances.append(leniency * np.hypot(_OF_FLUX * np.sum(window * light), _OF_NOISE * noise))

    for scale in (0.8 * size, 1.8 * size):
        u = x / scale
        v = y / scale
        window = np.exp(-(u * u + v * v) / 2)
        add(window)
        add(window, v)
        add(window, u * u - v * v, shape_leniency)
        add(window, u * u + v * v - 1, shape_leniency)
        add(window, (v**3 - 1.5 * v) / 2, _SKEW_LENIENCY)
    for columns, rows in _SURROUNDINGS:
        window = np.exp(-((x - columns) ** 2 / 4 + (y - rows) ** 2 / 9) / 2)
        add(window, 1, _SURROUNDINGS_LENIENCY)
    return np.array(meters, np.float32), np.array(tolerances)
