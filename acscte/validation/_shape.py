"""The test of shape, and of the serial shift (sections 4.6 and 5.3)."""

from typing import Unpack

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.stats import binned_statistic

from .._core.types import Floats, Record
from ..batch import ExposureOptions
from ..io import Images, StarList
from ..observation import WHEN, Observation
from ..psf import Psf
from ..report import AFTER, BEFORE
from ..sources import GALAXY, STAR, Window, isolated_sources, local_sky, moments, stamps
from ._pair import Pair, places_of
from ._result import FAINTEST_JUDGED, LIMITS, ValidationTable, finished
from ._stars import short_and_deep
from ._trends import SPAN, Residuals, Trend, fit_trends, plot_trends, rows_of

_EDGES = (160, FAINTEST_JUDGED, 6300, np.inf)
_STYLES: dict[str, Record] = {
    "deep, corrected": {"color": "k", "linestyle": ":", "zorder": 3},
    "before": {"color": BEFORE},
    "after": {"color": AFTER},
}
_PROFILE_BINS = np.linspace(-2.5, 2.5, 16)


def validate_shape(
    short: Images,
    deep: Images,
    *,
    psf: Psf | None = None,
    stars: StarList | None = None,
    match: str = "auto",
    **options: Unpack[ExposureOptions],
) -> ValidationTable:
    """Compare the shapes of stars and galaxies in a short and a deep exposure.

    See Fig. 18 of the paper.

    Parameters
    ----------
    short, deep : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData` or dict
        Uncorrected exposures of one field, at nearly the same pointing.
    psf, stars, match : optional
        As for `validate_short_deep`.
    **options
        Those of `acscte.correct_cte`, and ``bias`` and ``unit`` for files.

    Returns
    -------
    `ValidationTable`
        As from `validate_short_deep`, for the width and skew of stars along y, the
        size of galaxies and their ellipticity along y, and stars' x. The rows "x
        removed" give the serial shift that the correction took out of the short
        exposure. The figure also has the stars' profiles along y.

    Examples
    --------
    >>> from acscte.simulation import make_field, simulate_exposure
    >>> from acscte.validation import validate_shape
    >>> field = make_field(columns=96, stars=400, rates=(10, 200))
    >>> short = simulate_exposure(field, columns=96, exposure_time=100, seed=1)
    >>> deep = simulate_exposure(field, columns=96, exposure_time=1200, sky=100)
    >>> print(validate_shape(short.exposure, deep.exposure)["quantity"][0])
    star width (pixels)
    """
    return shape_of(short_and_deep(short, deep, psf, stars, match, options))


def shape_of(pair: Pair) -> ValidationTable:
    """Run the shape test on linked exposures."""
    deep, short = pair.stars
    known = np.isfinite(short["flux_before"] + short["flux_after"])
    deep = deep[known]
    short = short[known]
    flux = deep["flux_after"] * pair.flux_ratio
    star, _ = _differences(pair, places_of(deep, "after"), places_of(short, "after"), STAR)
    quantities = [
        Residuals(label, flux, short["transfers"], *star[name], short["chip"], _EDGES)
        for name, label in (("width", "star width (pixels)"), ("skew", "star skew"))
    ]

    galaxies = isolated_sources(pair.reference.sources, "galaxy")
    is_there, there = pair.locate(galaxies)
    galaxy, places = _differences(pair, galaxies[is_there], there, GALAXY)
    bright = (FAINTEST_JUDGED, np.inf)
    quantities += [
        Residuals(label, *places, *galaxy[name], there["chip"], bright)
        for name, label in (("size", "galaxy size (pixels)"), ("ellipticity", "galaxy ellipticity"))
    ]

    sides = short["chip"] * short["x_away"]
    away = short["x_away"]
    shifts = [away * (short[f"x_{w}"] - short[f"x_{w}_expected"]) for w in WHEN]
    removed = away * (short["x_before"] - short["x_after"])
    serial = flux, short["serial_transfers"]
    quantities += [
        Residuals("x (pixels)", *serial, shifts[0], shifts[1], sides, _EDGES),
        Residuals(
            "x removed (pixels)", *serial, removed, 0 * removed, sides, _EDGES, is_judged=False
        ),
    ]
    trends = fit_trends(*quantities)
    profiles = _profiles(pair, deep, short)
    return finished(
        rows_of(trends),
        lambda: _plot(
            [t for t in trends if not t.row["quantity"].startswith("x removed")], profiles
        ),
        units=f"The columns before and after are changes per {SPAN:,} transfers.",
        test="shape",
        title="Shapes (Anderson & Bedin's Fig. 18)",
        method=f"The slopes are short minus deep over {SPAN} transfers, of Gaussian-weighted "
        "moments. The last row of panels has the profiles of the farthest stars. The rows 'x "
        f"removed' are the serial shift that the correction took out of the short frame. {LIMITS}",
        inputs=pair.inputs(),
    )


