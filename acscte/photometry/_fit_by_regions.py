"""The fit of a chip's stars, in the regions that hold them."""

from dataclasses import replace

import numpy as np

from .._core.types import Array, Floats
from ..observation import Chip, Region, map_regions, regions_around
from ..psf import PsfMap
from ..sources import Stars
from ._chip_fit import ChipResult, fit_together


def fit_chip(
    chip: Chip,
    x: Floats,
    y: Floats,
    psf: PsfMap,
    *,
    is_fixed: bool,
    host: Floats | None = None,
    task: str | None = None,
) -> ChipResult:
    """Fit stars that lie on an amplifier's pixels. ``host`` is light that lies under them."""
    without_stars = chip.after.copy()

    def fit_region(part: Chip, region: Region) -> dict[str, Array]:
        # The stars in the overlap are fitted too, since they shield and blend with its own.
        rows = np.flatnonzero(region.has(x, y))
        left, bottom = region.corner
        columns, image = fit_together(
            part,
            Stars.at(x[rows] - left, y[rows] - bottom),
            replace(psf, corner=region.corner),
            None if host is None else region.cut_from(host),
            is_fixed=is_fixed,
        )
        region.put_into(without_stars, image)
        columns["x_fit"] += left
        columns["y_fit"] += bottom
        return {name: values[region.owns(x[rows])] for name, values in columns.items()}

    regions = regions_around(chip, x, y, psf.background_reach, _lead_in(chip))
    fits = map_regions(fit_region, chip, regions, task)
    order = np.argsort(np.concatenate([np.flatnonzero(each.owns(x)) for each in regions]))
    columns = {name: np.concatenate([fit[name] for fit in fits])[order] for name in fits[0]}
    return ChipResult(columns, without_stars)


def _lead_in(chip: Chip) -> int:
    """Return how many rows before a pixel decide how full the traps are that it meets."""
    model = chip.settings.model
    traps = [model.traps("parallel", each.name) for each in chip.frame.readouts]
    # Charge that was released can be caught again, so trails outlast the release profile.
    return 2 * max(each.release_profile.shape[1] for each in traps)
