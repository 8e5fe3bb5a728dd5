"""The trails and the photometry of a whole WFPC2 frame of stars, which no model was fitted to.

python scripts/real_wfpc2.py NAME_c0m.fits
"""

import sys

import numpy as np
from astropy.stats import mad_std
from photutils.aperture import CircularAperture, aperture_photometry
from scipy.ndimage import maximum_filter, median_filter
from scipy.spatial import KDTree
from scipy.stats import bootstrap

from acscte import correct_cte, describe_readout, read_exposure
from acscte.observation import observe
from acscte.photometry import fit_stars
from acscte.sources import exposure_psf

LAGS = (1, 2, 3)
FIRST_FAR_ROW = 400
FIRST_LIT_COLUMN = 50
APERTURE_RADIUS = 3
CENTRE = 399.5


def electrons(ccd):
    return ccd.data * describe_readout(ccd)[0].gain


def sharp_peaks(image):
    """Return the rows and columns of cosmic rays and hot pixels that are far from the register."""
    excess = image - median_filter(image, 9)
    in_row = np.maximum(np.roll(excess, 1, axis=1), np.roll(excess, -1, axis=1))
    is_peak = (excess == maximum_filter(excess, 3)) & (in_row < 0.08 * excess)
    is_peak &= (excess > 300) & (excess < 20000)
    is_peak[:FIRST_FAR_ROW] = is_peak[-max(LAGS) :] = is_peak[:, :FIRST_LIT_COLUMN] = False
    return np.nonzero(is_peak)


def print_trails(before, after):
    peaks = {number: sharp_peaks(image) for number, image in before.items()}
    for lag in LAGS:
        for name, images in {"uncorrected": before, "corrected": after}.items():
            trails = np.concatenate(
                [images[n][y + lag, x] - images[n][y - lag, x] for n, (y, x) in peaks.items()]
            )
            error = bootstrap([trails], np.median, method="basic", rng=0).standard_error
            print(
                f"{len(trails)} peaks, {lag=}, {name}: {np.median(trails):+.1f} +- {error:.1f} e-"
            )


def isolated(stars):
    """Return the bright stars whose neighbours have under 5% of their flux."""
    stars = stars[np.isfinite(stars["flux_fit"])]
    places, flux = places_of(stars), stars["flux_fit"].value
    groups = KDTree(places).query_ball_point(places, 6)
    neighbours = np.array([flux[group].clip(0).sum() for group in groups]) - flux
    return stars[(flux > 3000) & (flux < 40000) & (neighbours < 0.05 * flux)]


def places_of(stars):
    return np.column_stack([stars["x_fit"], stars["y_fit"]])


def print_photometry(path, after):
    table = fit_stars(path)
    psfs = exposure_psf(observe(path, "exposure", {}), None).by_chip
    for number, image in after.items():
        stars = isolated(table[table["chip"] == number])
        apertures = CircularAperture(places_of(stars), APERTURE_RADIUS)
        sums = np.array(aperture_photometry(image, apertures)["aperture_sum"])
        ratio = stars["flux_fit"].value / (sums - apertures.area * stars["local_bkg"].value)
        ratio /= np.median(ratio)
        distance = np.hypot(*(places_of(stars) - CENTRE).T)
        change = np.median(ratio[distance > 350]) / np.median(ratio[distance < 200]) - 1
        print(
            f"Chip {number}: {len(stars)} stars, misfit {psfs[number].misfit:.0%}, "
            f"scatter {mad_std(ratio):.1%}, change toward the edge {change:+.1%}"
        )


if __name__ == "__main__":
    chips = read_exposure(sys.argv[1]).chips
    before = {number: electrons(ccd) for number, ccd in chips.items()}
    after = {number: electrons(correct_cte(ccd)) for number, ccd in chips.items()}
    print_trails(before, after)
    print_photometry(sys.argv[1], after)
