"""The first look at an exposure: its PSF, its host and its sources."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table, vstack

from .._core.types import Floats, Mask
from ..detector import filter_name
from ..io import Images
from ..observation import Observation, observe
from ..sources import ExposurePsf, exposure_psf, found_near_list, search_chip
from ._filter_psfs import psf_for_filter, warn_of_other_filter
from ._host import host_images
from ._magnitudes import Band, band_of
from ._request import Request


@dataclass(frozen=True)
class Survey:
    """What the fit of an exposure starts from."""

    psf: ExposurePsf
    band: Band
    #: As `sources_table` lists them.
    found: Table
    #: For each chip, the significance at each pixel of a star that was not found, if that is kept.
    significance: dict[int, Floats]

    def lacks_psf(self, stars: Table, observation: Observation) -> Mask:
        """Say which stars are on a chip for which no PSF could be built."""
        return np.isin(stars["chip"], list(observation.chips.keys() - self.psf.by_chip.keys()))


def observations_in(source: Images, number: int, request: Request) -> list[Observation]:
    """Read and correct the exposures of one file."""
    return observe(source, f"exposure {number}", request.options, needs_trails=False).exposures()


def survey_of(
    observation: Observation,
    request: Request,
    expected: Table | None = None,
    *,
    keeps_significance: bool = False,
) -> Survey:
    """Get the PSF, and find the sources with it.

    If the stars at the ``expected`` places show those to be right, only they are searched.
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

    if expected and (near := found_near_list(expected, observation, psf.by_chip)):
        return Survey(psf, band, near, {})

    tables = []
    significance = {}
    for number, chip in observation.chips.items():
        if keeps_significance:
            significance[number] = np.empty(chip.before.shape, np.float16)
        own = psf.by_chip[number], hosts.get(number)
        tables.append(search_chip(chip, *own, significance=significance.get(number)))
    return Survey(psf, band, vstack(tables), significance)
