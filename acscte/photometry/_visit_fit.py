"""The stages of a visit's fit. Each reads the files anew, so that any worker can do it."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from astropy.table import Table

from .._core.errors import AcscteError, collected_warnings, warn
from .._core.types import Floats, Indices, Mask
from ..io import Images, pixel_checksum, refuse_repeated
from ..observation import Footprint
from ..sources import (
    DOUBTFUL,
    OUTLIER,
    SATURATED,
    SHARP,
    clear_sources,
    has_sky_wcs,
    matching_offset,
    on_chips,
    sky_at_date,
)
from ._alignment import FEWEST_STARS, aligned, from_sky, unaligned
from ._comparison import Comparison, weighted_mean
from ._exposure_fit import ExposureFit, fit_exposure
from ._joint_search import joint_places
from ._position_errors import add_position_errors
from ._request import Request
from ._separate_fits import fit_listed
from ._shapes import DETECTED_SIGMA, is_mostly_halo
from ._survey import Survey, observations_in, survey_of
from ._tables import require_one_filter_for_one_energy
from ._visit_stars import stars_table
from ._workers import run_all

# A star that was found needs so many sigma in the free fits of all the exposures together.
_LEAST_SIGMA = 4.5
# It needs so many beside a free halo, after this share of the halo's sigma is taken off. A faint
# galaxy has less.
_LEAST_POINT_SIGMA = 4.0
_HALO_WEIGHT = 0.7
# In pixels. No exposure gives a position better than this.
_BEST_POSITION = 0.01
# An exposure whose stars differ from the others' by more than this fraction is warned of.
_LARGEST_FLUX_CHANGE = 0.04


@dataclass(frozen=True)
class _Member:
    """What is kept of one exposure between the stages."""

    file: int
    name: str
    detector: str
    checksum: int
    survey: Survey
    footprints: dict[int, Footprint]
    #: The list's ra and dec at its date, with their flags; or its own pixels.
    listed_sky: tuple[Floats, Indices] | None
    listed_pixels: Table | None


class VisitFit:
    """Finds the offsets and the stars, and then fits them in every exposure."""

    def __init__(
        self, sources: list[Images], request: Request, executor: Executor | None, *, progress: bool
    ) -> None:
        self._sources = sources
        self._request = request
        self._executor = executor
        self._progress = progress
        tasks = [partial(_survey_file, each, n, request) for n, each in enumerate(sources)]
        self._members = list(chain(*run_all(tasks, executor, self._label("Finding the stars"))))
        _require_one_visit(self._members)
        require_one_filter_for_one_energy({m.survey.band.filter for m in self._members}, request)
        names = [member.name for member in self._members]
        pointings = unaligned([member.footprints for member in self._members], names)
        self._pointings = aligned(pointings, [m.survey.found for m in self._members], names)

    def _label(self, text: str) -> str | None:
        return text if self._progress else None

    def run(self) -> tuple[list[ExposureFit], Table]:
        """Return the fit of each exposure, and the table of stars."""
        is_listed = self._request.listed is not None
        places, flags = self._listed_places() if is_listed else self._found_places()
        if is_listed and self._request.is_fixed:
            errors = np.full(places.shape[1], np.nan)
            fits = self._fitted(places, flags, is_fixed=True)
        else:
            places, errors, fits = self._fitted_with_positions(places, flags)
        if not is_listed:
            is_star = _is_still_there(Comparison(fits))
            places, errors = places[:, is_star], errors[is_star]
            _require_stars(len(errors))
            fits = [fit.with_only(is_star) for fit in fits]
        comparison = Comparison(fits)
        _add_flux_ratios(fits, comparison)
        for n, (fit, pointing) in enumerate(zip(fits, self._pointings, strict=True)):
            fit.table["flags"][comparison.is_outlier[n]] |= OUTLIER
            fit.facts.update(pointing.facts())
            if pointing.frame is not None:
                # The exposure's own WCS lacks the offset.
                is_placed = np.isfinite(fit.table["ra"])
                world = pointing.frame.wcs_pix2world(places[n], 0)
                fit.table["ra"][is_placed], fit.table["dec"][is_placed] = world[is_placed].T
        return fits, stars_table(comparison, places[0], errors, self._pointings[0].frame)

    def _fitted_with_positions(
        self, places: Floats, flags: Indices
    ) -> tuple[Floats, Floats, list[ExposureFit]]:
        """Return the stars' best places, the errors of those, and the fits of the fluxes there."""
        free = self._fitted(places, flags, is_fixed=False)
        comparison = Comparison(free)
        moves, errors = self._mean_moves(free, comparison, places)
        # Rows that come together in one exposure may be one star in all of them.
        flags = flags | np.bitwise_or.reduce(comparison.flags & DOUBTFUL, axis=0)
        is_listed = self._request.listed is not None
        is_kept = np.ones(len(errors), bool) if is_listed else _is_confirmed_star(comparison)
        if not is_listed:
            _require_stars(is_kept.sum())
        places = (places + moves)[:, is_kept]
        fits = self._fitted(places, flags[:, is_kept], is_fixed=True)
        add_position_errors(fits, comparison.column("flux_err")[:, is_kept])
        return places, errors[is_kept], fits

    def _found_places(self) -> tuple[Floats, Indices]:
        """Return the places (exposure, star, axis) in the frame, and the flags (exposure, star)."""
        places = joint_places([member.survey for member in self._members], self._pointings)
        _require_stars(len(places))
        count = len(self._members)
        return np.array([places] * count), np.zeros((count, len(places)), int)

    def _listed_places(self) -> tuple[Floats, Indices]:
        """Return the same for a list, whose stars may move between the exposures."""
        first = self._members[0]
        frame = self._pointings[0].frame
        if first.listed_pixels is not None:
            places = self._pointings[0].places_of(first.listed_pixels)
            count = len(self._members)
            return np.array([places] * count), np.array([first.listed_pixels["flags"]] * count)
        if frame is None:
            raise AcscteError(
                "Not all the exposures have sky coordinates. Give the x and y of the stars in "
                f"{first.name}, and no ra and dec."
            )
        worlds, flags = zip(*(m.listed_sky for m in self._members if m.listed_sky), strict=True)
        places = np.array([from_sky(frame, world) for world in worlds])
        self._tie_to(places)
        return places, np.array(flags)

    def _tie_to(self, places: Floats) -> None:
        """Move all the exposures onto the listed places, if enough of those lie on stars."""
        sources = [clear_sources(member.survey.found) for member in self._members]
        richest = int(np.argmax([len(each) for each in sources]))
        seen = self._pointings[richest].places_of(sources[richest])
        listed = places[richest][np.isfinite(places[richest]).all(axis=1)]
        pixels = sum(math.prod(each.shape) for each in self._members[richest].footprints.values())
        match = matching_offset(listed, seen, (pixels,))
        if match and match.stars >= FEWEST_STARS:
            self._pointings = [pointing.moved(-match.offset) for pointing in self._pointings]

    def _fitted(self, places: Floats, flags: Indices, *, is_fixed: bool) -> list[ExposureFit]:
        request = self._request
        if not is_fixed:
            request = replace(request, keeps_residuals=False)
        work: list[list[tuple[Survey, Table]]] = [[] for _ in self._sources]
        for member, pointing, own, own_flags in zip(
            self._members, self._pointings, places, flags, strict=True
        ):
            listed = member.listed_pixels
            chips, pixels = pointing.to_pixels(own, None if listed is None else listed["chip"].data)
            stars = Table({"chip": chips, "x": pixels[:, 0], "y": pixels[:, 1], "flags": own_flags})
            work[member.file].append((replace(member.survey, significance={}), stars))
        tasks = [
            partial(_fit_file, source, n, work[n], request, is_fixed)
            for n, source in enumerate(self._sources)
        ]
        label = self._label("Fitting the fluxes" if is_fixed else "Fitting the positions")
        return list(chain(*run_all(tasks, self._executor, label)))

    def _mean_moves(
        self, fits: Sequence[ExposureFit], comparison: Comparison, places: Floats
    ) -> tuple[Floats, Floats]:
        """Return how far each star lies from its place in all the exposures, and the error."""
        fitted = [
            p.places_of(fit.table, "_fit") for p, fit in zip(self._pointings, fits, strict=True)
        ]
        moves = np.array(fitted) - places
        variance = (comparison.column("x_err") ** 2 + comparison.column("y_err") ** 2) / 2
        chips = comparison.column("chip")
        sizes = np.array([p.pixel_sizes(c) for p, c in zip(self._pointings, chips, strict=True)])
        weights = np.where(comparison.is_used, 1 / (variance + _BEST_POSITION**2) / sizes**2, 0)
        mean = weighted_mean(moves, weights[..., None])
        # What is not detected has no position of its own.
        is_detected = comparison.significance > DETECTED_SIGMA + 1
        errors = 1 / np.sqrt(np.where(is_detected, weights.sum(axis=0), np.nan))
        return np.where(is_detected[:, None], mean, 0), errors


