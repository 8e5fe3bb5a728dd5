"""STScI's PCTETAB reference file as a `TrapModel`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.cards import card_text, card_value
from .._core.errors import AcscteError, warn
from .._core.fits_stream import StoredHDU, read_hdus
from .._core.types import Header
from . import _pctetab_layout as layout
from ._components import few_components
from ._contents import ModelContents
from ._frozen import Doubles
from ._pctetab_generation_1 import generation_1_model
from ._pctetab_tables import CURE, table_columns, with_own_methods
from ._time_law import TimeLaw
from ._traps import Traps

_DETECTORS = {"ACS": "ACS/WFC", "WFC3": "WFC3/UVIS", "STIS": "STIS/CCD"}
# The fraction of a trap's charge that may go unaccounted for.
_CONSERVATION_TOLERANCE = 0.01


def read_pctetab(path: Path) -> ModelContents:
    """Read a table of ACS/WFC, WFC3/UVIS or STIS."""
    try:
        with path.open("rb") as file:
            return _model(read_hdus(file), path.name.removesuffix(".gz"))
    except AcscteError as error:
        raise AcscteError(f"{path} is not a usable PCTETAB. {error}") from None


def _model(hdus: list[StoredHDU], name: str) -> ModelContents:
    instrument = card_text(hdus[0].header, "INSTRUME") or "ACS"
    if (detector := _DETECTORS.get(instrument)) is None:
        raise AcscteError(f"It is for {instrument}. {CURE}")
    if instrument == "STIS" or any(hdu.name in ("DTDE", "LEVELS") for hdu in hdus):
        return generation_1_model(hdus, name, detector)
    extensions = [hdu for hdu in hdus if hdu.name in layout.EXTENSIONS]
    if not any(hdu.name == "QPROF" for hdu in extensions):
        raise AcscteError(f"It has no QPROF extension. {CURE}")
    if instrument == "ACS":
        return _calacs_model(extensions, hdus[0].header, name)
    # calwf3 never applies the table's column scales.
    traps, _ = _read_set(extensions, 1, hdus[0].header)
    return with_own_methods(name=name, detector=detector, parallel=traps)


def _calacs_model(extensions: list[StoredHDU], primary: Header, name: str) -> ModelContents:
    """Return a table of generation 2 or 3, with calacs' way to correct."""
    generation = str(card_value(primary, "CTE_NAME", "")).strip()
    if generation not in (layout.GENERATION_2, layout.GENERATION_3):
        raise AcscteError(f"Its CTE_NAME, {generation!r}, is unknown. {CURE}")
    parallel, columns = _read_set(extensions, 1, primary)
    serial = None
    if generation == layout.GENERATION_3:
        serial = {}
        for version, amplifier in enumerate(layout.SERIAL_ORDER, 2):
            traps, rows = _read_set(extensions, version, primary)
            serial[amplifier] = _scaled(traps, rows[amplifier][:, ::-1])
    if card_value(primary, "PCTENSMD", 0) != 0:
        raise AcscteError(f"Its PCTENSMD is not 0, the only smoothing of calacs. {CURE}")
    threshold = card_value(primary, "PCTETRSH", -10.0)
    if not isinstance(threshold, int | float):
        raise AcscteError(f"Its PCTETRSH is not a number. {CURE}")
    # A lone amplifier reads on into its neighbour's half of the chip, from the middle.
    neighbours = dict(zip("ABCD", "BADC", strict=True))
    return ModelContents(
        name=name,
        detector="ACS/WFC",
        parallel={
            own: _scaled(parallel, np.hstack([columns[own], columns[other][:, ::-1]]))
            for own, other in neighbours.items()
        },
        serial=serial,
        serial_start=layout.SERIAL_START,
        noise_mitigation="calacs",
        readout_cosmic_rays="calacs" if card_value(primary, "FIXROCR", 0) else "none",
        uncertainty_method="calacs",
        meta={
            "pctetab": {
                "CTE_NAME": generation,
                "CTE_VER": str(card_value(primary, "CTE_VER", "")).strip(),
                "PCTETRSH": float(threshold),
            }
            | ({layout.BY_ACSCTE: True} if card_value(primary, "DESCRIP") == layout.OUR_OWN else {})
        },
    )


