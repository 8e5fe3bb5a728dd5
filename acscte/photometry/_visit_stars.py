"""A visit's table with a row for each star."""

import numpy as np
from astropy import units as u
from astropy.table import Table
from astropy.wcs import WCS

from .._core.types import Floats, Indices
from ..sources import (
    BAD_FIT,
    DOUBTFUL,
    EXTENDED,
    INCOMPLETE,
    NOT_POSITIVE,
    OUTSIDE,
    REPEATED,
    SATURATED,
    SHARP,
    UNMEASURED,
    VARIABLE,
)
from ._alignment import to_sky
from ._comparison import Comparison
from ._magnitudes import magnitudes
from ._shapes import quality_of
from ._tables import RATE


def stars_table(comparison: Comparison, places: Floats, errors: Floats, frame: WCS | None) -> Table:
    """Return it, for stars at ``places`` in the frame. ``errors`` are those along each axis."""
    table = Table({"id": np.arange(1, len(places) + 1)})
    if frame is None:
        table["x"], table["y"] = places.T
        table["position_err"] = errors * u.pix
    else:
        table["ra"], table["dec"] = to_sky(frame, places).T * u.deg
        table["position_err"] = errors * frame.wcs.cdelt[1] * 3600 * u.arcsec
    flags = _flags(comparison)
    table["signal_to_noise"] = comparison.significance
    table["sharpness"] = comparison.shapes["sharpness"]
    table["sharpness_err"] = comparison.shapes["sharpness_err"]
    table["flags"] = flags
    table["quality"] = quality_of(flags, comparison.significance)
    stem, unit = ("count_rate", RATE) if comparison.has_rates else ("flux", u.electron)
    for name in comparison.filters:
        means = comparison.means(name)
        table[f"{stem}_{name}"] = means.rate * unit
        table[f"{stem}_err_{name}"] = means.error * unit
        table[f"{stem}_scatter_{name}"] = means.scatter * unit
        table[f"{stem}_systematic_err_{name}"] = means.systematic_error * unit
        table[f"used_{name}"] = means.used
        table[f"rejected_{name}"] = means.rejected
        zero_points = np.array([means.st_zero_point, means.ab_zero_point])
        if not comparison.has_rates:
            zero_points[:] = np.nan
        for column, values in magnitudes(
            means.rate, means.error, *zero_points, noise=means.noise
        ).items():
            table[f"{column}_{name}"] = values * u.mag
    return table


def _flags(comparison: Comparison) -> Indices:
    each = comparison.flags
    is_used = comparison.is_used
    flags = np.bitwise_or.reduce(each & (INCOMPLETE | REPEATED | DOUBTFUL), axis=0)
    # These get into a mean only where a filter has no better fit.
    flags |= np.bitwise_or.reduce(
        np.where(is_used, each & (BAD_FIT | SHARP | SATURATED), 0), axis=0
    )
    flags |= np.bitwise_and.reduce(each & OUTSIDE, axis=0)
    flags |= comparison.shape_flags()
    extended_count = (is_used & (each & EXTENDED > 0)).sum(axis=0)
    flags[extended_count > is_used.sum(axis=0) / 2] |= EXTENDED
    for name in comparison.filters:
        flags[comparison.is_variable(name)] |= VARIABLE
    flags[comparison.significance <= 0] |= NOT_POSITIVE
    is_unmeasured = ~comparison.is_measured.any(axis=0) & (flags & (OUTSIDE | INCOMPLETE) == 0)
    flags[is_unmeasured] |= (
        UNMEASURED | np.bitwise_or.reduce(each & SATURATED, axis=0)[is_unmeasured]
    )
    return flags
