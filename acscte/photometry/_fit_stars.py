"""Photometry of stars in uncorrected exposures."""

from typing import Unpack

import numpy as np
from astropy import units as u
from astropy.modeling import Model
from astropy.table import QTable, Table, vstack
from scipy.spatial import KDTree

from .._core import checks
from .._core.errors import AcscteError
from .._core.types import Floats, Indices
from ..batch import ExposureOptions
from ..io import ManyImages, StarList, add_users_columns, listed, own_columns, read_star_list
from ..observation import Observation, observe
from ..psf import Psf
from ..sources import (
    INCOMPLETE,
    OUTSIDE,
    REPEATED,
    check_light,
    check_places,
    find_sources,
    on_chips,
    psf_models,
)
from ._chip_fit import fit_chip

_IN_ELECTRONS = ("flux_fit", "flux_err", "local_bkg", "flux_systematic_err")
# In pixels. No fit can tell two stars apart that are closer.
_SAME_PLACE = 0.1
_COLUMNS = (
    "x_fit",
    "y_fit",
    "flux_fit",
    "x_err",
    "y_err",
    "flux_err",
    "local_bkg",
    "reduced_chi2",
    "lost_fraction",
)


def fit_stars(
    ccd: ManyImages,
    stars: StarList | None = None,
    *,
    psf: Psf | None = None,
    fixed_positions: bool = False,
    progress: bool = False,
    **options: Unpack[ExposureOptions],
) -> QTable:
    """Measure stars by fitting trailed models of them to the uncorrected pixels.

    No correction of pixels restores a star whose wings are under the read noise. Reading out a
    model of the star loses nothing, so faint fluxes come out right.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`, path-like, `acscte.Exposure`, or a list of them
        Uncorrected exposures.
    stars : path-like, `~astropy.table.Table` or `~astropy.coordinates.SkyCoord`, optional
        Anything that `acscte.read_star_list` reads. One exposure takes x and y if there are
        any; several need sky coordinates. No offset is fitted, but a warning says if the image
        shows one. List every star that is blended with another. By default, the isolated stars
        of each exposure are found.
    psf : path-like or photutils PSF model, optional
        An STDPSF library. The default is an ePSF built from each corrected exposure.
    fixed_positions : bool, optional
        Fit only the fluxes. Use it for faint stars: with a free position, noise adds to the flux.
    progress : bool, optional
        Show a progress bar.
    **options
        Those of `acscte.correct_cte`, and ``bias`` and ``unit`` for files.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each star and exposure: the star's ``id`` and the ``exposure``'s number, both
        from 1; ``mjd``, ``chip``, ``x_fit``, ``y_fit``, ``flux_fit`` in electrons, which may be
        negative, and ``x_err``, ``y_err`` and ``flux_err``; ``local_bkg``, ``reduced_chi2``, the
        ``lost_fraction`` of the charge in 5 x 5 pixels, and ``flags``. Those are the sum of 1
        (some of those pixels were not used), 2 (off the image), 4 (flux not positive), 8 (the
        position has not settled), 128 (no usable pixel in the core), 512 (the row has no
        position), 4096 (saturated), 8192 (it repeats an earlier row, and has its result) and
        16384 (the listed position may be wrong). Then comes ``flux_systematic_err``, from how
        well the traps are known, or NaN if the model does not say. It is not part of
        ``flux_err``, and does not average out. The list's own columns follow, with the suffix
        ``_input`` where a name is taken. If one is named id, it becomes the ``id``.

    Examples
    --------
    >>> from acscte.photometry import fit_stars
    >>> from acscte.simulation import make_field, simulate_exposure
    >>> field = make_field(columns=64, stars=200, rates=(10, 200))
    >>> exposure = simulate_exposure(field, columns=64, date="2025-01-01", sky=20).exposure
    >>> table = fit_stars(exposure)
    >>> print(table["flux_fit"].unit, table["lost_fraction"].max() > 0.2)
    electron True
    """
    is_fixed = checks.switch("fixed_positions", fixed_positions)
    sources = listed(ccd)
    if not sources:
        raise AcscteError("No exposures were given. Check the pattern that lists them.")
    given = None if stars is None else read_star_list(stars)
    if given is not None:
        checks.count_at_most("listed stars", len(given), checks.MAX_STARS)
    if given is not None and len(sources) > 1 and "ra" not in given.colnames:
        raise AcscteError(
            "A star's x and y hold for one exposure only. Give ra and dec, or fit each by itself."
        )
    tables: list[tuple[str, QTable]] = []
    for number, source in enumerate(sources, 1):
        for observation in observe(source, f"exposure {number}", options).exposures():
            task = f"Fitting the stars of {observation.name}" if progress else None
            table = _fit_exposure(observation, given, psf, is_fixed, task, by_sky=len(sources) > 1)
            table.add_column(np.full(len(table), len(tables) + 1), index=1, name="exposure")
            tables.append((observation.name, table))
    result = vstack([table for _, table in tables])
    if given is not None:
        _add_own_columns(result, own_columns(given))
    result.meta["exposures"] = [name for name, _ in tables]
    return result


