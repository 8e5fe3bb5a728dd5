"""Putting fitted traps, column scales and time laws together."""

from typing import Any

import numpy as np
from astropy.table import QTable

from .._errors import AcscteError, warn
from ..detector import wfc
from ..models import DEFAULT_MODEL, TimeLaw, TrapModel, Traps, load_model
from ._quadrants import Quadrant


def with_column_scales(
    traps: Traps, columns: QTable, quadrants: list[Quadrant], *, is_wfc: bool
) -> Any:
    """Return the traps with each amplifier's measured column scales."""
    names = [each.readout.name for each in quadrants]
    if len(names) > 1 and not (all(n.isalnum() for n in names) and len(set(names)) == len(names)):
        warn("The columns differ, but scales for them need a name for each Readout. Give names.")
        return traps
    scaled = dict.fromkeys("ABCD", traps) if is_wfc else {}
    for each in quadrants:
        own = columns if len(names) == 1 else columns[columns["amplifier"] == each.readout.name]
        scale = np.ones(
            wfc.COLUMNS if is_wfc else each.readout.serial_offset + each.charge.shape[1]
        )
        scale[own["column"] - 1] = np.round(own["scale"], 4)
        scaled[each.readout.name] = traps.replace(column_scale=scale)
    return scaled if len(scaled) > 1 else scaled[names[0]]


def changed(model: TrapModel, change: Any) -> TrapModel:
    """Apply ``change`` to every amplifier's parallel traps."""
    traps = model.parallel
    return model.replace(
        parallel=change(traps)
        if isinstance(traps, Traps)
        else {n: change(t) for n, t in traps.items()}
    )


def with_law(traps: Traps, law: TimeLaw) -> Traps:
    """Return the traps with another growth, and any cooling that they had."""
    if old := traps.time_law:
        law = law.replace(cooling_date=old.cooling_date, warm_release_time=old.warm_release_time)
    return traps.replace(time_law=law)


def wfc_law(date: float) -> TimeLaw:
    """Return the growth of the built-in model, made 1 at the date of the darks."""
    law = load_model(DEFAULT_MODEL).parallel.time_law
    if not law.scale(date):
        raise AcscteError("The darks have trails at the date of installation. Correct their date.")
    # Profiles that were measured before the cooling are already the warm ones.
    cooled = law.cooling_date if date >= law.cooling_date else None
    return law.replace(scales=law.scales / law.scale(date), cooling_date=cooled)
