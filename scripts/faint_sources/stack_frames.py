"""Eight dithered FLTs of one faint field, and their untrailed twins with the same noise."""

import numpy as np
from astropy import units as u
from astropy.modeling.models import Sersic2D
from astropy.table import QTable
from scipy.signal import fftconvolve

from acscte.simulation import simulate_exposure

from .sources import DATA, psf_named

PSF_FILE = DATA / "psf/PSFSTD_ACSWFC_F606W.fits"
CHIP_ROWS, GAP = 2048, 50
FIELD_ROWS = 2 * CHIP_ROWS + GAP
# Clear of the chips' edges, and with some serial transfer.
FIRST_COLUMN = 768
DATE, SECONDS = "2025-07-01", 500
# The dark adds 1 e- to most pixels, and 5 e- on average.
SKY = 25
PIXEL_NOISE = np.sqrt(SKY + 1 + 4.3**2)
# Whole pixels move the warm pixels, and the fractions sample the PSF evenly.
DITHERS = [
    (0, 0),
    (5.5, 1.5),
    (2.5, 7),
    (-3, 4.5),
    (-5.75, -1.75),
    (-1.25, -6.25),
    (3.75, -3.75),
    (7.25, 5.75),
]
# Electrons, and signal-to-noise ratios under a matched filter, in one exposure.
STARS = {f"star {flux} e-": flux for flux in (100, 250, 1000)}
GALAXIES = {f"galaxy S/N {ratio}": ratio for ratio in (5, 10, 30)}
CELL_WIDTH, CELL_HEIGHT = 28, 36
MARGIN = 24


def transfers_at(y):
    """Return the transfers of a row of the field. The registers are at its bottom and top."""
    return np.minimum(y + 1, FIELD_ROWS - y)


def is_inside(x, y, columns):
    """Say whether every exposure has these places of the field well inside a chip."""
    transfers = transfers_at(y)
    in_rows = (transfers > MARGIN) & (transfers < CHIP_ROWS - MARGIN)
    return in_rows & (x > MARGIN) & (x < columns - MARGIN)


def _places(columns, random):
    """Return rows of sources. Each row is moved sideways, so few sources share a column."""
    x, y = np.meshgrid(np.arange(0.0, columns, CELL_WIDTH), np.arange(0.0, FIELD_ROWS, CELL_HEIGHT))
    x += random.uniform(0, CELL_WIDTH, (len(x), 1)) + random.uniform(-1, 1, x.shape)
    y += random.uniform(-3, 3, y.shape)
    inside = is_inside(x, y, columns)
    return x[inside], y[inside]


def _galaxy_flux(ratio, radius, ellipticity, psf):
    y, x = np.mgrid[-24:25, -24:25]
    disk = Sersic2D(1, radius, 1, ellip=ellipticity)(x, y)
    light = fftconvolve(disk / disk.sum(), psf)
    return ratio * PIXEL_NOISE / np.sqrt(np.sum(light**2))


def faint_field(columns, seed):
    """Return a field for `simulate_exposure`, with each source's ``group``."""
    random = np.random.default_rng(seed)
    x, y = _places(columns, random)
    groups = random.permutation(np.resize([*STARS, *GALAXIES], len(x)))
    is_galaxy = np.isin(groups, list(GALAXIES))
    radii = is_galaxy * random.uniform(1.3, 4, len(x))
    ellipticities = is_galaxy * random.uniform(0, 0.4, len(x))
    psf = psf_named("real")(*np.mgrid[-12.0:13, -12.0:13][::-1])
    fluxes = [
        STARS.get(group) or _galaxy_flux(GALAXIES[group], radius, ellipticity, psf)
        for group, radius, ellipticity in zip(groups, radii, ellipticities, strict=True)
    ]
    return QTable(
        {
            "group": groups,
            "kind": np.where(is_galaxy, "galaxy", "star"),
            "x": x,
            "y": y,
            "rate": fluxes * u.electron / (SECONDS * u.s),
            "radius": radii,
            "ellipticity": ellipticities,
            "angle": is_galaxy * random.uniform(0, 180, len(x)) * u.deg,
        }
    )


def write_missing_frames(field, columns, seed, folder):
    """Fill the folders ``trailed`` and ``twin``. The traps draw none of the noise's numbers."""
    for name, strength in (("trailed", 1), ("twin", 0)):
        (folder / name).mkdir(parents=True, exist_ok=True)
        for number, offset in enumerate(DITHERS):
            path = folder / name / f"dither{number}_flt.fits"
            if path.exists():
                continue
            simulated = simulate_exposure(
                field,
                pipeline=True,
                columns=columns,
                first_column=FIRST_COLUMN,
                date=DATE,
                exposure_time=SECONDS,
                sky=SKY,
                offset=offset,
                psf=PSF_FILE,
                strength=strength,
                seed=seed * len(DITHERS) + number,
                detector_seed=seed,
                threads=1,
            )
            simulated.write_references(folder / "references")
            simulated.exposure.write(path)
