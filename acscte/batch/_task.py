"""What is done to one file."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.atomic import found_inputs_kept
from .._core.errors import AcscteError, collected_warnings, explain
from .._core.threads import thread_limit
from .._core.types import Unit
from ..detector import detector_of
from ..io import Exposure, as_chips, read_exposure
from ..steps import ForwardOptions, Options, run_step
from ._joint_strength import with_shared_strength
from ._preparation import without_bias


class Outcome(NamedTuple):
    """How one file ended."""

    status: str
    message: str = ""
    seconds: float = 0.0
    #: What the user must know of the next step. It is no warning, and no column of the table.
    note: str = ""


@dataclass(frozen=True)
class Task:
    """One file's work, which can be sent to another process."""

    source: Path
    target: Path
    forward: bool
    overwrite: bool
    bias: Path | None
    unit: Unit | None
    options: Options
    #: Whether the output is a pair of files, of which one is there already.
    completes: bool = False

    def __call__(self) -> Outcome:
        start = time.perf_counter()
        with collected_warnings() as messages:
            try:
                with thread_limit(self.options.get("threads")), found_inputs_kept():
                    note = self._run()
            except Exception as error:  # One bad file must not stop the rest.
                return Outcome("failed", explain(error), time.perf_counter() - start)
        return Outcome("done", " ".join(messages), time.perf_counter() - start, note)

    def _run(self) -> str:
        exposure = read_exposure(self.source, unit=self.unit)
        bias = as_chips(self.bias, self.unit) if self.bias else None
        exposure.chips = without_bias(exposure.chips, bias, self.options.get("readout"))
        group = ForwardOptions if self.forward else Options
        options = with_shared_strength(exposure.chips, self.options)
        for number in exposure.chips:
            exposure.chips[number] = run_step(exposure.chips[number], options, group, in_place=True)
        if self.completes:
            self._complete(exposure)
        # A cluster runs a task again if its worker died just after writing.
        elif self.overwrite or not self._is_written(exposure):
            exposure.write(self.target, overwrite=self.overwrite)
        header = next(iter(exposure.chips.values())).meta
        return "" if self.forward else detector_of(header).next_step_note(header)

    def _complete(self, exposure: Exposure) -> None:
        with collected_warnings():  # They would be of the missing flags.
            is_other_image = self.target.exists() and not self._is_written(exposure)
        if is_other_image:
            raise AcscteError(
                f"{self.target.name} lacks its file of flags, and has other pixels than this run "
                "gives, so it is left as it is. Delete it, and run again."
            )
        exposure.write(self.target, overwrite=True)

    def _is_written(self, exposure: Exposure) -> bool:
        if not self.target.exists():
            return False
        written = read_exposure(self.target, unit=self.unit).chips
        return written.keys() == exposure.chips.keys() and all(
            np.array_equal(written[number].data, ccd.data, equal_nan=True)
            for number, ccd in exposure.chips.items()
        )
