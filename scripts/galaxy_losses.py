"""Hold the predicted losses of galaxies against stacks from the independent simulator.

python scripts/galaxy_losses.py [MITIGATION ...]

The galaxies are drawn and measured here, with none of the code that predict_losses uses for that.
"""

import sys
from typing import NamedTuple

import numpy as np
from astropy.modeling.models import Sersic2D
from astropy.nddata import CCDData
from photutils.psf import CircularGaussianPRF
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares

from acscte import Readout, correct_cte
from acscte.photometry import predict_losses
from acscte.simulation import simulate_readout

CHANGES = ("loss", "shift", "serial_shift", "size_change", "e1_change", "e2_change")
PSF_SIGMA = 0.8
READ_NOISE = 4
# The galaxies stand in one row across an amplifier's columns, with blank rows on both sides.
COLUMNS = 2000
BLANK_ROWS = 100
FRAMES = 24


class Case(NamedTuple):
    """A galaxy, the pixels on each side of it that are drawn, and how it is observed."""

    galaxy: Sersic2D
    reach: int
    flux: float
    sky: float = 20
    date: str = "2025-01-01"
    transfers: int = 1800
    model: str = "wfc"


DISK = Sersic2D(r_eff=2, n=1)
CASES = {
    "disk": Case(DISK, 16, flux=600),
    "disk on a high sky": Case(DISK, 16, flux=1200, sky=100),
    "disk on a low sky": Case(DISK, 16, flux=1000, sky=5, date="2012-01-01", transfers=1000),
    "elliptical": Case(Sersic2D(r_eff=2, n=4, ellip=0.3, theta=2), 30, flux=3000),
    "tilted disk": Case(Sersic2D(r_eff=5, ellip=0.6, theta=0.8), 28, flux=3000, transfers=400),
    "disk on UVIS": Case(DISK, 16, flux=600, date="2021-01-01", model="uvis"),
}


def drawn(galaxy, reach):
    """Return a galaxy of flux 1 behind the PSF, by brute force."""
    steps = 20
    size = 2 * reach + 1
    along = (np.arange(size * steps) + 0.5) / steps - size / 2
    fine = gaussian_filter(galaxy(along, along[:, None]), PSF_SIGMA * steps, mode="constant")
    pixels = fine.reshape(size, steps, size, steps).sum(axis=(1, 3))
    return pixels / pixels.sum()


def changes(true, seen):
    """Return `CHANGES` from one image to another, with the weight from a fit of a Gaussian."""
    y, x = np.indices(true.shape) - len(true) // 2

    def gaussian(height, xx, xy, yy):
        return height * np.exp(-(xx * x**2 + 2 * xy * x * y + yy * y**2) / 2)

    fit = least_squares(lambda p: (gaussian(*p) - true / true.max()).ravel(), [1, 0.3, 0, 0.3])
    weight = gaussian(*fit.x)

    def measured(image):
        light = weight * image
        x_0, y_0 = (np.average(each, weights=light) for each in (x, y))
        dx, dy = x - x_0, y - y_0
        xx, xy, yy = (np.average(each, weights=light) for each in (dx * dx, dx * dy, dy * dy))
        shape = [(xx + yy) ** 0.5, (xx - yy) / (xx + yy), 2 * xy / (xx + yy)]
        return np.array([light.sum(), y_0, x_0, *shape])

    before = measured(true)
    after = measured(seen)
    result = 2 * (after - before)
    result[0] = -2.5 * np.log10(after[0] / before[0])
    result[3] /= before[3]
    return result


def simulated(case, mitigations, frames):
    """Return `CHANGES` of a stack for each mitigation. None stands for no correction."""
    light = case.flux * drawn(case.galaxy, case.reach)
    size = len(light)
    across = COLUMNS // size
    scene = case.sky + np.pad(np.tile(light, across), ((BLANK_ROWS, BLANK_ROWS // 2), (0, 0)))
    offset = case.transfers - BLANK_ROWS - case.reach - 1
    readout = Readout(parallel_offset=offset, read_noise=READ_NOISE, name="A")
    where = {"readout": readout, "date": case.date, "model": case.model}
    random = np.random.default_rng(1)
    errors = np.zeros((len(mitigations), *scene.shape))
    for seed in range(frames):
        charge = random.poisson(scene).astype("f4")
        ccd = CCDData(charge, unit="electron")
        read = simulate_readout(ccd, seed=seed, detector_seed=seed, **where).data
        noise = random.normal(0, READ_NOISE, scene.shape)
        twin = charge + noise
        for error, mitigation in zip(errors, mitigations, strict=True):
            image = CCDData(read + noise, unit="electron")
            if mitigation:
                options = {"noise_mitigation": mitigation, "readout_cosmic_rays": "none"}
                image = correct_cte(image, **options, **where)
            error += (image.data - twin) / frames
    results = []
    for error in errors:
        row = error[BLANK_ROWS : BLANK_ROWS + size]
        stack = row.reshape(size, across, size).mean(axis=1)
        of_sky = error[BLANK_ROWS // 2 : BLANK_ROWS].mean()
        results.append(changes(light, light + stack - of_sky))
    return np.array(results)


def predicted(case, mitigation):
    """Return `CHANGES` from predict_losses, in the middle of the columns."""
    (row,) = predict_losses(
        case.flux,
        sky=case.sky,
        date=case.date,
        transfers=case.transfers,
        serial_transfers=COLUMNS / 2,
        source=case.galaxy,
        psf=CircularGaussianPRF(fwhm=PSF_SIGMA * 2.3548),
        noise_mitigation=mitigation,
        model=case.model,
        read_noise=READ_NOISE,
    )[CHANGES].as_array()
    return np.array(row.tolist())


def main(mitigations):
    """Print each predicted change, and in brackets the simulated one."""
    print(f"{'':32}", *(f"{name:>16}" for name in CHANGES))
    for name, case in CASES.items():
        stacks = simulated(case, mitigations, FRAMES)
        for mitigation, stack in zip(mitigations, stacks, strict=True):
            pairs = zip(predicted(case, mitigation), stack, strict=True)
            cells = (f"{ours:+8.3f} ({theirs:+.3f})" for ours, theirs in pairs)
            print(f"{name:20}{mitigation or 'uncorrected':12}", *cells)


if __name__ == "__main__":
    main([None, *(sys.argv[1:] or ("adaptive", "none"))])
