"""Photometry of stars in uncorrected exposures."""

from typing import Unpack

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table, vstack

from .._core import checks
from .._core.errors import AcscteError
from .._options import ExposureOptions
from ..io import ManyImages, StarList, listed, read_star_list
from ..simulation._psf import Psf
from ._chip_fit import OUTSIDE, fit_chip
from ._observation import Observation, observe
from ._psf_fit import psf_models
from ._sources import find_sources
from ._star_list import on_chips

_IN_ELECTRONS = ("flux_fit", "flux_err", "local_bkg", "flux_systematic_err")
_COLUMNS = (
    *(f"{name}_{part}" for part in ("fit", "err") for name in ("x", "y", "flux")),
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
        any; several need sky coordinates. No offset is fitted. List every star that is blended
        with another. By default, the isolated stars of each exposure are found.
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
        position has not settled), 128 (no usable pixel in the core) and 4096 (saturated).
        Last comes ``flux_systematic_err``, from how well the traps are known, or NaN if the model
        does not say. It is not part of ``flux_err``, and does not average out.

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
    is_fixed, sources = checks.switch("fixed_positions", fixed_positions), listed(ccd)
    if not sources:
        raise AcscteError("No exposures were given. Check the pattern that lists them.")
    given = None if stars is None else read_star_list(stars)
    if given is not None and len(sources) > 1 and "ra" not in given.colnames:
        raise AcscteError(
            "A star's x and y hold for one exposure only. Give ra and dec, or fit each by itself."
        )
    if given is not None and len(sources) == 1 and {"x", "ra"} <= set(given.colnames):
        given.remove_columns(["ra", "dec"])
    tables: list[tuple[str, QTable]] = []
    for number, source in enumerate(sources, 1):
        for observation in observe(source, f"exposure {number}", options).exposures():
            task = f"Fitting the stars of {observation.name}" if progress else None
            table = _fit_exposure(observation, given, psf, is_fixed, task)
            table.add_column(np.full(len(table), len(tables) + 1), 1, "exposure")
            tables.append((observation.name, table))
    result = vstack([table for _, table in tables])
    result.meta["exposures"] = [name for name, _ in tables]
    return result


def _fit_exposure(
    observation: Observation, given: Table | None, psf: Psf | None, is_fixed: bool, task: str | None
) -> QTable:
    found = Table()
    has_chips = given is not None and (len(observation.chips) == 1 or "chip" in given.colnames)
    if psf is None or not has_chips:
        found = find_sources(observation)
    isolated = found[found["kind"] == "star"] if len(found) else found
    stars = isolated if given is None else on_chips(given, observation, found)
    if not len(stars):
        raise AcscteError(f"No stars were found in {observation.name}. Give a list of them.")
    models = psf_models(psf, observation, isolated)
    table = QTable({"id": np.arange(1, len(stars) + 1)})
    table["mjd"], table["chip"] = observation.first.frame.date or np.nan, np.array(stars["chip"])
    for name in _COLUMNS:
        table[name] = np.nan
    table["flags"], table["flux_systematic_err"] = OUTSIDE, np.nan
    x, y = np.asarray(stars["x"], float), np.asarray(stars["y"], float)
    for number, chip in observation.chips.items():
        own = (table["chip"] == number) & np.isfinite(chip.geometry(x, y)["transfers"])
        if own.any():
            fit = fit_chip(chip, x[own], y[own], models[number], is_fixed=is_fixed, task=task)
            for name, values in fit.items():
                table[name][own] = values
    for name in _IN_ELECTRONS:
        table[name].unit = u.electron
    return QTable(table)
