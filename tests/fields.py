"""Untidy fields for photometry, and a way to compare a table of stars with their truth."""

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.table import Table, vstack
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from acscte import Readout
from acscte.simulation import make_field, simulate_exposure, simulate_readout
from acscte.simulation._defects import cosmic_ray_hits

ROWS = 4146
SECONDS = 500
SKY = 40
#: With fractions of a pixel, as in a pattern of four.
DITHERS = ((0, 0), (5.5, 11.2), (-7.2, 4.5), (3.3, -9.6))
#: How the small images of `read_out` are read.
FAR = {
    "readout": Readout(parallel_offset=1500, read_noise=4),
    "date": "2025-01-01",
    "serial": False,
}
KINDS = ("sparse", "cluster", "nebula")


def stars_of(count, columns, seed, electrons=(150, 60000)):
    rates = tuple(np.divide(electrons, SECONDS))
    return make_field(columns=columns, stars=count, galaxies=0, rates=rates, seed=seed)


def galaxies_of(count, columns, seed):
    galaxies = make_field(columns=columns, stars=0, galaxies=count, seed=seed + 1000)
    electrons = 500 / np.random.default_rng(seed).uniform(0.01, 1, count)
    galaxies["rate"] = electrons / SECONDS * u.electron / u.s
    return galaxies


def nebula(columns, seed):
    """Return filaments of 30 to 600 e- on all scales down to a few pixels."""
    shape = (ROWS + 64, columns + 64)
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    spectrum = np.exp(-2 * (np.pi * frequency) ** 2) / np.hypot(frequency, 1 / 300) ** 1.6
    noise = np.random.default_rng(seed).standard_normal(shape)
    clouds = np.fft.irfft2(np.fft.rfft2(noise) * spectrum, shape)
    rates = 130 * np.exp(0.75 * clouds / clouds.std()) / SECONDS
    return lambda x, y: map_coordinates(rates, [y + 32, x + 32], order=1, mode="nearest")


def scene(kind, columns, seed=0):
    """Return the arguments of `simulate_exposure` for one kind of field."""
    area = columns * ROWS
    if kind == "sparse":
        both = [stars_of(area // 4000, columns, seed), galaxies_of(area // 8000, columns, seed)]
        return {"field": vstack(both)}
    if kind == "nebula":
        return {
            "field": stars_of(area // 2000, columns, seed),
            "diffuse_light": nebula(columns, seed),
        }
    # A star in 500 pixels on the whole, and one in 130 at the centre, far from the register.
    field = stars_of(area // 500, columns, seed)
    members = len(field) * 2 // 3
    field["y"][:members] = np.random.default_rng(seed).normal(1700, 320, members)
    return {"field": field}


def hosts(radius, columns, electrons=500, distance=1.0, seed=0):
    """Return a scene of stars beside discs, whose light at their half-light radius is the sky's."""
    random = np.random.default_rng(seed)
    step = 10 * radius
    y, x = np.mgrid[step // 2 : ROWS : step, step // 2 : columns - step // 4 : step]
    # On a lattice, the stars of one chip would match those of the other.
    y = y + random.uniform(-radius, radius, y.shape)
    x = x + random.uniform(-radius, radius, x.shape)
    field = stars_of(x.size, columns, seed, (electrons, electrons))
    angle = random.uniform(0, 2 * np.pi, x.size)
    field["x"] = x.ravel() + distance * radius * np.cos(angle)
    field["y"] = y.ravel() + distance * radius * np.sin(angle)

    def discs(at_x, at_y):
        row = (at_y // step).astype(int).clip(0, x.shape[0] - 1)
        column = (at_x // step).astype(int).clip(0, x.shape[1] - 1)
        from_centre = np.hypot(at_x - x[row, column], at_y - y[row, column])
        return SKY / SECONDS * np.exp(-1.678 * (from_centre / radius - 1))

    return {"field": field, "diffuse_light": discs}


def exposed(arguments, columns, number=0, **changes):
    """Return one of the dithered FLTs of 2025, as the pipeline would make it."""
    settings = {"date": "2025-01-01", "exposure_time": SECONDS, "sky": SKY, "pipeline": True}
    settings |= {"columns": columns, "offset": DITHERS[number], "seed": number}
    return simulate_exposure(**arguments, **settings | changes)


def drawn(psf, shape, x, y, flux):
    """Return the light of stars, by photutils' own evaluation of a model."""
    image = np.zeros(np.add(shape, 24))
    rows, columns = np.mgrid[-12:13, -12:13]
    psf = psf.copy()
    for psf.x_0, psf.y_0, psf.flux in np.broadcast(x, y, flux):
        j, i = rows + round(psf.y_0.value), columns + round(psf.x_0.value)
        image[j + 12, i + 12] += psf(i, j)
    return image[12:-12, 12:-12]


def lattice(shape, step, seed=0):
    """Return an x and a y near each node of a grid."""
    y, x = np.mgrid[step // 2 : shape[0] - 8 : step, step // 2 : shape[1] - 8 : step].reshape(2, -1)
    return np.array([x, y]) + np.random.default_rng(seed).uniform(-2, 2, (2, len(x)))


def read_out(light, *, rays=0, seed=0, **header):
    """Return a small image of some light with noise, cosmic rays and trails."""
    random = np.random.default_rng(seed)
    charge = random.poisson(light.clip(0)) * 1.0
    hits = cosmic_ray_hits(random.uniform(0, len(light), rays), light.shape, random)
    np.add.at(charge, (hits["row"], hits["column"]), hits["charge"])
    ccd = simulate_readout(CCDData(charge, unit="electron"), seed=seed, **FAR)
    return CCDData(ccd.data + random.normal(0, 4, light.shape), unit="electron", meta=header)


def values(table, name):
    return np.asarray(table[name])


def true_stars(simulated):
    stars = Table(simulated.truth[simulated.truth["kind"] == "star"])["chip", "x", "y", "flux"]
    stars["flux"].unit = None
    return stars


def places(table, suffix=""):
    x, y = (np.nan_to_num(np.asarray(table[axis + suffix]), nan=-1e4) for axis in "xy")
    return np.column_stack([x + 1e5 * np.asarray(table["chip"]), y])


def nearest(places, others, radius=1.0):
    """Return which of the others is within a radius of each place; -1 for none."""
    distance, index = KDTree(others).query(places)
    return np.where(distance < radius, index, -1)