def _read_set(
    extensions: list[StoredHDU], version: int, primary: Header
) -> tuple[Traps, dict[str, Doubles]]:
    """Return one set's traps, and each amplifier's column scales."""
    found = {hdu.name: hdu for hdu in extensions if hdu.version == version}
    if missing := [name for name in layout.EXTENSIONS if name not in found]:
        raise AcscteError(f"It lacks the extension {missing[0]},{version}. {CURE}")

    def card(keyword: str) -> float:
        value = card_value(found["QPROF"].header, keyword, card_value(primary, keyword))
        if value is None:
            raise AcscteError(f"It lacks the keyword {keyword}. {CURE}")
        return value

    levels, sizes = table_columns(found["QPROF"], "QLEV_Q", "DPDE_W")
    used = np.flatnonzero((levels < layout.UNUSED_LEVEL) & (sizes != 0))
    if (sizes[used] < 0).any() or (version == 1 and not len(used)):
        raise AcscteError(f"QPROF,{version} has no traps, or negative ones. {CURE}")
    if not len(used):
        return layout.NO_TRAPS, _column_scales(found["SCLBYCOL"])
    length = checks.whole_number("PCTETLEN", card("PCTETLEN"), 1, checks.MAX_TRAIL_LENGTH)
    profiles = _profiles(found, used, length, version)
    # Traps at one level act as one, with their mean profile.
    charge, level = np.unique(np.maximum(levels[used], 1), return_inverse=True)
    density = np.bincount(level, sizes[used]).astype(float)
    mean_profiles = np.zeros((len(charge), profiles.shape[1]))
    np.add.at(mean_profiles, level, profiles * (sizes[used] / density[level])[:, None])
    components, fractions = few_components(mean_profiles, density)
    traps = Traps(
        scheme="calacs",
        charge=charge,
        trap_density=density,
        release_profile=components,
        profile_share=fractions,
        time_law=_time_law(card("CTEDATE0"), card("CTEDATE1")),
        transfers=layout.TRANSFERS,
        passes=checks.whole_number("PCTENPAR", card("PCTENPAR"), 1, checks.MAX_PASSES),
        iterations=checks.whole_number("PCTENFOR", card("PCTENFOR"), 1, checks.MAX_ITERATIONS),
        trail_length=length,
    )
    return traps, _column_scales(found["SCLBYCOL"])


def _time_law(start: float, pinned: float) -> TimeLaw:
    pinned = checks.mjd("CTEDATE1", pinned)
    if not (isinstance(start, int | float) and start < pinned):
        raise AcscteError(f"Its CTEDATE0 is not a date before its CTEDATE1. {CURE}")
    # Traps may have been there from the start, and CTEDATE0 then is no real date.
    first = max(start, checks.EARLIEST_MJD)
    return TimeLaw(dates=[first, pinned], scales=[(first - start) / (pinned - start), 1])


def _profiles(
    found: dict[str, StoredHDU], used: NDArray[np.intp], length: int, version: int
) -> Doubles:
    """Return a row for each trap, ending with the fraction that the table never frees."""
    images = [found[name].decode().data for name in ("RPROF", "CPROF")]
    shape = np.shape(images[0])
    if len(shape) != 2 or np.shape(images[1]) != shape or shape[1] <= used[-1]:
        raise AcscteError(f"RPROF,{version} or CPROF,{version} is misshapen. {CURE}")
    released, held = (image[:, used].T.astype(float) for image in images)
    freed = released.cumsum(axis=1)
    # Past the trail, where calacs does not look, CPROF may hold anything.
    error = np.abs(freed + held - 1)[:, :length].max(axis=1)
    error = np.maximum(error, -np.minimum(released, held)[:, :length].min(axis=1))
    if not (error <= _CONSERVATION_TOLERANCE).all():
        raise AcscteError(
            f"The profiles of its set {version} do not conserve charge: what RPROF "
            f"frees and CPROF holds is off by up to {error.max():.1%}. {CURE}"
        )
    lost = 1 - freed[:, :length][:, -1].min()
    if lost > _CONSERVATION_TOLERANCE:
        warn(
            f"The profiles of the PCTETAB's set {version} do not conserve charge: up to "
            f"{lost:.1%} is still held after PCTETLEN transfers. As in calacs, it is "
            "lost. Raise PCTETLEN, or use another table."
        )
    return np.column_stack([released, 1 - freed[:, -1]])


def _column_scales(hdu: StoredHDU) -> dict[str, Doubles]:
    index, *sensitivities = table_columns(hdu, "IZ", *layout.SENSITIVITIES)
    scales = np.ones((len(sensitivities), len(layout.COLUMN_ORDER) * layout.COLUMNS))
    listed = (index >= 0) & (index < scales.shape[1])
    scales[:, index[listed].astype(int)] = np.array(sensitivities)[:, listed]
    parts = np.split(scales, len(layout.COLUMN_ORDER), axis=1)
    return dict(zip(layout.COLUMN_ORDER, parts, strict=True))


def _scaled(traps: Traps, scale: Doubles) -> Traps:
    if (scale == 1).all():
        return traps
    return traps.replace(column_scale=scale, column_scale_transfers=layout.SENSITIVITY_TRANSFERS)
