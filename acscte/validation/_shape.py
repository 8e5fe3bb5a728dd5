"""The test of shape, and of the serial shift (sections 4.6 and 5.3)."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.stats import binned_statistic

from ..report import AFTER, BEFORE
from ._observation import Observation
from ._pair import Pair, places_of
from ._result import FAINTEST_JUDGED, LIMITS, ValidationTable, finished
from ._sources import is_usable, local_sky, stamps
from ._stars import short_and_deep
from ._trends import SPAN, Residuals, Trend, fit_trends, plot_trends, rows_of

_WHEN = ("before", "after")
_EDGES = (160, FAINTEST_JUDGED, 6300, np.inf)
# The width of the Gaussian weight of the moments, the stamp's radius, the sky's radii.
_STAR, _GALAXY = (1.5, 4, (8, 12)), (3.0, 9, (14, 20))
_STYLES: dict[str, Any] = {
    "deep, corrected": {"color": "k", "linestyle": ":", "zorder": 3},
    "before": {"color": BEFORE},
    "after": {"color": AFTER},
}
_PROFILE_BINS = np.linspace(-2.5, 2.5, 16)


def validate_shape(
    short: Any,
    deep: Any,
    *,
    psf: Any = None,
    stars: Any = None,
    match: str = "auto",
    **options: Any,
) -> ValidationTable:
    """Compare the shapes of stars and galaxies in a short and a deep exposure (Fig. 18).

    Parameters
    ----------
    short, deep, psf, stars, match, **options
        As for `validate_short_deep`.

    Returns
    -------
    `ValidationTable`
        As from `validate_short_deep`, for the weighted width of stars along y, the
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
    deep, short = deep[known], short[known]
    flux = deep["flux_after"] * pair.flux_ratio
    star = _differences(pair, places_of(deep, "after"), places_of(short, "after"), _STAR)
    quantities = [
        Residuals(
            "star width (pixels)",
            flux,
            short["transfers"],
            star["width"][0],
            star["width"][1],
            short["chip"],
            _EDGES,
        )
    ]

    sources = pair.reference.sources
    galaxies = sources[sources["kind"] == "galaxy"]
    is_there, there = pair.locate(galaxies)
    galaxy = _differences(pair, galaxies[is_there], there, _GALAXY)
    for name, label in (("size", "galaxy size (pixels)"), ("ellipticity", "galaxy ellipticity")):
        quantities.append(
            Residuals(
                label,
                galaxy["flux"],
                galaxy["transfers"],
                galaxy[name][0],
                galaxy[name][1],
                there["chip"],
                (FAINTEST_JUDGED, np.inf),
            )
        )

    sides, away = short["chip"] * short["x_away"], short["x_away"]
    shifts = [away * (short[f"x_{w}"] - short[f"x_{w}_expected"]) for w in _WHEN]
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
        test="shape",
        title="Shapes (Fig. 18)",
        method=f"The slopes are short minus deep over {SPAN} transfers, of Gaussian-weighted "
        f"moments. The last row of panels has the mean profiles of the farthest stars. {LIMITS}",
        inputs=pair.inputs(),
    )


def _differences(pair: Pair, in_deep: Table, in_short: Table, window: Any) -> dict[str, Any]:
    """Return short minus deep of each moment, before and after; the flux; the transfers."""
    short, deep = (
        [_moments(observation, places, when, window) for when in _WHEN]
        for observation, places in ((pair.other, in_short), (pair.reference.observation, in_deep))
    )
    found: dict[str, Any] = {
        name: [s[name] - d[name] for s, d in zip(short, deep, strict=True)] for name in short[0]
    }
    return found | {"flux": deep[1]["flux"] * pair.flux_ratio, "transfers": short[1]["transfers"]}


def _moments(observation: Observation, places: Table, when: str, window: Any) -> dict[str, Any]:
    sigma, radius, sky_radii = window
    found = {
        name: np.full(len(places), np.nan)
        for name in ("width", "size", "ellipticity", "flux", "transfers")
    }
    dy, dx = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    for number, chip in observation.chips.items():
        own = (places["chip"] == number) & is_usable(chip, places["x"], places["y"], 1)
        x, y, image = (
            np.asarray(places["x"][own]),
            np.asarray(places["y"][own]),
            getattr(chip, when),
        )
        pixels = stamps(image, x, y, radius) - local_sky(image, x, y, sky_radii)[:, None, None]
        u, v = (dx - (x - np.rint(x))[:, None, None], dy - (y - np.rint(y))[:, None, None])
        with np.errstate(all="ignore"):  # Noise can make a faint source's moments negative.
            for _ in range(6):
                weighted = pixels * np.exp(-(u**2 + v**2) / (2 * sigma**2))
                weighted /= weighted.sum(axis=(1, 2), keepdims=True)
                u, v = (w - (weighted * w).sum(axis=(1, 2), keepdims=True) for w in (u, v))
            xx, yy = ((weighted * w**2).sum(axis=(1, 2)) for w in (u, v))
            found["width"][own], found["size"][own] = np.sqrt(yy), np.sqrt(xx + yy)
            found["ellipticity"][own] = (yy - xx) / (yy + xx)
        found["flux"][own], found["transfers"][own] = (
            pixels.sum(axis=(1, 2)),
            chip.geometry(x, y)["transfers"],
        )
    return found


def _profiles(pair: Pair, deep: Table, short: Table) -> dict[str, dict[str, Any]]:
    """Return the share of the light against y, for the far quarter of each flux bin."""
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
    profiles: dict[str, dict[str, Any]] = {}
    for low, high in zip(_EDGES[-2::-1], _EDGES[:0:-1], strict=True):
        if not (chosen := is_far & (flux >= low) & (flux < high)).any():
            continue
        curves = profiles[f"{np.median(flux[chosen]):,.0f} e-"] = {}
        for name, (observation, when, table, place, total) in versions.items():
            offsets, shares = [], []
            for number, chip in observation.chips.items():
                own = chosen & (table["chip"] == number) & np.isfinite(table[f"x_{place}"])
                x, y, image = (
                    np.asarray(table[f"x_{place}"][own]),
                    np.asarray(table[f"y_{place}"][own]),
                    getattr(chip, when),
                )
                column = stamps(image, x, y, 2)[:, :, 2] - local_sky(image, x, y)[:, None]
                offsets += [
                    *(
                        (np.arange(-2, 3) - (y - np.rint(y))[:, None])
                        * np.asarray(table["y_away"][own])[:, None]
                    ).ravel()
                ]
                shares += [*(column / np.asarray(total[own])[:, None]).ravel()]
            curves[name] = binned_statistic(offsets, shares, "median", _PROFILE_BINS).statistic
    return profiles


def _plot(trends: list[Trend], profiles: dict[str, dict[str, Any]]) -> Figure:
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
    return figure
