"""Photometry of stars in several exposures of one field."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Unpack

from ..batch import ExposureOptions
from ..io import ManyImages, StarList
from ..psf import Psf
from ._request import checked_request
from ._results import Visit
from ._templates import Host
from ._visit_fit import VisitFit


def fit_visit(
    exposures: ManyImages,
    stars: StarList | None = None,
    *,
    psf: Psf | Mapping[str, Psf] | None = None,
    adjust_psf: bool = True,
    fixed_positions: bool = False,
    host: Host | None = None,
    aperture: float | None = None,
    encircled_energy: float | Mapping[str, float] | None = None,
    residuals: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Unpack[ExposureOptions],
) -> Visit:
    """Measure the stars of dithered exposures together, as `fit_stars` does in each.

    The stars give each exposure's offset. They are found in all the exposures together, and
    each gets one position. Its flux is then fitted at that place in every exposure.

    Parameters
    ----------
    exposures : path-like, `~astropy.nddata.CCDData`, `acscte.Exposure`, or a list of them
        Uncorrected exposures of one field and one detector, in any filters.
    stars : path-like, `~astropy.table.Table` or `~astropy.coordinates.SkyCoord`, optional
        Anything that `acscte.read_star_list` reads: ra and dec, or else x and y in the first
        exposure. If three or more of its ra and dec lie on stars, the exposures are moved onto
        them. By default the stars are found, and what only one exposure shows is left out.
    psf, adjust_psf : optional
        As for `fit_stars`.
    fixed_positions : bool, optional
        Keep the listed positions.
    host, aperture, encircled_energy : optional
        As for `fit_stars`.
    residuals : bool, optional
        Keep the images without their stars, which take as much memory as the exposures.
    executor, progress : optional
        As for `fit_stars`.
    **options
        Those of `acscte.correct_cte`, and ``bias`` and ``unit`` for files.

    Returns
    -------
    `Visit`
        The tables of the stars, their measurements and the exposures.

    Examples
    --------
    >>> from acscte.photometry import fit_visit
    >>> from acscte.simulation import make_field, simulate_exposure
    >>> field = make_field(columns=48, stars=100, rates=(10, 200))
    >>> exposures = [
    ...     simulate_exposure(field, columns=48, offset=(0, 5.5 * n), seed=n).exposure
    ...     for n in range(2)
    ... ]
    >>> visit = fit_visit(exposures, encircled_energy=0.91)
    >>> print(visit.stars["ab_mag_F606W"].unit, visit.stars["used_F606W"].max())
    mag 2
    """
    sources, request = checked_request(
        exposures,
        stars,
        psf=psf,
        adjust_psf=adjust_psf,
        fixed_positions=fixed_positions,
        host=host,
        aperture=aperture,
        encircled_energy=encircled_energy,
        residuals=residuals,
        executor=executor,
        progress=progress,
        options=options,
    )
    return Visit(*VisitFit(sources, request, executor, progress=progress).run(), request)
