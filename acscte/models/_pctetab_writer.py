"""A `TrapModel` as a generation 3 PCTETAB that calacs reads."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .._core import checks
from .._core.atomic import atomic_write
from .._core.cards import set_card
from .._core.errors import AcscteError, warn
from .._core.fits_stream import Hdu
from .._core.types import Date
from . import _pctetab_layout as layout
from ._contents import ModelContents
from ._frozen import Doubles
from ._traps import Traps, column_scale_weights, held_fraction, passes_needed, traps_by_profile

_ROWS = 9999
_LAGS = 100
# Every electron up to here has a trap; above, there is about one per electron trapped.
_DENSE_LEVELS = 100
_TOP_LEVEL = 200_000
_MOST_SPARSE_TRAPS = 5000


def write_pctetab(model: ModelContents, path: Path, date: Date, *, overwrite: bool) -> None:
    """Write the table, with the time law, profiles and passes that hold at ``date``."""
    if model.binning not in (None, (1, 1)):
        raise AcscteError("A PCTETAB cannot record that a model is binned. Write it as ECSV.")
    days = None if date is None else checks.mjd("date", date)
    parallel = {name: model.traps("parallel", name) for name in layout.COLUMN_ORDER}
    if len({traps.replace(column_scale=None) for traps in parallel.values()}) > 1:
        raise AcscteError(
            "A PCTETAB has one set of parallel traps, and this model's differ between "
            "amplifiers by more than column scales. Write it as ECSV."
        )
    hdus = [_primary(model), *_set(parallel["A"], parallel, 1, days)]
    for version, name in enumerate(layout.SERIAL_ORDER, 2):
        serial = model.traps("serial", name) if model.serial else layout.NO_TRAPS
        hdus += _set(serial, {name: serial}, version, days)
    with atomic_write(path, overwrite=overwrite) as file:
        fits.HDUList(hdus).writeto(file)
    if model.detector not in (None, "ACS/WFC"):
        warn(
            f"The model is for {model.detector}, and acscte writes a PCTETAB only in the format "
            "of ACS/WFC. To use it on its own detector, write it as ECSV."
        )
    law = parallel["A"].time_law
    if days is None and law and (len(law.dates) > 2 or law.cooling_date):
        start = max(law.dates[-2], law.cooling_date or 0)
        warn(
            "A PCTETAB has one straight time law and one set of profiles, so this one "
            f"holds from {checks.iso_date(start)} on. Pass date= to choose the era."
        )


def _primary(model: ModelContents) -> fits.PrimaryHDU:
    hdu = fits.PrimaryHDU()
    table = model.meta.get("pctetab", {})
    cards = {
        "INSTRUME": "ACS",
        "DETECTOR": "WFC",
        "FILETYPE": "PIXCTE",
        "CTE_NAME": layout.GENERATION_3,
        "CTE_VER": "3.0",
        "PCTERNOI": 0.0,
        "PCTENSMD": 0,
        "PCTETRSH": table.get("PCTETRSH", -10.0),
        "FIXROCR": int(model.readout_cosmic_rays == "calacs"),
        "PEDIGREE": "MODEL",
        "DESCRIP": layout.OUR_OWN,
        "CTEMODEL": model.name,
    }
    for keyword, value in cards.items():
        set_card(hdu.header, keyword, value)
    return hdu


def _set(traps: Traps, scaled: dict[str, Traps], version: int, date: float | None) -> list[Hdu]:
    if traps.time_law and date is None:
        date = float(traps.time_law.dates[-1])
    start, pinned, factor = _straight_law(traps, date)
    levels, by_profile = _discrete_traps(traps)
    sizes = by_profile.sum(axis=0)
    held = held_fraction(traps, date)
    length = int(np.flatnonzero(np.abs(held).max(axis=0) > 1e-6)[-1]) + 1
    length = traps.trail_length or min(length, held.shape[1] - 1)
    held = np.pad(held, ((0, 0), (0, max(max(_LAGS, length) + 1 - held.shape[1], 0))))
    held = held.T @ (by_profile / np.where(sizes, sizes, 1))
    held[0] = 1
    held = np.minimum.accumulate(held.clip(0, 1))  # Mixed components can overshoot.

    rows = max(_ROWS, len(levels))
    unused = (0, rows - len(levels))
    qprof = {
        "W": ("I", np.arange(1, rows + 1)),
        "QLEV_Q": ("J", np.pad(levels, unused, constant_values=layout.UNUSED_LEVEL)),
        "DPDE_W": ("E", np.pad(sizes * factor * layout.TRANSFERS / traps.transfers, unused)),
    }
    scales = np.hstack(
        [
            _sensitivities(scaled.get(name))[:, :: 1 if version == 1 else -1]
            for name in layout.COLUMN_ORDER
        ]
    )
    sclbycol = {"IZ": ("I", np.arange(scales.shape[1]))} | {
        name: ("E", scale) for name, scale in zip(layout.SENSITIVITIES, scales, strict=True)
    }
    hdus = [
        fits.BinTableHDU.from_columns([fits.Column(n, f, array=a) for n, (f, a) in t.items()])
        for t in (qprof, sclbycol)
    ] + [
        fits.ImageHDU(np.pad(image, ((0, 0), unused)).astype(np.float32))
        for image in (-np.diff(held, axis=0), held[1:])
    ]
    scale = traps.time_law.scale(date) if traps.time_law else 1.0
    for hdu, name in zip(hdus, layout.EXTENSIONS, strict=True):
        hdu.header.update(
            EXTNAME=name,
            EXTVER=version,
            CTEDATE0=start,
            CTEDATE1=pinned,
            PCTETLEN=length,
            PCTENFOR=traps.iterations if traps.scheme != "midpoint" else 5,
            PCTENPAR=traps.passes or passes_needed(traps, scale),
        )
    return hdus


def _straight_law(traps: Traps, date: float | None) -> tuple[float, float, float]:
    """Return CTEDATE0, CTEDATE1 and the scale at the latter, tangent at ``date``."""
    scale = 1.0
    slope = 0.0
    pinned = date or layout.SERIAL_START
    if law := traps.time_law:
        end = np.clip(np.searchsorted(law.dates, pinned), 1, len(law.dates) - 1)
        slope = np.diff(law.scales)[end - 1] / np.diff(law.dates)[end - 1]
        pinned = float(law.dates[end]) if slope > 0 else pinned
        scale = law.scale(pinned)
    # calacs knows only growth: a start in the remote past stands for none.
    age = scale / slope if slope > 0 else 1e9
    return float(pinned - age), pinned, scale


def _discrete_traps(traps: Traps) -> tuple[NDArray[np.int64], Doubles]:
    """Return whole-electron levels, and the traps of each profile (rows) at each."""
    if traps.scheme == "calacs":
        return np.ceil(traps.charge).astype(int), traps.trap_density * traps.profile_share
    charge = np.arange(_DENSE_LEVELS, _TOP_LEVEL)
    total = traps.cumulative_traps(charge)
    steps = np.floor(total / max(1, total[-1] / _MOST_SPARSE_TRAPS))
    levels = np.r_[1 : _DENSE_LEVELS + 1, charge[1:][np.diff(steps) > 0]]
    # Each tread of the staircase crosses T(q) in its middle.
    middles = (levels + np.r_[levels[1:] - 1, levels[-1]]) / 2
    return levels, np.diff(traps_by_profile(traps, middles), prepend=0)


def _sensitivities(traps: Traps | None) -> Doubles:
    scales = np.ones((len(layout.SENSITIVITIES), layout.COLUMNS))
    if traps is not None and traps.column_scale is not None:
        own = traps.column_scale[:, : layout.COLUMNS]
        scales[:, : own.shape[1]] = column_scale_weights(traps, layout.SENSITIVITY_TRANSFERS) @ own
    return scales
