"""A trial correction of one or more exposures, of which some columns are kept."""

from collections.abc import Sequence
from dataclasses import replace

from astropy.nddata import CCDData

from .._core import checks
from .._core.errors import collected_warnings
from .._core.types import Chips
from ..batch import Described
from ..detector import Frame
from ..engine import Image
from ..models import TimeLaw
from ..observation import matching_chips
from ..steps import (
    AUTO,
    MeasuredStrength,
    charge_of,
    correct_cte,
    region_of,
    sampled_columns,
    warn_of_altered_pixels,
    way_sentence,
)
from ..symmetry import Region


class Trial:
    """The same columns of so many exposures: as given, corrected, and in another correction."""

    def __init__(self, count: int, strength: MeasuredStrength) -> None:
        self._count = count
        self._strength = strength
        self.regions: list[Region] = []
        self.corrected: list[Image] = []
        self.others: list[Image] = []
        #: Signs that the pixels are not as they were read out.
        self.doubts: list[str] = []
        #: The correction's strength, whether it levels readout cosmic rays, and its time law.
        self.used = 1.0
        self.treats_rays = False
        self.time_law: TimeLaw | None = None
        self._dates: list[float] = []
        self._is_simulated = True
        self._model = self._way = ""

    def add(self, exposure: Described, other: Chips | None) -> None:
        """Correct an exposure. For the strength "auto", that of all the exposures is used."""
        settings = exposure.settings
        options = exposure.options.copy()
        if settings.options["strength"] == AUTO:
            options["strength"] = self._strength
        # The result is judged on the pixels that the user gets, which lack the warm pixels.
        frames = [replace(frame, reduction=None) for frame in exposure.frames]
        columns = sampled_columns(frames, self._count)
        if other is not None:
            self.others += _sampled(frames, matching_chips(other, exposure.chips), columns)
        fixed = [correct_cte(frame.ccd, **options) for frame in frames]
        self.corrected += _sampled(frames, fixed, columns)
        with collected_warnings() as doubts:
            for frame in exposure.frames:
                warn_of_altered_pixels(frame, settings)
        for frame in frames:
            for readout in frame.readouts:
                charge, gaps = charge_of(frame, readout, None, columns)
                self.regions.append(region_of(frame, readout, charge, gaps))
        self.doubts += [f"{exposure.name}: {x}" if self._count > 1 else x for x in doubts]
        self.used = fixed[0].meta["CTEPSTRN"]
        self._way = way_sentence(fixed[0].meta)
        self.treats_rays = settings.readout_cosmic_rays_in("parallel") != "none"
        self.time_law = settings.model.traps("parallel", frames[0].readouts[0].name).time_law
        self._model = settings.model.name
        self._dates += [frames[0].date] if frames[0].date else []
        self._is_simulated &= bool(frames[0].simulated_with)

    def provenance(self) -> str:
        """Say what was corrected, and how."""
        ends = [min(self._dates), max(self._dates)] if self._dates else []
        days = " to ".join(dict.fromkeys(map(checks.iso_date, ends)))
        kind = "simulated exposure" if self._is_simulated else "exposure"
        subject, verb = (f"{self._count} {kind}s", "were") if self._count > 1 else (kind, "was")
        return (
            f"The {subject}{f' of {days}' if days else ''} {verb} corrected with the model "
            f"{self._model}, at strength {self.used:g}.{self._way}"
        )


def _sampled(frames: Sequence[Frame], ccds: Sequence[CCDData], columns: slice) -> list[Image]:
    return [
        charge_of(replace(frame, ccd=ccd), readout, None, columns)[0]
        for frame, ccd in zip(frames, ccds, strict=True)
        for readout in frame.readouts
    ]
