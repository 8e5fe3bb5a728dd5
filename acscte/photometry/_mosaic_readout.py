"""Sending a mosaic through `add_cte` and `correct_cte`, as a user's image would go."""

import re
from collections.abc import Callable
from typing import Protocol

import numpy as np
from astropy.nddata import CCDData

from .._core import checks
from .._core.errors import collected_warnings, warn
from .._core.options import NoiseMitigation
from .._core.types import Array, Floats
from ..detector import Readout
from ..models import TrapModel, Traps, warn_of_unmeasured_date
from ..steps import ForwardOptions, add_cte, correct_cte
from ._mosaic import Mosaic
from ._outcome import Measured, Outcome

# The sky's noise keeps traps part filled. So before the sources come the rows in which traps
# release this share of their charge, within these limits.
_RELEASED = 0.97
_ROWS_BEFORE = (64, 512)
# So far from the amplifier, the transfers of all columns of a mosaic are alike to 1%.
_SERIAL_OFFSET = 1_000_000
# This stands for no transfers, to which traps cannot be stretched.
_FEWEST_TRANSFERS = 1e-9
# The last sentence of a step's warning is its advice.
_ADVICE = re.compile(r"(?<=\. )[^.]*\(--[^.]*\.$")


class Subject(Protocol):
    """A star or a galaxy, and the way to measure it."""

    #: The share of the light in each pixel (place, row, column).
    light: Floats

    def measured(self, change: Floats, flux: float) -> Measured: ...

    def variance(self, flux: float, background: float) -> float: ...


class MosaicReadout:
    """The way in which one source is read out, corrected and measured."""

    def __init__(
        self,
        subject: Subject,
        model: TrapModel,
        amplifier: str,
        strength: float,
        mitigation: NoiseMitigation | None,
    ) -> None:
        """Without a ``mitigation`` there is no correction."""
        self._subject = subject
        self._amplifier = amplifier
        self._strength = strength
        self._mitigation = mitigation
        # The mosaic is on no real chip, so its offsets are not to be checked against one.
        self._model = model.replace(detector=None, binning=None)
        self._mosaic = Mosaic(subject.light, _rows_before(model.traps("parallel", amplifier)))
        self._warned: set[str] = set()

    def outcome(self, rows: Array, read_noise: float) -> Outcome:
        """Return what becomes of the source in a batch of one row of the table."""
        (row,) = rows
        flux = float(row["flux"])
        sky = float(row["sky"])
        options = self._options(row, read_noise)
        self._silence_date(float(row["mjd"]))
        true = self._mosaic.drawn(flux, sky)
        seen = self._run(add_cte, true, **options)
        as_read = self._subject.measured(self._mosaic.mean_stamps(seen - true), flux)
        signal = flux * as_read.kept
        variance = self._subject.variance(max(signal, 0), sky + read_noise**2)
        signal_to_noise = signal / np.sqrt(variance) if variance else np.nan
        if self._mitigation is None:
            return Outcome(signal_to_noise, as_read.kept, *as_read)

        # The truth gets the same read noise, so that only what the correction makes of it counts.
        noise = np.float32(read_noise) * self._mosaic.read_noise
        corrected = self._run(
            correct_cte,
            seen + noise,
            noise_mitigation=self._mitigation,
            readout_cosmic_rays="none",
            **options,
        )
        left = self._subject.measured(self._mosaic.mean_stamps(corrected - true - noise), flux)
        return Outcome(signal_to_noise, as_read.kept, *left)

    def _options(self, row: Array, read_noise: float) -> ForwardOptions:
        """Return the options that give each copy the transfers of a row of the table."""
        model = self._model
        day = float(row["mjd"])
        transfers = float(row["transfers"])
        serial_transfers = float(row["serial_transfers"])
        source_row = self._mosaic.source_row
        parallel_offset = round(transfers) - source_row
        if parallel_offset < 1:
            # The blank rows do not fit between the source and the register. With an offset, the
            # traps still start as full as the sky keeps them.
            parallel_offset = 1
            traps = model.traps("parallel", self._amplifier)
            model = model.replace(parallel=_stretched(traps, source_row + 1, transfers))
        has_serial = serial_transfers > 0 and "serial" in model.directions(day)
        serial_offset = 0
        if has_serial:
            serial_offset = _SERIAL_OFFSET
            middle = serial_offset + (self._mosaic.read_noise.shape[1] + 1) / 2
            traps = model.traps("serial", self._amplifier)
            model = model.replace(serial=_stretched(traps, middle, serial_transfers))
        readout = Readout(
            parallel_offset=parallel_offset,
            serial_offset=serial_offset,
            read_noise=read_noise,
            name=self._amplifier,
        )
        return ForwardOptions(
            model=model,
            date=day,
            readout=readout,
            serial=has_serial,
            strength=self._strength,
            column_scale=False,
            # These two spare the mosaic the checks for a subtracted sky and for a flip.
            background=0,
            force=True,
        )

    def _silence_date(self, day: float) -> None:
        """Keep the steps from warning of a date, which the caller has done in its own words."""
        with collected_warnings() as messages:
            checks.warn_of_future(day)
            warn_of_unmeasured_date(self._model, day, has_exposure=False)
            warn_of_unmeasured_date(self._model, day, has_exposure=True)
        self._warned.update(map(_without_numbers, messages))

    def _run(self, step: Callable[..., CCDData], image: Floats, **options: object) -> Floats:
        """Run a step. Pass each warning on once, without advice on options that are not ours."""
        with collected_warnings() as messages:
            result = step(CCDData(image, unit="electron"), **options)
        for message in messages:
            if _without_numbers(message) not in self._warned:
                self._warned.add(_without_numbers(message))
                warn(_ADVICE.sub("Check the date, the sky and the model.", message))
        return result.data


def _without_numbers(message: str) -> str:
    """Return what a warning has in common for all rows."""
    return re.sub(r"\d", "", message)


def _rows_before(traps: Traps) -> int:
    slowest = traps.release_profile.cumsum(axis=1).min(axis=0)
    return int(np.clip(np.count_nonzero(slowest < _RELEASED), *_ROWS_BEFORE))


def _stretched(traps: Traps, placed: float, stated: float) -> Traps:
    """Spread traps out, so that ``placed`` transfers meet as many as ``stated`` really do."""
    stretch = placed / max(stated, _FEWEST_TRANSFERS)
    return traps.replace(transfers=round(traps.transfers * stretch))