def _survey_file(source: Images, file: int, request: Request) -> list[_Member]:
    members = []
    for part, observation in enumerate(observations_in(source, file + 1, request)):
        survey = survey_of(observation, request, keeps_significance=request.listed is None)
        listed = request.listed
        by_sky = listed is not None and "ra" in listed.colnames and has_sky_wcs(observation)
        pixels = None
        if listed is not None and not by_sky and file == part == 0:
            pixels = on_chips(listed, observation, survey.found)
        members.append(
            _Member(
                file=file,
                name=observation.name,
                detector=observation.first.frame.detector.name,
                checksum=pixel_checksum(observation.first.before),
                survey=survey,
                footprints=observation.footprints,
                listed_sky=sky_at_date(listed, observation)
                if listed is not None and by_sky
                else None,
                listed_pixels=pixels,
            )
        )
    return members


def _fit_file(
    source: Images, file: int, work: list[tuple[Survey, Table]], request: Request, is_fixed: bool
) -> list[ExposureFit]:
    with collected_warnings():  # The survey has given them.
        observations = observations_in(source, file + 1, request)
        for chip in (chip for each in observations for chip in each.chips.values()):
            chip.charge_map  # noqa: B018
    # A list is checked once, where it is used for the fluxes.
    fit = fit_listed if request.listed is not None and is_fixed else fit_exposure
    return [
        fit(observation, survey, stars, request, is_fixed=is_fixed)
        for observation, (survey, stars) in zip(observations, work, strict=True)
    ]


