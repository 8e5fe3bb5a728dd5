"""Stars and galaxies in cells, and the measurements of each."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from photutils.psf import CircularGaussianPRF, GriddedPSFModel, MoffatPSF
from scipy.signal import fftconvolve

CELL = (48, 24)
CENTRE = (14, 12)
DATA = Path(os.environ.get("ACSCTE_TEST_DATA", "../shared/data"))


class Source(NamedTuple):
    light: np.ndarray
    #: The sum of a small error times each of these is the change of one quantity.
    meters: np.ndarray


def psf_named(name):
    """Return a function of x and y from a star's centre. No weight was fitted on any of these."""
    if name == "real":
        path = DATA / "psf/PSFSTD_ACSWFC_F606W.fits"
        model = GriddedPSFModel.read(path, format="stdpsf", detector_id=2)
        return lambda x, y: model.evaluate(x + 3000, y + 1700, 1, 3000, 1700).clip(0)
    return {"gaussian": CircularGaussianPRF(fwhm=1.9), "moffat": MoffatPSF(alpha=2, beta=2.5)}[name]


def _offsets(random):
    y, x = np.indices(CELL) - np.reshape(CENTRE + random.uniform(-0.5, 0.5, 2), (2, 1, 1))
    return x, y


def star(psf, flux, random):
    """Return a star; it is measured by a PSF fit, in an aperture of 3 pixels, and in position."""
    x, y = _offsets(random)
    light = flux * psf(x, y)
    slope = flux * (psf(x, y - 0.05) - psf(x, y + 0.05)) / 0.1
    inside = np.hypot(x, y) < 3
    meters = [light / np.sum(light**2), inside / light[inside].sum(), slope / np.sum(slope**2)]
    return Source(light, np.array(meters))


def galaxy(psf, radius, signal, random):
    """Return an exponential disk, with Gaussian-weighted meters of its flux, size and e1.

    ``signal`` is its signal-to-noise ratio times the noise of a pixel.
    """
    x, y = _offsets(random)
    turned = (x + 1j * y) * np.exp(1j * random.uniform(0, np.pi))
    ratio = random.uniform(0.6, 1)
    distance = np.sqrt(turned.real**2 * ratio + turned.imag**2 / ratio)
    rows, columns = np.mgrid[-8:9, -8:9].astype(float)
    light = fftconvolve(np.exp(-1.678 * distance / radius), psf(columns, rows), "same").clip(0)
    light *= signal / np.sqrt(np.sum(light**2))
    squared = x * x + y * y
    window = np.exp(-squared / 2 / (0.9**2 + (0.75 * radius) ** 2))
    flux = window / np.sum(window * light)
    moment = window / np.sum(window * light * squared)
    # A matched window halves the change of the second moments.
    return Source(light, np.array([flux, moment * squared - flux, 2 * moment * (x * x - y * y)]))
