"""The same stars, measured in two exposures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy.modeling import Model
from astropy.table import Table

from .._core import checks
from .._core.errors import AcscteError, CannotJudgeError
from .._core.types import Floats, Mask
from ..io import StarList
from ..observation import WHEN, Observation
from ..psf import Psf
from ..sources import (
    find_sources,
    has_sky_wcs,
    isolated_sources,
    located,
    pixel_areas,
    placed_stars,
    psf_models,
)
from ._psf_photometry import measure_stars

# The brightest of a rich field are plenty, and the rest would only take minutes.
_MOST_STARS = 6000


class Reference:
    """The exposure in which stars are found, with its PSF and its photometry."""

    def __init__(self, observation: Observation, psf: Psf | None, stars: StarList | None) -> None:
        self.observation = observation
        self.psf = psf
        self.sources = find_sources(observation, psf)
        self.stars = isolated_sources(self.sources)[:_MOST_STARS]
        #: How each list that the user gave was fitted to the stars.
        self.notes: list[str] = []
        if stars is not None:
            self.stars = self.listed(stars)

    def listed(self, source: StarList, *, needs_magnitudes: bool = False) -> Table:
        """Return the places of the stars in a user's list."""
        stars = placed_stars(
            source, self.observation, self.sources, needs_magnitudes=needs_magnitudes
        )
        self.notes.append(stars.meta["note"])
        return stars

    def keep(self, chosen: Mask) -> None:
        """Measure only some of the stars."""
        self.stars = self.stars[chosen]

    @cached_property
    def models(self) -> dict[int, Model]:
        """Each chip's PSF."""
        return psf_models(self.psf, self.observation)

    @cached_property
    def measured(self) -> Table:
        """The photometry of ``stars``."""
        return measure_stars(self.observation, self.stars, self.models)


@dataclass
class Pair:
    """Another exposure of a reference's field."""

    reference: Reference
    other: Observation
    match: str = "auto"

    @cached_property
    def by_wcs(self) -> bool:
        """Whether the WCS links the exposures, or only a fitted offset."""
        possible = has_sky_wcs(self.other) and has_sky_wcs(self.reference.observation)
        if checks.choice("match", self.match, ("auto", "wcs", "offset")) == "wcs" and not possible:
            raise AcscteError("The frames have no sky coordinates. Use match='offset' (--match).")
        return possible and self.match != "offset"

    @cached_property
    def _found(self) -> Table:
        return find_sources(self.other, self.reference.psf)

    def locate(self, places: Table) -> tuple[Mask, Table]:
        """Return which of the reference's ``places`` are in the other exposure, and where."""
        anchors = self.reference.stars["chip", "x", "y"]
        # The stars go first, since it is they that fix the offset.
        both = Table({name: np.r_[anchors[name], places[name]] for name in anchors.colnames})
        is_there, there = located(
            both, self.reference.observation, self._found, self.other, by_wcs=self.by_wcs
        )
        if len(anchors) and not is_there.any():
            raise CannotJudgeError(
                f"{self.other.name} and {self.reference.observation.name} do not overlap, "
                f"judging by their {'WCS' if self.by_wcs else 'stars'}. Use frames of one field."
            )
        return is_there[len(anchors) :], there[is_there[: len(anchors)].sum() :]

    @cached_property
    def stars(self) -> tuple[Table, Table]:
        """The photometry of the shared stars: in the reference, and in the other."""
        measured = self.reference.measured
        measured = measured[np.isfinite(measured["flux_before"] + measured["flux_after"])]
        is_there, there = self.locate(places_of(measured, "after"))
        own = measured[is_there]
        other = measure_stars(self.other, there, self.reference.models)
        # Where the reference puts each star, in the other's pixels.
        for when in WHEN:
            is_there, there = self.locate(places_of(own, when))
            for axis in "xy":
                other[f"{axis}_{when}_expected"] = np.nan
                other[f"{axis}_{when}_expected"][is_there] = there[axis]
        return own, other

    @cached_property
    def flux_ratio(self) -> float:
        """The other exposure's flux over the reference's, from the brighter stars."""
        own, other = self.stars
        ratios = (other["flux_after"] / own["flux_after"])[np.argsort(-own["flux_after"])]
        ratios = ratios[np.isfinite(ratios)]
        return float(np.median(ratios[: len(ratios) // 4 + 1])) if len(ratios) else 1.0

    def magnitudes(self, observation: Observation, measured: Table) -> dict[str, Floats]:
        """Return the stars' magnitudes before and after; with a WCS, for their pixels' area."""
        areas: float | Floats = 1.0
        if self.by_wcs:
            places = places_of(measured, "after")
            for axis in "xy":
                places[axis] = np.nan_to_num(places[axis])
            areas = pixel_areas(observation, places)
        return {when: -2.5 * np.log10(measured[f"flux_{when}"] * areas) for when in WHEN}

    def inputs(self) -> list[str]:
        """Describe both exposures."""
        return [self.other.describe(), self.reference.observation.describe(), *self.reference.notes]


def places_of(measured: Table, when: str) -> Table:
    """Return the ``chip``, ``x`` and ``y`` of a table of photometry."""
    return Table({"chip": measured["chip"], "x": measured[f"x_{when}"], "y": measured[f"y_{when}"]})
