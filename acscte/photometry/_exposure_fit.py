"""The fit of one exposure, with a row for each star."""

from dataclasses import dataclass, replace

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.table import Table
from scipy.spatial import KDTree

from .._core.types import Array, Floats, Indices, Mask, Record
from ..detector import chip_cards
from ..observation import Chip, Observation
from ..sources import DOUBTFUL, EXTENDED, INCOMPLETE, OUTSIDE, REPEATED, UNMEASURED, places_on_chip
from ._fit_by_regions import fit_chip
from ._host import host_images
from ._magnitudes import add_calibration
from ._request import Request
from ._shapes import SHAPE_COLUMNS, is_part_of_wide_source
from ._survey import Survey

# In pixels. No fit can tell two stars apart that are closer.
_SAME_PLACE = 0.1
# In FWHM. The found star that is nearest to a listed place may be the listed star itself, up to the
# first distance. So may any other star or row, up to the second.
_ITSELF = 1.5
_NEAREST_NEIGHBOUR = 0.7
# In pixels. Up to this, the other stars that were found are fitted along with a list.
_FARTHEST_NEIGHBOUR = 16
# The report shows so many pixels on each side of a star.
_PREVIEW_RADIUS = 50
_FITTED_COLUMNS = (
    *("x_fit", "y_fit", "flux_fit", "x_err", "y_err", "flux_err", "local_bkg", "reduced_chi2"),
    *("lost_fraction", "flux_systematic_err", "flux_bkg_err", *SHAPE_COLUMNS),
)


@dataclass(frozen=True)
class Preview:
    """A small part of an exposure, for the report."""

    chip: int
    #: The (x, y) of its first pixel.
    corner: tuple[int, int]
    pixels: Floats
    without_stars: Floats


@dataclass(frozen=True)
class ExposureFit:
    """All that is kept of one exposure."""

    table: Table
    #: Its row in the table of exposures.
    facts: Record
    description: str
    preview: Preview | None
    #: By chip, if they were asked for.
    residuals: dict[int, CCDData]

    def with_only(self, is_kept: Mask) -> "ExposureFit":
        """Return some of the stars that were found, numbered anew."""
        table = self.table[is_kept]
        table["id"] = np.arange(1, len(table) + 1)
        return replace(self, table=table)


def fit_exposure(
    observation: Observation, survey: Survey, stars: Table, request: Request, *, is_fixed: bool
) -> ExposureFit:
    """Fit ``stars``, which have ``chip``, ``x``, ``y`` and ``flags``."""
    table = _empty_table(observation, stars)
    x, y = np.asarray(stars["x"], float), np.asarray(stars["y"], float)
    psfs = survey.psf.by_chip
    table["flags"][survey.lacks_psf(stars, observation)] = UNMEASURED
    observation = observation.with_only(psfs)
    rows_of = {
        number: np.flatnonzero(
            (stars["chip"] == number) & np.isfinite(chip.geometry(x, y)["transfers"])
        )
        for number, chip in observation.chips.items()
    }
    places = {number: np.column_stack([x, y])[rows] for number, rows in rows_of.items()}
    hosts = host_images(
        request.templates, observation, psfs, {} if request.listed is None else places
    )
    task = f"Fitting the {'fluxes' if is_fixed else 'stars'} of {observation.name}"
    preview = None
    residuals = {}
    for number, chip in observation.chips.items():
        rows = rows_of[number]
        without_stars = chip.after
        if len(rows):
            # Rows at one place would share the star's light between them.
            firsts = rows[_first_at_each_place(places[number])]
            distinct, which = np.unique(firsts, return_inverse=True)
            fitted = np.column_stack([x, y])[distinct]
            if request.listed is not None and number not in hosts:
                fitted = np.r_[fitted, _neighbours(fitted, survey, number)]
            columns, without_stars = fit_chip(
                chip,
                fitted[:, 0],
                fitted[:, 1],
                psfs[number],
                is_fixed=is_fixed,
                host=hosts.get(number),
                task=f"{task}, chip {number}" if request.shows_progress else None,
            )
            for name, values in columns.items():
                table[name][rows] = values[which]
            table["flags"][rows[firsts != rows]] |= REPEATED
            # Those who list two close stars know that they are two.
            listed = 0 if request.listed is None else len(distinct)
            is_piece = _is_piece(columns, listed, psfs[number].fwhm)
            table["flags"][rows[is_piece[which]]] |= EXTENDED
            if request.listed is not None:
                may_repeat = _may_repeat(fitted[:listed], columns, psfs[number].fwhm)
                table["flags"][rows[may_repeat[which]]] |= DOUBTFUL
            flux = np.asarray(table["flux_fit"][rows])
            preview = preview or _preview(chip, without_stars, places[number], flux)
        if request.keeps_residuals:
            residuals[number] = _as_image(chip, without_stars)
    table["flags"] |= stars["flags"]
    if request.listed is None:
        # Nothing else would say where a star is that is too saturated to be fitted.
        is_lost = table["flags"] & UNMEASURED > 0
        table["x_fit"][is_lost], table["y_fit"][is_lost] = x[is_lost], y[is_lost]
    add_calibration(table, observation, psfs, survey.band)
    return ExposureFit(
        table, _facts(observation, survey), observation.describe(), preview, residuals
    )


