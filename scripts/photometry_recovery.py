"""Hold fit_stars, inject_sources and predict_losses against the independent simulator.

python scripts/photometry_recovery.py STDPSF_FILE
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from acscte import Readout
from acscte.observation._observation import observe
from acscte.photometry import fit_stars, inject_sources, predict_losses
from acscte.psf._libraries import read_stdpsf
from acscte.psf._table import PsfTable
from acscte.simulation import make_field, simulate_exposure, simulate_readout
from acscte.sources._stamps import local_sky, stamps

PSF, DATE, COLUMNS, FLUXES = sys.argv[1], "2025-06-01", 1024, (100, 250, 500, 1000, 5000)
random = np.random.default_rng(1)


def far_stars():
    """Return a field of isolated stars in the far quarter of both chips."""
    grid = np.meshgrid(np.arange(8, COLUMNS - 8, 10), np.arange(1540, 2030, 40))
    x, y = (each.ravel() for each in grid)
    field = make_field(columns=COLUMNS, stars=2 * len(x), galaxies=0)
    jitter = random.uniform(-0.5, 0.5, (2, len(field)))
    field["x"], field["y"] = np.r_[x, x] + jitter[0], np.r_[y, 4145 - y] + jitter[1]
    flux = random.choice(FLUXES, len(field), p=[0.4, 0.25, 0.15, 0.1, 0.1])
    field["rate"] = flux / 100 * u.electron / u.s
    return field


def simulated(field, **settings):
    """Return an exposure and its stars."""
    made = simulate_exposure(field, date=DATE, psf=PSF, **{"cosmic_rays": 0, **settings})
    return made.exposure, made.truth[made.truth["kind"] == "star"]


def forced_in_corrected(exposure, stars):
    """Return the fluxes of a PSF fit to 5 x 5 pixels of the corrected image."""
    flux = np.empty(len(stars))
    for number, chip in observe(exposure, "", {}).chips.items():
        own = stars["chip"] == number
        x, y = np.asarray(stars["x"][own]), np.asarray(stars["y"][own])
        offsets = ((np.rint(each) - each)[:, None] + np.arange(-2, 3) for each in (x, y))
        light = PsfTable.of(read_stdpsf(Path(PSF), number), x, y).at(np.arange(len(x)), *offsets)
        light *= stamps(chip.is_bad, x, y, 2) == 0
        pixels = stamps(chip.after, x, y, 2) - local_sky(chip.after, x, y)[:, None, None]
        flux[own] = (light * pixels).sum(axis=(1, 2)) / (light**2).sum(axis=(1, 2))
    return flux


def isolated(sky):
    """Print a line for each flux."""
    exposure, stars = simulated(far_stars(), columns=COLUMNS, sky=sky, seed=1000 + sky)
    true, fit = stars["flux"].value, partial(fit_stars, exposure, stars["chip", "x", "y"], psf=PSF)
    forced, free, pixels = fit(fixed_positions=True), fit(), forced_in_corrected(exposure, stars)
    wrong = [fit(fixed_positions=True, strength=each)["flux_fit"].value for each in (0.85, 1.15)]
    shift = (free["y_fit"] - stars["y"]) * np.where(stars["chip"] == 2, 1, -1)
    settings = {"sky": sky, "date": DATE, "transfers": 1780, "psf": PSF, "corrected": True}
    for flux, loss in zip(FLUXES, predict_losses(FLUXES, **settings)["loss"].value, strict=True):
        own = np.isclose(true, flux)
        ours, theirs, root = forced["flux_fit"].value[own], pixels[own], own.sum() ** 0.5
        pulls = (ours - flux) / forced["flux_err"].value[own]
        print(
            f"sky {sky} flux {flux:4}: forced {ours.mean() / flux - 1:+.1%} +- "
            f"{ours.std() / flux / root:.1%}, rms {ours.std():.0f}, pulls {rms(pulls):.2f}; "
            f"corrected {theirs.mean() / flux - 1:+.0%}, predicted {10 ** (-0.4 * loss) - 1:+.0%}, "
            f"rescaled rms {theirs.std() * flux / theirs.mean():.0f}; free "
            f"{free['flux_fit'].value[own].mean() / flux - 1:+.1%}, y {shift[own].mean():+.3f} +- "
            f"{shift[own].std() / root:.3f}; strength 0.85 and 1.15:",
            *(f"{each[own].mean() / ours.mean() - 1:+.0%}" for each in wrong),
            flush=True,
        )


def rms(values):
    """Return the root mean square of those that are known."""
    return np.sqrt(np.nanmean(values**2))


def crowded(cosmic_rays):
    """Print the pulls where there is a star in 130 pixels, and 2% of them are warm."""
    field = make_field(columns=192, stars=6000, galaxies=0, rates=(0.3, 100), seed=5)
    settings = {"sky": 30, "exposure_time": 300, "cosmic_rays": cosmic_rays}
    exposure, stars = simulated(field, columns=192, seed=7, **settings)
    for is_fixed in (True, False):
        fit = fit_stars(exposure, stars["chip", "x", "y"], psf=PSF, fixed_positions=is_fixed)
        pulls = ((fit["flux_fit"] - stars["flux"]) / fit["flux_err"]).value
        is_flagged = fit["flags"] & ~5 != 0
        pulls = pulls[~is_flagged]
        print(
            f"crowded, cosmic rays {cosmic_rays}, fixed {is_fixed}: {is_flagged.mean():.1%} "
            f"flagged; the others have pulls of {rms(pulls):.2f}, "
            f"{np.mean(np.abs(pulls) > 4):.1%} over 4",
            flush=True,
        )


def injected(sky):
    """Print the mean and the scatter of injected stars, over those of simulated ones."""
    shape, grid = (400, 3000), np.meshgrid(np.arange(5, 2995, 7), np.arange(60, 390, 45))
    x, y = (each.ravel() for each in grid)
    flux, scene = random.choice([100, 100, 250, 1000, 5000], len(x)), np.zeros(shape, "f4")
    PsfTable.of(read_stdpsf(Path(PSF), 2), 0.0 * x, 0.0 * y).add_to(
        scene, x + 0.2, y + 0.3, flux * 1.0
    )
    scene, where = scene.clip(0), Readout(parallel_offset=1648, read_noise=4)
    options = {"readout": where, "date": DATE, "serial": False}
    # Both have one sky and one read noise, which then cancel in the ratio of the means.
    background, noise = random.poisson(sky, shape) * 1.0, random.normal(0, 4, shape)
    real, empty = (
        simulate_readout(CCDData(background + each, unit="electron"), **options)
        for each in (random.poisson(scene), 0)
    )
    empty.data += noise
    images = real.data + noise, inject_sources(empty, scene, seed=1, **options).data
    for each in np.unique(flux):
        true, ours = (stamps(i - sky, x, y, 2).sum(axis=(1, 2))[flux == each] for i in images)
        print(
            f"injected, sky {sky} flux {each}: mean {ours.mean() / true.mean():.3f} +- "
            f"{(ours - true).std() / true.mean() / len(true) ** 0.5:.3f}, "
            f"scatter {ours.std() / true.std():.2f}"
        )


for level in (20, 80):
    isolated(level)
    injected(level)
for rate in (0, 1):
    crowded(rate)