def _require_one_visit(members: Sequence[_Member]) -> None:
    seen: dict[int, str] = {}
    for member in members:
        refuse_repeated(member.name, member.checksum, seen)
        if member.detector != members[0].detector:
            raise AcscteError(
                f"{members[0].name} is of {members[0].detector}, and {member.name} of "
                f"{member.detector}. Fit each detector's exposures by themselves."
            )


def _add_flux_ratios(fits: Sequence[ExposureFit], comparison: Comparison) -> None:
    for fit, ratio in zip(fits, comparison.flux_ratios(), strict=True):
        fit.facts["flux_ratio"] = ratio
        if abs(ratio - 1) > _LARGEST_FLUX_CHANGE:
            warn(
                f"The bright stars of {fit.facts['name']} have {ratio:.0%} of their usual count "
                "rate, so the means are off. Check its exposure time and its guiding, or leave it "
                "out."
            )


def _require_stars(count: int) -> None:
    if not count:
        raise AcscteError("No stars were found in the exposures. Give a list of them.")


def _is_confirmed_star(comparison: Comparison) -> Mask:
    is_sharp = comparison.shape_flags() & SHARP > 0
    is_sharp |= (comparison.is_used & (comparison.flags & SHARP > 0)).any(axis=0)
    shapes = comparison.shapes
    halo = shapes["_halo_sigma"].clip(0) / shapes["_clutter"] ** 2
    is_galaxy = is_mostly_halo(shapes) | (
        shapes["_point_sigma"] - _HALO_WEIGHT * halo < _LEAST_POINT_SIGMA
    )
    is_star = (comparison.significance > _LEAST_SIGMA) & ~is_sharp & ~is_galaxy
    return (is_star & ~comparison.is_refuted()) | (comparison.flags & SATURATED > 0).any(axis=0)


def _is_still_there(comparison: Comparison) -> Mask:
    """Say which sources show at one fixed place. Free positions can each find a ray or noise."""
    is_gone = comparison.significance < DETECTED_SIGMA
    return ~is_gone | (comparison.flags & SATURATED > 0).any(axis=0)