def _add_own_columns(result: QTable, own: Table) -> None:
    """Give each row the user's columns. An id of the user's replaces the number of the row."""
    if not own.colnames:
        return
    own = own[result["id"] - 1]
    if name := next((each for each in own.colnames if each.lower() == "id"), None):
        result["id"] = own[name]
        own.remove_column(name)
    add_users_columns(result, own)


def _fit_exposure(
    observation: Observation,
    given: Table | None,
    psf: Psf | None,
    is_fixed: bool,
    task: str | None,
    *,
    by_sky: bool,
) -> QTable:
    found = find_sources(observation)
    isolated = found[found["kind"] == "star"]
    if given is None:
        stars = Table({**isolated["chip", "x", "y"].columns, "flags": np.zeros(len(isolated), int)})
        is_checked = True
    else:
        stars = on_chips(given, observation, found, by_sky=by_sky)
        is_checked = check_places(stars, observation, found, is_fixed=is_fixed)
    if not len(stars):
        raise AcscteError(f"No stars were found in {observation.name}. Give a list of them.")
    table = _fitted(observation, stars, psf_models(psf, observation, isolated), is_fixed, task)
    if not is_checked:
        check_light(table, observation, found)
    for name in _IN_ELECTRONS:
        table[name].unit = u.electron
    return QTable(table)


def _fitted(
    observation: Observation,
    stars: Table,
    models: dict[int, Model],
    is_fixed: bool,
    task: str | None,
) -> Table:
    table = Table({"id": np.arange(1, len(stars) + 1)})
    table["mjd"] = observation.first.frame.date or np.nan
    table["chip"] = np.array(stars["chip"])
    for name in _COLUMNS:
        table[name] = np.nan
    # The fit replaces this flag for each star that is on a chip.
    table["flags"] = np.where(stars["flags"] & INCOMPLETE, 0, OUTSIDE)
    table["flux_systematic_err"] = np.nan
    x, y = np.asarray(stars["x"], float), np.asarray(stars["y"], float)
    for number, chip in observation.chips.items():
        is_read = np.isfinite(chip.geometry(x, y)["transfers"])
        rows = np.flatnonzero((table["chip"] == number) & is_read)
        if not len(rows):
            continue
        # Rows at one place would share the star's light between them.
        firsts = rows[_first_at_each_place(x[rows], y[rows])]
        distinct, which = np.unique(firsts, return_inverse=True)
        fit = fit_chip(chip, x[distinct], y[distinct], models[number], is_fixed=is_fixed, task=task)
        for name, values in fit.items():
            table[name][rows] = values[which]
        table["flags"][rows[firsts != rows]] |= REPEATED
    table["flags"] |= stars["flags"]
    return table


def _first_at_each_place(x: Floats, y: Floats) -> Indices:
    """Return, for each star, the first that is at the same place."""
    places = np.column_stack([x, y])
    distinct, first, which = np.unique(places, axis=0, return_index=True, return_inverse=True)
    for pair in KDTree(distinct).query_pairs(_SAME_PLACE, output_type="ndarray"):
        first[pair] = first[pair].min()
    return first[which.ravel()]
