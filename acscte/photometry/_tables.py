"""The tables that users get: their columns, order and units."""

from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table, vstack

from .._core.errors import AcscteError
from ..io import add_users_columns, own_columns
from ._exposure_fit import ExposureFit
from ._request import Request
from ._shapes import quality_of

RATE = u.electron / u.s
#: The columns of a row for a star and an exposure.
_MEASUREMENT_UNITS = {
    **dict.fromkeys(("id", "exposure", "mjd", "chip", "x_fit", "y_fit")),
    "flux_fit": u.electron,
    **dict.fromkeys(("x_err", "y_err")),
    **dict.fromkeys(("flux_err", "local_bkg"), u.electron),
    **dict.fromkeys(("reduced_chi2", "lost_fraction", "flags")),
    **dict.fromkeys(("flux_systematic_err", "flux_bkg_err"), u.electron),
    **dict.fromkeys(("sharpness", "sharpness_err", "quality")),
    **dict.fromkeys(("ra", "dec"), u.deg),
    **dict.fromkeys(("filter", "pixel_area")),
    **dict.fromkeys(("count_rate", "count_rate_err"), RATE),
    **dict.fromkeys(("ab_mag", "st_mag", "mag_err", "ab_mag_limit", "st_mag_limit"), u.mag),
}
_EXPOSURE_UNITS = {"exposure_time": u.s, **dict.fromkeys(("psf_fwhm", "aperture"), u.pix)}


def measurements_table(fits: Sequence[ExposureFit], request: Request) -> QTable:
    """Return a row for each star and exposure."""
    rows = vstack([fit.table for fit in fits])
    rows["exposure"] = np.repeat(np.arange(1, len(fits) + 1), [len(fit.table) for fit in fits])
    significance = np.asarray(rows["flux_fit"] / rows["flux_err"])
    rows["quality"] = quality_of(np.asarray(rows["flags"]), significance)
    table = rows[list(_MEASUREMENT_UNITS)]
    for name, unit in _MEASUREMENT_UNITS.items():
        table[name].unit = unit
    return finished(table, fits, request)


def finished(rows: Table, fits: Sequence[ExposureFit], request: Request) -> QTable:
    """Add the user's own columns to a table of stars, and say in its ``meta`` what it holds."""
    table = QTable(rows)
    if request.listed is not None:
        _add_own_columns(table, own_columns(request.listed))
    table.meta["exposures"] = [fit.facts["name"] for fit in fits]
    table.meta["apertures"] = apertures_in_words(fits)
    return table


def require_one_filter_for_one_energy(filters: set[str], request: Request) -> None:
    """Raise if one aperture correction is given for several filters."""
    if "" in request.encircled_energies and len(filters) > 1:
        example = ",".join(f"{name}=0.9" for name in sorted(filters))
        raise AcscteError(
            f"One encircled_energy cannot hold for {' and '.join(sorted(filters))}. Give one for "
            f"each filter: a dict, or --encircled-energy {example}."
        )


def apertures_in_words(fits: Sequence[ExposureFit]) -> list[str]:
    """Say for each filter what light its count rates and magnitudes hold."""
    sentences = []
    for fit in fits:
        facts = fit.facts
        text = f"{facts['filter']}: the light within {facts['aperture']:g} pixels"
        if np.isnan(facts["encircled_energy"]):
            sentences.append(f"{text}, with no aperture correction")
        else:
            sentences.append(f"{text}, over an encircled energy of {facts['encircled_energy']:g}")
    return list(dict.fromkeys(sentences))


def _add_own_columns(result: QTable, own: Table) -> None:
    """Give each row the user's columns. An id of the user's replaces the number of the row."""
    if not own.colnames:
        return
    own = own[result["id"] - 1]
    if name := next((each for each in own.colnames if each.lower() == "id"), None):
        result["id"] = own[name]
        own.remove_column(name)
    add_users_columns(result, own)


def exposures_table(fits: Sequence[ExposureFit]) -> QTable:
    """Return a row for each exposure."""
    table = Table([{"exposure": number, **fit.facts} for number, fit in enumerate(fits, 1)])
    for name in table.colnames:
        is_offset = name.startswith("offset") and name != "offset_stars"
        table[name].unit = u.pix if is_offset else _EXPOSURE_UNITS.get(name)
    return QTable(table)
