"""From fluxes in a chip's pixels to places on the sky, count rates and magnitudes."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from astropy.wcs.utils import proj_plane_pixel_area

from .._core.errors import AcscteError, warn
from .._core.types import Floats
from ..detector import (
    filter_name,
    gain_of,
    inverse_sensitivity,
    is_flat_fielded,
    pivot_wavelength,
    shutter_seconds,
    usual_pixel_scale,
)
from ..observation import Chip, Observation
from ..psf import PsfMap
from ..sources import USUAL_RADIUS
from ._request import Request
from ._shapes import DETECTED_SIGMA

# The ACS Data Handbook, section 5.1: STMAG = -2.5 log(PHOTFLAM x rate) - 21.1, and
# ABMAG = STMAG - 5 log(PHOTPLAM) + 18.692.
_ST_ZERO_POINT = -21.1
_AB_MINUS_ST = 18.692
_MAGNITUDES_PER_LOG = 2.5 / np.log(10)
# An encircled energy under this share of what the PSF gives is no fraction of the light.
_LEAST_LIKELY_ENERGY = 0.5


@dataclass(frozen=True)
class Band:
    """How an exposure's count rates were made, and what they mean."""

    filter: str
    seconds: float
    aperture: float
    #: NaN if none was given.
    encircled_energy: float


def band_of(observation: Observation, request: Request, psf: PsfMap) -> Band:
    """Read it from the header, and check the user's aperture correction against the PSF."""
    header = observation.first.ccd.meta
    name = filter_name(header)
    aperture = request.aperture or observation.psf_radius or USUAL_RADIUS
    energies = request.encircled_energies
    energy = energies.get(name.upper(), energies.get("", np.nan))
    if energies and np.isnan(energy):
        raise AcscteError(
            f"{observation.name} is of the filter {name}, and encircled_energy has only "
            f"{', '.join(energies)}. Give one for each filter."
        )
    by_psf = psf.mean_light_within(aperture) / psf.mean_light_within(USUAL_RADIUS + 2)
    if energy < _LEAST_LIKELY_ENERGY * by_psf:
        raise AcscteError(
            f"encircled_energy is {energy:g}, but the PSF has about {by_psf:.0%} of its light "
            f"within {aperture:g} pixels. Give a fraction, and not magnitudes: for a correction of "
            "m magnitudes it is 10 ** (-0.4 * m)."
        )
    if energies and len(observation.by_optics()) > 1:
        warn(
            f"The chips of {observation.name} have pixels of different sizes, so one encircled "
            f"energy cannot hold within {aperture:g} pixels on all of them. Use the magnitudes of "
            "only the chips that it is for, and fit again for the others."
        )
    return Band(name, shutter_seconds(header), aperture, energy)


def add_calibration(
    table: Table, observation: Observation, psfs: dict[int, PsfMap], band: Band
) -> None:
    """Add the columns from ``ra`` on, and the private ones that a visit's means need."""
    names = ("ra", "dec", "pixel_area", "_to_rate", "_st_zero_point", "_ab_zero_point")
    found = {name: np.full(len(table), np.nan) for name in names}
    for number, chip in observation.chips.items():
        own = np.asarray((table["chip"] == number) & np.isfinite(table["x_fit"]))
        xy = np.column_stack([table["x_fit"], table["y_fit"]])[own]
        found["ra"][own], found["dec"][own] = chip.footprint.to_sky(xy).T
        found["pixel_area"][own] = _pixel_areas(chip, xy, observation.name)
        in_aperture = psfs[number].light_within(band.aperture, *xy.T)
        energy = 1 if np.isnan(band.encircled_energy) else band.encircled_energy
        found["_to_rate"][own] = found["pixel_area"][own] * in_aperture / energy / band.seconds
        found["_st_zero_point"][own], found["_ab_zero_point"][own] = _zero_points(chip)
    table["filter"] = np.full(len(table), band.filter)
    table.update(found)
    add_rates(table)


def add_rates(table: Table) -> None:
    """Give a calibrated table the count rates and magnitudes of its fluxes."""
    rate, error = (np.asarray(table[name] * table["_to_rate"]) for name in ("flux_fit", "flux_err"))
    zero_points = (np.asarray(table[name]) for name in ("_st_zero_point", "_ab_zero_point"))
    table.update({"count_rate": rate, "count_rate_err": error})
    table.update(magnitudes(rate, error, *zero_points))


def magnitudes(
    rate: Floats,
    error: Floats,
    st_zero_point: Floats,
    ab_zero_point: Floats,
    *,
    noise: Floats | None = None,
) -> dict[str, Floats]:
    """Return the magnitudes of what is detected, and the upper limits of the rest.

    If the ``error`` holds a star's variation too, the ``noise`` decides which it is.
    """
    is_detected = rate >= DETECTED_SIGMA * (error if noise is None else noise)
    detected = np.where(is_detected, rate, np.nan)
    limit = np.where(is_detected, np.nan, rate.clip(0) + DETECTED_SIGMA * error)
    return {
        "ab_mag": ab_zero_point - 2.5 * np.log10(detected),
        "st_mag": st_zero_point - 2.5 * np.log10(detected),
        "mag_err": np.where(
            np.isnan(st_zero_point), np.nan, _MAGNITUDES_PER_LOG * error / detected
        ),
        "ab_mag_limit": ab_zero_point - 2.5 * np.log10(limit),
        "st_mag_limit": st_zero_point - 2.5 * np.log10(limit),
    }


def _pixel_areas(chip: Chip, xy: Floats, name: str) -> Floats:
    """Return the factors that undo what a flat does to the flux of a star: the pixel-area map."""
    header = chip.ccd.meta
    wcs = chip.footprint.wcs
    # Without a flat, each star has all its electrons, whatever the size of its pixels.
    if not is_flat_fielded(header):
        return np.ones(len(xy))
    if not (wcs and wcs.has_distortion):
        if chip.frame.detector.has_distortion and not chip.frame.simulated_with:
            warn(
                f"The WCS of {name} has no distortion, so pixel_area is 1. Count rates and "
                "magnitudes lack the true area of the pixels, and may be off by 10% or more. Use "
                "the archive's _flt file, or run updatewcs."
            )
        return np.ones(len(xy))
    usual = usual_pixel_scale(header) ** 2 or proj_plane_pixel_area(wcs) * 3600**2
    return chip.footprint.areas(xy) / usual


def _zero_points(chip: Chip) -> tuple[float, float]:
    """Return the ST and AB magnitudes of one electron a second; NaN if the header lacks them."""
    header = chip.ccd.meta
    if not (sensitivity := inverse_sensitivity(header)):
        return np.nan, np.nan
    # The card is for the unit of the image, which for STIS is counts.
    gain = np.mean([gain_of(readout) for readout in chip.frame.readouts])
    st = _ST_ZERO_POINT - 2.5 * np.log10(sensitivity / gain)
    wavelength = pivot_wavelength(header)
    return st, st - 5 * np.log10(wavelength) + _AB_MINUS_ST if wavelength > 0 else np.nan
