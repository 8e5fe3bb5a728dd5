"""Putting fitted traps, column scales and time laws together."""

import numpy as np
from astropy.table import QTable

from .._core.errors import AcscteError, warn
from ..detector import Detector
from ..models import TimeLaw, Traps, load_model
from ._quadrants import Quadrant


def with_column_scales(
    traps: Traps, columns: QTable, quadrants: list[Quadrant], detector: Detector
) -> Traps | dict[str, Traps]:
    """Return the traps with each amplifier's measured column scales."""
    names = [each.readout.name for each in quadrants]
    if len(names) > 1 and not (all(n.isalnum() for n in names) and len(set(names)) == len(names)):
        warn("The columns differ, but scales for them need a name for each Readout. Give names.")
        return traps
    layout = detector.layout
    scaled = dict.fromkeys(detector.amplifiers, traps) if layout else {}
    for each in quadrants:
        own = columns if len(names) == 1 else columns[columns["amplifier"] == each.readout.name]
        scale = np.ones(
            layout.columns if layout else each.readout.serial_offset + each.charge.shape[1]
        )
        scale[own["column"] - 1] = np.round(own["scale"], 4)
        scaled[each.readout.name] = traps.replace(column_scale=scale)
    return scaled if len(scaled) > 1 else scaled[names[0]]


def with_law(traps: Traps, law: TimeLaw) -> Traps:
    """Return the traps with another growth, and any cooling that they had."""
    if old := traps.time_law:
        law = law.replace(cooling_date=old.cooling_date, warm_release_time=old.warm_release_time)
    return traps.replace(time_law=law)


def built_in_law(detector: Detector, date: float | None) -> TimeLaw | None:
    """Return any growth that an instrument's own model has, made 1 at the date of the darks."""
    if not detector.layout or date is None:
        return None
    law = load_model(detector.default_model).traps("parallel", detector.amplifiers[0]).time_law
    if law is None:
        return None
    if not law.scale(date):
        raise AcscteError("The darks have trails at the date of installation. Correct their date.")
    # Profiles that were measured before the cooling are already the warm ones.
    cooled = law.cooling_date if date >= (law.cooling_date or 0) else None
    return law.replace(scales=law.scales / law.scale(date), cooling_date=cooled)
