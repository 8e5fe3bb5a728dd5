"""The tests of flux and position (sections 4.3 to 4.5)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from os import PathLike
from typing import Literal, Unpack

import numpy as np
from astropy.stats import mad_std
from astropy.table import Table
from scipy.spatial import KDTree

from .._core import checks
from .._core.errors import AcscteError, CannotJudgeError, warn
from .._core.types import Floats, Indices
from ..batch import ExposureOptions
from ..detector import is_spectrum
from ..io import Images, ManyImages, StarList, as_chips, listed, read_exposure
from ..observation import WHEN, Observation, observe
from ..psf import Psf
from ._pair import Pair, Reference
from ._result import LIMITS, ValidationTable, finished
from ._spectra import short_deep_of_spectra
from ._trends import (
    FEWEST,
    SHORTEST_LEVER,
    SPAN,
    UNITS,
    Residuals,
    fit_trends,
    lever,
    plot_trends,
    rows_of,
)

_MATCH_RADIUS = 1.5
# Frames of one depth still serve for the test against a catalogue.
_LIKE_DEPTH = 1.1
# Magnitudes. A catalogue of a neighbouring filter stays within this.
_USUAL_SCATTER = 0.3


def validate_short_deep(
    short: ManyImages,
    deep: Images,
    *,
    psf: Psf | None = None,
    stars: StarList | None = None,
    catalogue: StarList | None = None,
    match: str = "auto",
    photometry: Literal["corrected", "forward"] = "corrected",
    **options: Unpack[ExposureOptions],
) -> ValidationTable:
    """Compare a short exposure's stars with a deep one's.

    See section 4.3, Figs. 14 to 16 of the paper.

    Both exposures are corrected. Stars are found in the deep one; saturated, flagged
    and crowded ones are left out.

    Spectra of one star (OBSTYPE = SPECTROSCOPIC) are compared column by column instead. There may
    then be a list of short exposures, and the arguments on stars do not apply.

    Parameters
    ----------
    short, deep : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData` or dict
        Uncorrected exposures of one field, at nearly the same pointing.
    psf : path-like or photutils PSF model, optional
        An STDPSF library. The default is an ePSF built from the deep exposure.
    stars : path-like, `~astropy.table.Table` or `~astropy.coordinates.SkyCoord`, optional
        The stars to use, on the sky or in the pixels of the deep exposure: anything that
        `acscte.read_star_list` reads or returns. A constant offset is fitted.
    catalogue : path-like or `~astropy.table.Table`, optional
        The same with magnitudes or fluxes, for the absolute test of section 4.5.
    match : {"auto", "wcs", "offset"}, optional
        How to link the exposures. The default is by WCS where both have one.
    photometry : {"corrected", "forward"}, optional
        How stars are measured "after": in the corrected image, or by
        `acscte.photometry.fit_stars`.
    **options
        Those of `acscte.correct_cte`, and ``bias`` and ``unit`` for files.

    Returns
    -------
    `ValidationTable`
        For each ``quantity`` and ``flux`` in the short exposure, the slope over 2000
        transfers ``before`` and ``after`` the correction, with errors, the fraction
        ``remaining`` and a ``verdict``. ``chiaberge`` is that paper's prediction. For
        spectra, ``before`` and ``after`` are the fractions of the flux that are missing, and
        that are in the trail.

    Raises
    ------
    CannotJudgeError
        If there are too few stars, or the exposures do not overlap.

    Examples
    --------
    >>> from acscte.simulation import make_field, simulate_exposure
    >>> from acscte.validation import validate_short_deep
    >>> field = make_field(columns=64, stars=300, rates=(10, 200))
    >>> short = simulate_exposure(field, columns=64, exposure_time=100, seed=1)
    >>> deep = simulate_exposure(field, columns=64, exposure_time=1200, sky=100)
    >>> validate_short_deep(short.exposure, deep.exposure).meta["verdict"]
    'pass'
    """
    shorts = listed(short)
    if isinstance(deep, str | PathLike):
        deep = read_exposure(deep, unit=options.get("unit"))
    if is_spectrum(next(iter(as_chips(deep).values())).meta):
        if any(each is not None for each in (psf, stars, catalogue)) or photometry != "corrected":
            raise AcscteError(
                "These are spectra. Leave out the PSF, the star lists and the kind of photometry."
            )
        each_short = [observe(each, "a short exposure", options).exposures() for each in shorts]
        reference = _observed(deep, "the deep exposure", options, photometry)
        return short_deep_of_spectra([*chain(*each_short)], reference)
    if len(shorts) != 1:
        raise AcscteError(f"For images, give one short exposure and not {len(shorts)}.")
    pair = short_and_deep(shorts[0], deep, psf, stars, match, options, photometry)
    return short_deep_of(pair, catalogue)


def _observed(source: Images, role: str, options: ExposureOptions, photometry: str) -> Observation:
    is_forward = checks.choice("photometry", photometry, ("corrected", "forward")) == "forward"
    first, *others = observe(source, role, options).exposures()
    if others:
        warn(f"The file holds {len(others) + 1} exposures, and only {first.name} is used.")
    return replace(first, fits_forward=is_forward)


def short_and_deep(
    short: Images,
    deep: Images,
    psf: Psf | None,
    stars: StarList | None,
    match: str,
    options: ExposureOptions,
    photometry: str = "corrected",
) -> Pair:
    """Correct both exposures and link them."""
    other = _observed(short, "the short exposure", options, photometry)
    pair = Pair(
        Reference(_observed(deep, "the deep exposure", options, photometry), psf, stars),
        other,
        match,
    )
    if pair.flux_ratio > _LIKE_DEPTH:
        raise CannotJudgeError(
            f"The stars are {pair.flux_ratio:.1f} times as bright in {other.name} as in the deep "
            "exposure. Give the short exposure first, and then a deeper one."
        )
    return pair


def short_deep_of(pair: Pair, catalogue: StarList | None = None) -> ValidationTable:
    """Run the short-deep test on linked exposures."""
    catalogued = (
        None if catalogue is None else pair.reference.listed(catalogue, needs_magnitudes=True)
    )
    deep, short = pair.stars
    common = {
        "flux": deep["flux_after"] * pair.flux_ratio,
        "transfers": short["transfers"],
        "group": short["chip"],
    }

    def formula(flux: float) -> float:
        return _published_loss(pair.other, flux) - _published_loss(
            pair.reference.observation, flux / pair.flux_ratio
        )

    def residuals(
        quantity: str, of: Callable[[str], Floats], expected: Callable[[float], float] | None = None
    ) -> Residuals:
        return Residuals(
            quantity, **common, before=of("before"), after=of("after"), expected=expected
        )

    in_short = pair.magnitudes(pair.other, short)
    in_deep = pair.magnitudes(pair.reference.observation, deep)
    quantities = [
        residuals("magnitude", lambda w: in_short[w] - in_deep[w], expected=formula),
        residuals(
            "y (pixels)", lambda w: short["y_away"] * (short[f"y_{w}"] - short[f"y_{w}_expected"])
        ),
    ]
    if catalogued is not None:
        is_there, there = pair.locate(catalogued)
        magnitude, y = _from_catalogue(catalogued[is_there]["mag"], there, short)
        if (matched := np.isfinite(magnitude).sum()) < FEWEST:
            raise CannotJudgeError(
                f"Only {matched} of the measured stars have a magnitude in the catalogue. Check "
                "that it covers them, and that a column mag does not hold fluxes."
            )
        _require_like_magnitudes(magnitude, in_short["after"])
        quantities += [
            residuals(
                "magnitude - catalogue",
                lambda w: in_short[w] - magnitude,
                expected=partial(_published_loss, pair.other),
            ),
            residuals("y - catalogue (pixels)", lambda w: short["y_away"] * (short[f"y_{w}"] - y)),
        ]
    trends = fit_trends(*quantities)
    inputs = pair.inputs()
    if catalogued is not None and not any("catalogue" in t.row["quantity"] for t in trends):
        inputs.append(
            f"The test against the catalogue is left out: it has {matched} of the measured stars, "
            f"and each bin of brightness needs {FEWEST}. Give a longer catalogue."
        )
        warn(inputs[-1])
    return finished(
        rows_of(trends),
        lambda: plot_trends(trends)[0],
        units=UNITS,
        test="short-deep",
        title="Short against deep (Anderson & Bedin's Figs. 14 to 16)",
        method=f"The slopes are short minus deep over {SPAN} transfers; y counts away from the "
        "register. The dashed line is the formula of Chiaberge et al. (2009) for aperture "
        f"photometry of that time, which is neither fitted nor judged. {LIMITS}",
        inputs=inputs,
    )


def _require_like_magnitudes(catalogued: Floats, measured: Floats) -> None:
    """Raise unless a catalogue's magnitudes follow the measured ones, but for a zero point."""
    is_known = np.isfinite(catalogued + measured)
    differences = (catalogued - measured)[is_known]
    scatter = float(mad_std(differences))
    if scatter > max(_USUAL_SCATTER, mad_std(measured[is_known]) / 2):
        raise CannotJudgeError(
            f"The catalogue's magnitudes scatter by {scatter:.1f} about the measured ones. Check "
            "that it is of this filter, and that a column flux does not hold magnitudes, nor mag "
            "fluxes."
        )


def _published_loss(observation: Observation, flux: float) -> float:
    frame = observation.first.frame
    sky = observation.first.sky
    return np.nan if frame.date is None else frame.detector.published_loss(flux, sky, frame.date)


def _from_catalogue(magnitudes: Floats, places: Table, measured: Table) -> tuple[Floats, Floats]:
    """Return the catalogue's magnitude and y for each measured star; NaN without one."""

    def keys(chip: Indices, x: Floats, y: Floats) -> Floats:
        return np.nan_to_num(np.column_stack([1e6 * chip, x, y]), nan=-1e6)

    tree = KDTree(keys(places["chip"], places["x"], places["y"]))
    nearest = tree.query(
        keys(measured["chip"], measured["x_after"], measured["y_after"]),
        distance_upper_bound=_MATCH_RADIUS,
    )[1]
    return np.r_[magnitudes, np.nan][nearest], np.r_[places["y"], np.nan][nearest]


def validate_offset(
    first: Images,
    second: Images,
    *,
    psf: Psf | None = None,
    stars: StarList | None = None,
    match: str = "auto",
    photometry: Literal["corrected", "forward"] = "corrected",
    **options: Unpack[ExposureOptions],
) -> ValidationTable:
    """Compare the stars of two exposures that are a chip apart.

    See section 4.4, Fig. 17 of the paper.

    Parameters
    ----------
    first, second : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData` or dict
        Uncorrected exposures of like depth, offset along the columns.
    psf, stars, match, photometry : optional
        As for `validate_short_deep`; stars are found or listed in ``first``.
    **options
        Those of `acscte.correct_cte`, and ``bias`` and ``unit`` for files.

    Returns
    -------
    `ValidationTable`
        As from `validate_short_deep`, for the magnitude against the difference in
        transfers. With a WCS, fluxes are corrected for the area of the pixels.

    Examples
    --------
    >>> from acscte.simulation import make_field, simulate_exposure
    >>> from acscte.validation import validate_offset
    >>> field = make_field(columns=64, stars=300, rates=(30, 1000))
    >>> options = dict(columns=64, exposure_time=30, sky=4)
    >>> first = simulate_exposure(field, **options)
    >>> second = simulate_exposure(field, offset=(0, 2098), seed=1, **options)
    >>> validate_offset(first.exposure, second.exposure).meta["verdict"]
    'pass'
    """
    reference = Reference(_observed(first, "the first exposure", options, photometry), psf, stars)
    pair = Pair(reference, _observed(second, "the second exposure", options, photometry), match)
    reference.keep(pair.locate(reference.stars)[0])
    one, two = pair.stars
    in_one = pair.magnitudes(reference.observation, one)
    in_two = pair.magnitudes(pair.other, two)
    before, after = (in_two[when] - in_one[when] for when in WHEN)
    flux = np.sqrt(one["flux_after"] * two["flux_after"])
    difference = two["transfers"] - one["transfers"]
    if len(difference) and lever(difference, two["chip"]) < SHORTEST_LEVER:
        raise CannotJudgeError(
            "The difference in transfers is the same for all stars of a chip. Use exposures "
            "that are offset by a chip, about 2100 pixels along y."
        )
    trends = fit_trends(Residuals("magnitude", flux, difference, before, after, two["chip"]))
    return finished(
        rows_of(trends),
        lambda: plot_trends(trends, "difference in transfers", "second minus first")[0],
        units=UNITS,
        test="offset",
        title="Offset by a chip (Anderson & Bedin's Fig. 17)",
        method=f"The slopes are second minus first, for {SPAN} more transfers in the "
        f"second. {LIMITS}",
        inputs=[*pair.inputs()[1::-1], *reference.notes],
    )
