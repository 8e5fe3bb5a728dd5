"""The first look at an exposure: its PSF, its host and its sources."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table, vstack
from scipy.spatial import KDTree

from .._core.types import Floats
from ..detector import filter_name
from ..io import Images
from ..observation import Observation, observe
from ..sources import ExposurePsf, exposure_psf, places_on_chip, search_chip
from ._filter_psfs import psf_for_filter, warn_of_other_filter
from ._host import host_images
from ._magnitudes import Band, band_of
from ._request import Request

# In pixels. A list with a row that is further from a star is checked against all the sources.
_ON_STAR = 0.75
# Around more places than this lies too much of a chip for that to save time.
_MOST_EXPECTED = 30


@dataclass(frozen=True)
class Survey:
    """What the fit of an exposure starts from."""

    psf: ExposurePsf
    band: Band
    #: As `sources_table` lists them.
    found: Table
    #: For each chip, the significance at each pixel of a star that was not found.
    significance: dict[int, Floats]


def observations_in(source: Images, number: int, request: Request) -> list[Observation]:
    """Read and correct the exposures of one file."""
    return observe(source, f"exposure {number}", request.options, needs_trails=False).exposures()


def survey_of(observation: Observation, request: Request, expected: Table | None = None) -> Survey:
    """Get the PSF, and find the sources with it.

    If there is a star at each ``expected`` place, only their surroundings are searched.
    """
    filter_used = filter_name(observation.first.ccd.meta)
    given = psf_for_filter(request.psfs, filter_used, observation.name)
    psf = exposure_psf(observation, given, adjusts=request.adjusts_psf)
    observation = observation.with_only(psf.by_chip)
    if not psf.stars:
        warn_of_other_filter(given, filter_used, observation.name)
    band = band_of(observation, request, psf.by_chip[observation.first.number])
    # A list is checked against all the stars, also those that a template would take away.
    hosts = {}
    if request.listed is None:
        hosts = host_images(request.templates, observation, psf.by_chip, {})

    if expected and (near := _found_near(expected, observation, psf)):
        return Survey(psf, band, near, {})

    tables = []
    significance = {}
    for number, chip in observation.chips.items():
        table, significance[number] = search_chip(chip, psf.by_chip[number], hosts.get(number))
        tables.append(table)
    return Survey(psf, band, vstack(tables), significance)


def _found_near(expected: Table, observation: Observation, psf: ExposurePsf) -> Table | None:
    """Return the sources around some places, if each of those is on a star."""
    if len(expected) > _MOST_EXPECTED:
        return None
    tables = []
    for number in np.unique(expected["chip"]):
        own = expected[expected["chip"] == number]
        places = np.column_stack([own["x"], own["y"]])
        chip = observation.chips.get(number)
        if chip is None or not np.isfinite(chip.geometry(*places.T)["transfers"]).all():
            return None
        found = search_chip(chip, psf.by_chip[number], near=places).table
        stars = places_on_chip(found[found["kind"] == "star"], number)
        if KDTree(stars).query(places)[0].max() > _ON_STAR:
            return None
        tables.append(found)
    return vstack(tables)