def _differences(
    pair: Pair, in_deep: Table, in_short: Table, window: Window
) -> tuple[dict[str, tuple[Floats, Floats]], tuple[Floats, Floats]]:
    """Return short minus deep of each moment, before and after; and the flux and transfers."""
    short = [moments(pair.other, in_short, when, window) for when in WHEN]
    deep = [moments(pair.reference.observation, in_deep, when, window) for when in WHEN]
    differences = {
        name: (short[0][name] - deep[0][name], short[1][name] - deep[1][name])
        for name in short[0].colnames
    }
    return differences, (deep[1]["flux"] * pair.flux_ratio, short[1]["transfers"])


def _profiles(pair: Pair, deep: Table, short: Table) -> dict[str, dict[str, Floats]]:
    """Return the fraction of the light against y, for the far quarter of each flux bin."""
    flux = deep["flux_after"] * pair.flux_ratio
    is_far = (
        short["transfers"] >= np.percentile(short["transfers"], 75)
        if len(short)
        else np.zeros(0, bool)
    )
    versions = {
        "deep, corrected": (pair.reference.observation, "after", deep, "after", deep["flux_after"]),
        "before": (pair.other, "before", short, "after_expected", flux),
        "after": (pair.other, "after", short, "after_expected", flux),
    }
    profiles: dict[str, dict[str, Floats]] = {}
    for low, high in zip(_EDGES[-2::-1], _EDGES[:0:-1], strict=True):
        if not (chosen := is_far & (flux >= low) & (flux < high)).any():
            continue
        curves = profiles[f"{np.median(flux[chosen]):,.0f} e-"] = {}
        for name, (observation, when, table, place, total) in versions.items():
            stars = Table(
                {"x": table[f"x_{place}"], "y": table[f"y_{place}"], "flux": total}
                | {column: table[column] for column in ("chip", "y_away")}
            )
            curves[name] = _profile(observation, when, stars[chosen & np.isfinite(stars["x"])])
    return profiles


def _profile(observation: Observation, when: str, stars: Table) -> Floats:
    offsets = []
    fractions = []
    for number, chip in observation.chips.items():
        own = stars[stars["chip"] == number].as_array()
        image = getattr(chip, when)
        x, y = own["x"], own["y"]
        column = stamps(image, x, y, 2)[:, :, 2] - local_sky(image, x, y)[:, None]
        offsets.append((np.arange(-2, 3) - (y - np.rint(y))[:, None]) * own["y_away"][:, None])
        fractions.append(column / own["flux"][:, None])
    pixels = (np.concatenate(each, axis=None) for each in (offsets, fractions))
    return binned_statistic(*pixels, "median", _PROFILE_BINS).statistic


def _plot(trends: list[Trend], profiles: dict[str, dict[str, Floats]]) -> Figure:
    figure, (panels,) = plot_trends(trends, extra_rows=1)
    for panel in panels[len(profiles) :]:
        panel.set_axis_off()
    middles = (_PROFILE_BINS[1:] + _PROFILE_BINS[:-1]) / 2
    for panel, (title, curves) in zip(panels, profiles.items(), strict=False):
        for name, curve in curves.items():
            panel.plot(middles, curve, **_STYLES[name])
        panel.set_title(f"profile at {title} (dotted: deep)", fontsize=9)
        panel.set_xlabel("pixels away from the register", fontsize=9)
        panel.tick_params(labelsize=8)
    panels[0].set_ylabel("fraction of the flux", fontsize=9)
    return figure
