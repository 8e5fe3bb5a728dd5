"""STScI's first kind of PCTETAB, for STIS and for ACS/WFC before 2017."""

import numpy as np

from .._core import checks
from .._core.cards import card_number, card_value
from .._core.errors import AcscteError
from .._core.fits_stream import StoredHDU
from ._contents import ERAS, ModelContents
from ._frozen import Doubles, require_increasing
from ._pctetab_tables import CURE, table_columns, with_own_methods
from ._time_law import TimeLaw
from ._traps import Traps

_TRANSFERS = {"ACS/WFC": 2048, "STIS/CCD": 1024}
_LAGS = np.arange(1, 61)
# The four release profiles are for packets of 10, 100, 1000 and 10,000 electrons.
_PROFILES = {f"LOG_Q_{n}": n for n in (1, 2, 3, 4)}
_NODES_PER_DECADE = 8


def generation_1_model(hdus: list[StoredHDU], name: str, detector: str) -> ModelContents:
    """Return the traps of a table with the extensions DTDE, CTE_SCALE and CHG_LEAK."""
    found = {hdu.name: hdu for hdu in hdus}
    leaks = [hdu for hdu in hdus if hdu.name.startswith("CHG_LEAK")]
    if missing := [each for each in ("DTDE", "CTE_SCALE") if each not in found] + ["CHG_LEAK"] * (
        not leaks
    ):
        raise AcscteError(f"It lacks the extension {missing[0]}. {CURE}")
    if detector not in _TRANSFERS:
        raise AcscteError(f"It is of generation 1, which {detector} does not have. {CURE}")
    transfers = _TRANSFERS[detector]
    passes = checks.whole_number(
        "SHFT_NIT", card_value(hdus[0].header, "SHFT_NIT"), 1, checks.MAX_PASSES
    )
    charge, density = _density(found["DTDE"], transfers)
    dates, scales = table_columns(found["CTE_SCALE"], "MJD", "SCALE")
    *earlier, latest = sorted(leaks, key=lambda hdu: card_number(hdu.header, "MJD1", 0))
    compounded = passes * (1 - (1 - density / transfers) ** (transfers / passes))
    traps = Traps(
        charge=charge,
        # STScI's program compounds the density within a pass, but not the fall of the packet's
        # level. Halfway between the two densities, our trails are nearest to its own.
        trap_density=((density + compounded) / 2).round(6),
        release_profile=_profiles(latest),
        profile_share=[
            np.interp(np.log10(charge), [*_PROFILES.values()], one) for one in np.eye(4)
        ],
        time_law=TimeLaw(dates=dates, scales=scales),
        transfers=transfers,
        iterations=2,
    )
    eras = [
        {"until": card_number(hdu.header, "MJD2", 0), "profiles": _profiles(hdu).tolist()}
        for hdu in earlier
    ]
    return with_own_methods(
        name=name,
        detector=detector,
        parallel=_by_amplifier(traps, found.get("COL_SCALE")),
        meta={ERAS: eras} if eras else {},
    )


def _density(hdu: StoredHDU, transfers: int) -> tuple[Doubles, Doubles]:
    """Return the table's power laws, at enough nodes to be linear in log charge between them."""
    nodes, values = table_columns(hdu, "Q", "DTDE")
    require_increasing("The column Q of DTDE", nodes)
    if nodes[0] <= 0 or not ((values > 0) & (values < transfers)).all():
        raise AcscteError(f"Its DTDE has a charge or a density that no trap can have. {CURE}")
    steps = np.arange(*np.ceil(_NODES_PER_DECADE * np.log10(nodes[[0, -1]])))
    charge = np.union1d(nodes, (10 ** (steps / _NODES_PER_DECADE)).round(2))
    return charge, np.exp(np.interp(np.log(charge), np.log(nodes), np.log(values)))


def _profiles(hdu: StoredHDU) -> Doubles:
    lags, *profiles = table_columns(hdu, "NODE", *_PROFILES)
    require_increasing(f"The column NODE of {hdu.name}", lags)
    return np.array([np.interp(_LAGS, lags, profile) for profile in profiles])


def _by_amplifier(traps: Traps, hdu: StoredHDU | None) -> Traps | dict[str, Traps]:
    scales = np.ones(1) if hdu is None else table_columns(hdu, *(f"AMP{name}" for name in "ABCD"))
    if (scales == 1).all():
        return traps
    return {name: traps.replace(column_scale=own) for name, own in zip("ABCD", scales, strict=True)}