def _empty_table(observation: Observation, stars: Table) -> Table:
    table = Table({"id": np.arange(1, len(stars) + 1)})
    table["mjd"] = np.full(len(stars), observation.first.frame.date or np.nan)
    table["chip"] = np.array(stars["chip"])
    for name in _FITTED_COLUMNS:
        table[name] = np.full(len(stars), np.nan)
    table["_flux_position_err"] = np.zeros(len(stars))
    # The fit replaces this flag for each star that is on a chip.
    table["flags"] = np.where(stars["flags"] & INCOMPLETE, 0, OUTSIDE)
    return table


def _first_at_each_place(places: Floats) -> Indices:
    """Return, for each star, the first that is at the same place."""
    distinct, first, which = np.unique(places, axis=0, return_index=True, return_inverse=True)
    for pair in KDTree(distinct).query_pairs(_SAME_PLACE, output_type="ndarray"):
        first[pair] = first[pair].min()
    return first[which.ravel()]


def _may_repeat(listed: Floats, columns: dict[str, Array], fwhm: float) -> Mask:
    """Say which rows are so close, before or after the fit, that they may share one star."""
    fitted = np.column_stack([columns["x_fit"], columns["y_fit"]])[: len(listed)]
    may_repeat = np.zeros(len(listed), bool)
    for places in (listed, np.where(np.isfinite(fitted), fitted, listed)):
        pairs = KDTree(places).query_pairs(_NEAREST_NEIGHBOUR * fwhm, output_type="ndarray")
        may_repeat[pairs] = True
    return may_repeat


def _is_piece(columns: dict[str, Array], listed: int, fwhm: float) -> Mask:
    places = np.column_stack([columns["x_fit"], columns["y_fit"]])
    return is_part_of_wide_source(places, columns["sharpness"], fwhm, listed)


def _neighbours(listed: Floats, survey: Survey, chip: int) -> Floats:
    """Return the places of the stars that a list lacks, and whose light reaches its own."""
    places = places_on_chip(survey.found[survey.found["kind"] == "star"], chip)
    fwhm = survey.psf.by_chip[chip].fwhm
    to_listed = KDTree(listed).query(places)[0]
    is_neighbour = (to_listed > _NEAREST_NEIGHBOUR * fwhm) & (to_listed < _FARTHEST_NEIGHBOUR)
    to_found, nearest = KDTree(places).query(listed)
    is_neighbour[nearest[to_found <= _ITSELF * fwhm]] = False
    return places[is_neighbour]


def _preview(chip: Chip, without_stars: Floats, places: Floats, flux: Floats) -> Preview:
    """Cut out the part that has the most stars; of several such, that of the brightest."""
    tried = places[np.argsort(-flux)][:: len(places) // 500 + 1]
    counts = KDTree(places).query_ball_point(tried, _PREVIEW_RADIUS, p=np.inf, return_length=True)
    centre = np.rint(tried[counts.argmax()]).astype(int)
    side = 2 * _PREVIEW_RADIUS + 1
    last_corner = (np.array(chip.before.shape[::-1]) - side).clip(0)
    x, y = (centre - _PREVIEW_RADIUS).clip(0, last_corner).tolist()
    part = np.s_[y : y + side, x : x + side]
    return Preview(chip.number, (x, y), chip.before[part].copy(), without_stars[part].copy())


def _as_image(chip: Chip, pixels: Floats) -> CCDData:
    return CCDData(
        pixels.astype(np.float32), unit=u.electron, wcs=chip.ccd.wcs, meta=chip_cards(chip.number)
    )


def _facts(observation: Observation, survey: Survey) -> Record:
    psfs = survey.psf.by_chip
    commonest = max(observation.by_optics(), key=lambda group: len(group.chips))
    misfits = [psf.misfit for psf in psfs.values() if psf.is_checked]
    band = survey.band
    return {
        "name": observation.name,
        "filter": band.filter,
        "exposure_time": band.seconds,
        "psf": survey.psf.origin,
        "psf_stars": survey.psf.stars,
        "psf_fwhm": psfs[commonest.first.number].fwhm,
        "psf_misfit": max(misfits, default=np.nan),
        "aperture": band.aperture,
        "encircled_energy": band.encircled_energy,
    }
