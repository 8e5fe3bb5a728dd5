"""What is done to one file."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import CCDData

from .._errors import AcscteError, collected_warnings, explain, warn
from ..io import Exposure, read_exposure
from ..steps import add_cte, correct_cte, has_bias_level, subtract_bias_level


class Outcome(NamedTuple):
    """How one file ended."""

    status: str
    message: str = ""
    seconds: float = 0.0


@dataclass(frozen=True)
class Task:
    """One file's work, which can be sent to another process."""

    source: Path
    target: Path
    forward: bool
    overwrite: bool
    bias: Path | None
    unit: Any
    options: dict[str, Any]

    def __call__(self) -> Outcome:
        start = time.perf_counter()
        with collected_warnings() as messages:
            try:
                self._run()
            except Exception as error:  # One bad file must not stop the rest.
                return Outcome("failed", explain(error), time.perf_counter() - start)
        return Outcome("done", " ".join(messages), time.perf_counter() - start)

    def _run(self) -> None:
        exposure = read_exposure(self.source, unit=self.unit)
        bias = read_exposure(self.bias, unit=self.unit) if self.bias else None
        step = add_cte if self.forward else correct_cte
        for number in exposure.chips:
            if bias and number not in bias.chips:
                raise AcscteError(
                    f"The bias frame lacks chip {number}. Use one that has it."
                )
            own_bias = bias.chips[number] if bias else None
            ccd = without_bias(
                exposure.chips[number], own_bias, self.options.get("readout")
            )
            exposure.chips[number] = step(ccd, **self.options)
        # A cluster runs a task again if its worker died just after writing.
        if self.overwrite or not self._is_written(exposure):
            exposure.write(self.target, overwrite=self.overwrite)

    def _is_written(self, exposure: Exposure) -> bool:
        if not self.target.exists():
            return False
        written = read_exposure(self.target, unit=self.unit).chips
        return written.keys() == exposure.chips.keys() and all(
            np.array_equal(written[number].data, ccd.data, equal_nan=True)
            for number, ccd in exposure.chips.items()
        )


def without_bias(ccd: CCDData, bias: CCDData | None, readout: Any) -> CCDData:
    """Take the bias off a raw image; return any other as it is."""
    if bias is not None:
        return subtract_bias_level(ccd, bias=bias, readout=readout)
    if not has_bias_level(ccd, readout):
        return ccd
    ccd = subtract_bias_level(ccd, readout=readout)
    warn(
        "Only the prescan level of this raw frame was subtracted, so the bias structure "
        "counts as charge. Give a bias frame with bias= (--bias)."
    )
    return ccd
