"""What a fit of exposures gives: its tables, its residual images and its report."""

import re
from collections.abc import Sequence
from pathlib import Path

from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import QTable, Table
from matplotlib.figure import Figure

from .._core.atomic import atomic_write, check_writable
from .._core.cards import set_card
from .._core.errors import AcscteError
from .._core.types import FilePath
from .._version import __version__
from ..io import fits_stem
from ..report import check_folder
from ._exposure_fit import ExposureFit
from ._report import photometry_figure, photometry_report
from ._request import Request
from ._tables import exposures_table, finished, measurements_table


class Results:
    """Those of exposures that were each fitted by themselves."""

    def __init__(self, fitted: Sequence[ExposureFit], request: Request) -> None:
        self._fits = fitted
        self._keeps_residuals = request.keeps_residuals
        self._stars: QTable | None = None
        self.measurements: QTable = measurements_table(fitted, request)
        self.exposures: QTable = exposures_table(fitted)
        self.residuals: list[dict[int, CCDData]] = [fit.residuals for fit in fitted]

    def plot(self) -> Figure:
        """Draw a part of the first exposure with and without its stars, and how well they fit.

        Returns
        -------
        `~matplotlib.figure.Figure`
            The figure of the report.
        """
        return photometry_figure(self._fits, self.measurements, self._stars)

    def write_report(self, folder: FilePath, *, overwrite: bool = False) -> Path:
        """Write a one-page HTML report.

        Parameters
        ----------
        folder : path-like
            Where to write. It is made if need be.
        overwrite : bool, optional
            Replace files that exist.

        Returns
        -------
        `pathlib.Path`
            The HTML page.
        """
        folder = Path(folder).expanduser()
        check_folder(folder, overwrite=overwrite)
        report = photometry_report(self._fits, self.measurements, self._stars, self.exposures)
        return report.write(folder, overwrite=overwrite)

    def write_residuals(self, folder: FilePath, *, overwrite: bool = False) -> list[Path]:
        """Write each exposure without its stars to a folder, as ``NAME_residual.fits``.

        That needs a fit with ``residuals=True``.

        Parameters
        ----------
        folder : path-like
            Where to write. It is made if need be.
        overwrite : bool, optional
            Replace files that exist.

        Returns
        -------
        list of `pathlib.Path`
            A file for each exposure.
        """
        if not self._keeps_residuals:
            raise AcscteError("The residual images were not kept. Fit again with residuals=True.")
        folder = Path(folder).expanduser()
        paths = residual_paths([fit.facts["name"] for fit in self._fits], folder)
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            check_writable(path, overwrite=overwrite)
        for path, fit in zip(paths, self._fits, strict=True):
            with atomic_write(path, overwrite=overwrite) as file:
                _as_hdus(fit).writeto(file)
        return paths


class Visit(Results):
    """What `fit_visit` returns. :doc:`/photometry-tables` explains the tables' columns.

    Attributes
    ----------
    stars : `~astropy.table.QTable`
        A row for each star: its position, and its mean count rate and magnitudes in each filter.
    measurements : `~astropy.table.QTable`
        A row for each star and exposure, as from `fit_stars`. Its ``id`` is that in ``stars``.
    exposures : `~astropy.table.QTable`
        A row for each exposure: its PSF and its offset.
    residuals : list of dict of int to `~astropy.nddata.CCDData`
        With ``residuals=True``, the chips of each exposure without their trails and stars.
    """

    def __init__(self, fitted: Sequence[ExposureFit], stars: Table, request: Request) -> None:
        super().__init__(fitted, request)
        self.stars: QTable = finished(stars, fitted, request)
        self._stars = self.stars


def residual_paths(names: Sequence[str], folder: Path) -> list[Path]:
    """Return a file for each exposure's name. Where two are alike, each gets its number."""
    stems = []
    for name in names:
        file, _, part = name.partition("[")
        stem = "_".join(filter(None, [fits_stem(Path(file)), part.rstrip("]")]))
        stems.append(re.sub(r"\s", "_", stem))
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{stem}_{number}" for number, stem in enumerate(stems, 1)]
    return [folder / f"{stem}_residual.fits" for stem in stems]


def _as_hdus(fit: ExposureFit) -> fits.HDUList:
    primary = fits.PrimaryHDU()
    set_card(primary.header, "ACSCTE", __version__, "version of acscte")
    set_card(primary.header, "CTERESID", fit.facts["name"], "less its trails and its stars")
    hdus = fits.HDUList([primary])
    for version, ccd in enumerate(fit.residuals.values(), 1):
        header = fits.Header({**ccd.meta, "BUNIT": "ELECTRONS"})
        if ccd.wcs:
            # The tables of the fine distortion would need extensions of their own.
            wcs = ccd.wcs.deepcopy()
            wcs.cpdis1 = wcs.cpdis2 = wcs.det2im1 = wcs.det2im2 = None
            header.update(wcs.to_header(relax=True))
        hdus.append(fits.ImageHDU(ccd.data, header, "SCI", ver=version))
    return hdus
