"""Photometry of stars in uncorrected exposures."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Unpack

from astropy.table import QTable

from ..batch import ExposureOptions
from ..io import ManyImages, StarList
from ..psf import Psf
from ._request import checked_request
from ._separate_fits import fit_separately
from ._tables import measurements_table
from ._templates import Host


def fit_stars(
    ccd: ManyImages,
    stars: StarList | None = None,
    *,
    psf: Psf | Mapping[str, Psf] | None = None,
    adjust_psf: bool = True,
    fixed_positions: bool = False,
    host: Host | None = None,
    aperture: float | None = None,
    encircled_energy: float | Mapping[str, float] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Unpack[ExposureOptions],
) -> QTable:
    """Measure stars by fitting trailed models of them to the uncorrected pixels.

    The default correction does not restore a star whose wings are under the read noise. Reading
    out a model of the star loses nothing, so faint fluxes come out right. Each exposure is fitted
    by itself; `fit_visit` combines them.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`, path-like, `acscte.Exposure`, or a list of them
        Uncorrected exposures. With ``strength=0``, no trails are fitted, and corrected ones
        will do.
    stars : path-like, `~astropy.table.Table` or `~astropy.coordinates.SkyCoord`, optional
        Anything that `acscte.read_star_list` reads. One exposure takes x and y if there are
        any; several need sky coordinates. No offset is fitted, but a warning says if the image
        shows one. By default, the stars of each exposure are found.
    psf : path-like, photutils PSF model or dict, optional
        An STDPSF library, or one for each filter's name. By default, one is built from each
        exposure's bright stars. An exposure with too few of them is refused.
    adjust_psf : bool, optional
        Adjust a library to each exposure's focus, if its bright stars show a difference.
    fixed_positions : bool, optional
        Fit only the fluxes. Use it for faint stars: with a free position, noise adds to the flux.
    host : path-like, image, `~astropy.modeling.Model` or dict, optional
        A template of the light under the stars, in any unit: an image with a WCS, or one on the
        chip's own pixels. A model of x and y is blurred with the PSF. Give a dict for several chips
        without a WCS. Its scale and a small shift are fitted.
    aperture : float, optional
        The radius in pixels whose light the count rates and magnitudes hold. The default is that
        of STScI's libraries: 5 for WFC3/UVIS, and 10 for ACS/WFC and all others.
    encircled_energy : float or dict, optional
        The aperture correction: the fraction of a star's light that lies within that radius, or
        one for each filter's name. By default, none is applied.
    executor : `concurrent.futures.Executor`, optional
        Where to run the exposures, as for `acscte.correct_files`.
    progress : bool, optional
        Show a progress bar.
    **options
        Those of `acscte.correct_cte`, and ``bias`` and ``unit`` for files.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each star and exposure. ``flux_fit`` and ``flux_err`` are in electrons, and
        ``quality`` is "star" for a good fit of a star. The list's own columns come last.
        :doc:`/photometry-tables` explains every column and flag.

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
    sources, request = checked_request(
        ccd,
        stars,
        psf=psf,
        adjust_psf=adjust_psf,
        fixed_positions=fixed_positions,
        host=host,
        aperture=aperture,
        encircled_energy=encircled_energy,
        executor=executor,
        progress=progress,
        options=options,
    )
    return measurements_table(
        fit_separately(sources, request, executor, progress=progress), request
    )
