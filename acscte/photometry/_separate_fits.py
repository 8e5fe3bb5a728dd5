"""Exposures that are each fitted by themselves."""

from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np
from astropy.table import Table

from .._core.errors import AcscteError, collected_warnings
from ..io import Images
from ..observation import Observation
from ..sources import (
    MOST_IN_SHORT_LIST,
    SATURATED,
    SHARP,
    check_light,
    check_places,
    no_sources,
    on_chips,
)
from ._exposure_fit import ExposureFit, fit_exposure
from ._request import Request
from ._shapes import is_mostly_halo
from ._survey import Survey, observations_in, survey_of
from ._tables import require_one_filter_for_one_energy
from ._workers import run_all

#: A star that was found is dropped if its fit has a lower signal-to-noise.
LEAST_FITTED_SIGMA = 5.0


def fit_separately(
    sources: list[Images], request: Request, executor: Executor | None, *, progress: bool
) -> list[ExposureFit]:
    """Fit every exposure of these files."""
    by_sky = len(sources) > 1
    if by_sky and request.listed is not None and "ra" not in request.listed.colnames:
        raise AcscteError(
            "A star's x and y hold for one exposure only. Give ra and dec, or fit each by itself."
        )
    tasks = [partial(_fit_file, each, n, request, by_sky) for n, each in enumerate(sources, 1)]
    fits = list(chain(*run_all(tasks, executor, "Fitting the stars" if progress else None)))
    require_one_filter_for_one_energy({fit.facts["filter"] for fit in fits}, request)
    return fits


def _fit_file(source: Images, number: int, request: Request, by_sky: bool) -> list[ExposureFit]:
    fits = []
    for observation in observations_in(source, number, request):
        survey = survey_of(observation, request, _stated_places(observation, request, by_sky))
        if request.listed is None:
            fits.append(_fit_found(observation, survey, request))
        else:
            stars = on_chips(request.listed, observation, survey.found, by_sky=by_sky)
            fits.append(fit_listed(observation, survey, stars, request, is_fixed=request.is_fixed))
    return fits


def _stated_places(observation: Observation, request: Request, by_sky: bool) -> Table | None:
    """Return where a short list puts its stars, if that is clear without a look at the image."""
    if request.listed is not None and len(request.listed) <= MOST_IN_SHORT_LIST:
        # They are placed again, with any warning or error, once the sources are known.
        with collected_warnings(), suppress(AcscteError):
            return on_chips(request.listed, observation, no_sources(), by_sky=by_sky)
    return None


def fit_listed(
    observation: Observation, survey: Survey, stars: Table, request: Request, *, is_fixed: bool
) -> ExposureFit:
    """Check a user's places against the exposure, and fit them."""
    if not len(stars):
        raise AcscteError(
            "The star list has no rows. Give some, or leave it out to have them found."
        )
    searched = observation.with_only(survey.psf.by_chip)
    is_checked = survey.lacks_psf(stars, observation).all() or check_places(
        stars, searched, survey.found, is_fixed=is_fixed
    )
    fit = fit_exposure(observation, survey, stars, request, is_fixed=is_fixed)
    if not is_checked:
        check_light(fit.table, observation, survey.found)
    return fit


def _fit_found(observation: Observation, survey: Survey, request: Request) -> ExposureFit:
    stars = survey.found[survey.found["kind"] == "star"]["chip", "x", "y"]
    stars.sort(["chip", "y"])
    stars["flags"] = np.zeros(len(stars), int)
    fit = fit_exposure(observation, survey, stars, request, is_fixed=request.is_fixed)
    table = fit.table
    is_star = (table["flux_fit"] > LEAST_FITTED_SIGMA * table["flux_err"]) & (
        table["flags"] & SHARP == 0
    )
    is_star &= ~is_mostly_halo(dict(table.columns))
    is_star |= table["flags"] & SATURATED > 0
    if not is_star.any():
        raise AcscteError(f"No stars were found in {observation.name}. Give a list of them.")
    return fit.with_only(is_star)
