"""The model file: every tabulated function of a model in one ECSV table."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from astropy.table import Table

from .._core import checks
from .._core.atomic import atomic_write
from .._core.cards import lenient
from .._core.errors import AcscteError
from .._core.options import METHODS
from .._core.table_output import ecsv_bytes
from .._core.text import read_lines
from .._core.types import Record
from ._contents import DIRECTIONS, ModelContents, labelled_traps
from ._frozen import Doubles, require_increasing
from ._time_law import TimeLaw
from ._traps import Traps

FORMAT = "acscte trap model"
FORMAT_VERSION = 2
# Version 2 added these settings, so a file of version 1 reads as one without them.
_SINCE_VERSION_2 = {"binning", "amplifier_scale"}

# Without it, a file that had lost its last rows would pass for another model.
_LAST_LINE = "# end"
_COLUMNS = ("traps", "quantity", "component", "node", "value")
_QUANTITIES = ("trap_density", "release_profile", "profile_share", "time_law", "column_scale")
_MODEL_SETTINGS = ("name", "detector", "serial_start", "binning", *METHODS)
_LAW_SETTINGS = ("cooling_date", "warm_release_time")
_TRAP_SETTINGS = (
    "scheme",
    "transfers",
    "passes",
    "iterations",
    "trap_spacing",
    "trail_length",
    "column_scale_transfers",
    "amplifier_scale",
)

Curve = tuple[Doubles, Doubles]


def write_ecsv(model: ModelContents, path: Path, *, overwrite: bool) -> None:
    """Write the oldest format version that holds the model, which more releases can read."""
    labelled = dict(labelled_traps(model))
    rows = [
        (label, quantity, component, float(node), float(value))
        for label, traps in labelled.items()
        for quantity, curves in _curves(traps).items()
        for component, curve in enumerate(curves, 1)
        for node, value in zip(*curve, strict=True)
    ]
    settings = _settings(model, _MODEL_SETTINGS)
    sections = {
        label: _settings(traps, _TRAP_SETTINGS)
        | (_settings(traps.time_law, _LAW_SETTINGS) if traps.time_law else {})
        for label, traps in labelled.items()
    }
    meta = {
        "format": FORMAT,
        "format_version": 2 if _SINCE_VERSION_2 & set(settings).union(*sections.values()) else 1,
        **settings,
        "traps": sections,
        "meta": dict(model.meta),
    }
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(ecsv_bytes(Table(rows=rows, names=_COLUMNS, meta=meta)))
        file.write(f"{_LAST_LINE}\n".encode())


def _settings(source: object, names: tuple[str, ...]) -> Record:
    values = {name: getattr(source, name) for name in names}
    return {
        name: dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()
        for name, value in values.items()
        if value is not None
    }


def _curves(traps: Traps) -> dict[str, list[Curve]]:
    lags = np.arange(1.0, traps.release_profile.shape[1] + 1)
    curves = {
        "trap_density": [(traps.charge, traps.trap_density)],
        "release_profile": [(lags, profile) for profile in traps.release_profile],
    }
    if len(traps.release_profile) > 1:
        curves["profile_share"] = [(traps.charge, s) for s in traps.profile_share]
    if traps.time_law:
        curves["time_law"] = [(traps.time_law.dates, traps.time_law.scales)]
    if traps.column_scale is not None:
        columns = np.arange(1.0, traps.column_scale.shape[1] + 1)
        curves["column_scale"] = [(columns, scale) for scale in traps.column_scale]
    return curves


def read_ecsv(path: Path) -> ModelContents:
    """Read a model file of any format version up to the current one."""
    lines = read_lines(path)
    try:
        return _model(_parsed(lines))
    except AcscteError as error:
        raise AcscteError(f"{path} is not a usable model file. {error}") from None


def _parsed(lines: list[str]) -> Table:
    cure = "Start from a file that TrapModel.write made."
    try:
        with lenient():
            table = Table.read(
                [*(x for x in lines if x.lower() != _LAST_LINE), ""],
                format="ascii.ecsv",
                guess=False,
            )
    except Exception as error:  # The YAML and table parsers raise many kinds.
        cause = str(error).partition("\n")[0]
        raise AcscteError(f"It is neither FITS nor ECSV ({cause}). {cure}") from None
    if not isinstance(table.meta, Mapping) or table.meta.get("format") != FORMAT:
        raise AcscteError(f"Its header lacks 'format: {FORMAT}'. {cure}")
    version = checks.whole_number("format_version", table.meta.get("format_version"), 1)
    if version > FORMAT_VERSION:
        raise AcscteError(
            f"It has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade acscte."
        )
    if lines[-1].lower() != _LAST_LINE:
        raise AcscteError(
            f"It does not end with the line '{_LAST_LINE}', so it may have been cut short. "
            "Obtain it again, or add that line."
        )
    if missing := [name for name in _COLUMNS if name not in table.colnames]:
        raise AcscteError(f"It lacks the columns {', '.join(missing)}. {cure}")
    for name, kinds in zip(_COLUMNS, ("U", "U", "iu", "iuf", "iuf"), strict=True):
        column = table[name]
        if np.ma.is_masked(column) or column.dtype.kind not in kinds or column.unit:
            raise AcscteError(
                f"Its column '{name}' has an empty cell, a unit or the wrong type. {cure}"
            )
    return table


def _model(table: Table) -> ModelContents:
    settings = dict(table.meta)
    _require_known(
        "setting", settings, ("format", "format_version", "traps", "meta", *_MODEL_SETTINGS)
    )
    _require_known("quantity", set(table["quantity"].tolist()), _QUANTITIES)
    sections = settings.get("traps")
    if not isinstance(sections, Mapping) or set(sections) != set(table["traps"]):
        raise AcscteError(
            "The labels under 'traps' in its header must be those of its column 'traps'."
        )
    by_direction: Record = {"parallel": None}
    for label, section in sections.items():
        direction, _, amplifier = label.partition(":")
        _require_known("direction", [direction], DIRECTIONS)
        if amplifier and direction in sections:
            raise AcscteError(f"It has both '{direction}' and '{label}'. Keep one.")
        try:
            traps = _traps(table[table["traps"] == label], section)
        except AcscteError as error:
            raise AcscteError(f"In '{label}': {error}") from None
        others = by_direction.get(direction) or {}
        by_direction[direction] = others | {amplifier: traps} if amplifier else traps
    chosen = {"name": None} | {k: settings[k] for k in _MODEL_SETTINGS if k in settings}
    return ModelContents(**chosen, **by_direction, meta=settings.get("meta", {}))  # type: ignore[arg-type]


def _require_known(kind: str, names: Iterable[str], known: tuple[str, ...]) -> None:
    for name in names:
        if name not in known:
            raise AcscteError(f"The {kind} {name!r} is not one of {', '.join(known)}.")


def _traps(rows: Table, settings: object) -> Traps:
    if not isinstance(settings, Mapping):
        raise AcscteError("The settings must be a mapping, such as {passes: 1}.")
    _require_known("setting", settings, _TRAP_SETTINGS + _LAW_SETTINGS)
    curves = {quantity: _components(rows, quantity) for quantity in _QUANTITIES}
    if len(curves["trap_density"]) != 1 or not curves["release_profile"]:
        raise AcscteError("One trap_density and a release_profile are needed.")
    charge, density = curves["trap_density"][0]
    arguments = {k: v for k, v in settings.items() if k in _TRAP_SETTINGS}
    if fractions := curves["profile_share"]:
        if not all(np.array_equal(nodes, charge) for nodes, _ in fractions):
            raise AcscteError("profile_share must have the nodes of trap_density.")
        arguments["profile_share"] = [values for _, values in fractions]
    if laws := curves["time_law"]:
        extra = {k: v for k, v in settings.items() if k in _LAW_SETTINGS}
        if len(laws) > 1:
            raise AcscteError("time_law must have one component.")
        arguments["time_law"] = TimeLaw(dates=laws[0][0], scales=laws[0][1], **extra)
    if scales := curves["column_scale"]:
        arguments["column_scale"] = _at_every_step("column_scale", scales, 2**20)
    profiles = _at_every_step("release_profile", curves["release_profile"], checks.MAX_TRAIL_LENGTH)
    return Traps(charge=charge, trap_density=density, release_profile=profiles, **arguments)


def _components(rows: Table, quantity: str) -> list[Curve]:
    rows = rows[rows["quantity"] == quantity].as_array()
    curves = []
    for component in np.unique(rows["component"]):
        own = np.sort(rows[rows["component"] == component], order="node")
        nodes = own["node"].astype(float)
        values = own["value"].astype(float)
        if not np.isfinite([nodes, values]).all():
            raise AcscteError(f"The nodes and values of {quantity} must be finite.")
        require_increasing(f"The node column of {quantity}", nodes)
        curves.append((nodes, values))
    return curves


def _at_every_step(name: str, curves: list[Curve], limit: int) -> Doubles:
    """Interpolate curves linearly to 1, 2, ... up to their common last node."""
    last = curves[0][0][-1]
    if last > limit or any((n[0], n[-1]) != (1, int(last)) for n, _ in curves):
        raise AcscteError(
            f"Each {name} must run from node 1 to the same whole node, at most {limit}."
        )
    return np.array([np.interp(np.arange(1, last + 1), *curve) for curve in curves])
