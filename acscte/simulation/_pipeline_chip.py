"""A chip that has a flat and a post-flash, and is calibrated as by STScI's pipeline."""

from dataclasses import replace

import numpy as np
from astropy.io import fits

from .._core.types import Array, Floats
from ..detector import DARK, FLASH, FLATS, MEAN_DARK, MEAN_FLASH, reference_chip_header
from . import _references as references
from ._chip import Plan, SimulatedChip

# Far from those of any exposure.
_SEED_OF_DARKS = 2**40


class PipelineChip(SimulatedChip):
    """A `SimulatedChip` with reference files."""

    def __init__(self, number: int, primary: fits.Header, plan: Plan) -> None:
        layout = plan.instrument.layout
        bottom = list(layout.registers).index(number) * (layout.rows + layout.gap)
        x = 2 * (plan.first_column + np.arange(plan.columns)) / layout.columns - 1
        y = 2 * (bottom + np.arange(layout.rows)[:, None]) / layout.field_rows - 1
        # Drawn column by column, so that any part of the chip has the same flat.
        random = np.random.default_rng([7, plan.detector_seed, number])
        deviates = random.standard_normal((plan.first_column + plan.columns, layout.rows))
        self._flat = references.flat_field(x, y, deviates[plan.first_column :].T)
        self._flash = references.post_flash(x, y)
        self._flash_seconds = plan.flash / references.FLASH_RATE
        super().__init__(number, primary, plan)
        self._dark = self._superdark()
        self._flags = self._flags & plan.instrument.saturated_flag | self._dark.flags

    def _mean_charge(self, light: Floats, dark: Floats) -> Floats:
        return light * self._flat.pixels + dark + self._flash_seconds * self._flash.pixels

    def _as_in_file(self, charge: Floats, dark: Floats) -> Floats:
        if self._plan.is_raw:
            return charge
        return (charge - dark - self._flash_seconds * self._flash.pixels) / self._flat.pixels

    def _superdark(self) -> references.Reference:
        plan = self._plan
        trimmed = replace(plan, is_raw=False)

        def read_out(charge: Array, number: int) -> Floats:
            darks = replace(trimmed, seed=_SEED_OF_DARKS + number)
            return self._read_out(charge, (plan.first_column, 0), darks, has_strikes=False)

        random = np.random.default_rng([8, plan.detector_seed, self._number])
        key = plan.detector_key, self._number
        return references.superdark(key, self._rates, read_out, plan.instrument, plan.date, random)

    def _calibrated(
        self, signal: Floats, noise: Floats, header: fits.Header, card_unit: float
    ) -> tuple[Floats, Floats]:
        pipeline = self._plan.instrument.pipeline
        assert pipeline
        subtracted = {
            MEAN_DARK: (self._dark, self._plan.seconds),
            MEAN_FLASH: (self._flash, self._flash_seconds),
        }
        for card, (reference, seconds) in subtracted.items():
            mean = pipeline.mean_as_in_card(reference.pixels, reference.flags, header)
            header[card] = mean * seconds / card_unit
        variance = np.maximum(signal + np.float32(pipeline.bias_in_errors / 2), 0) + noise**2
        return references.calibrated(signal, variance, list(subtracted.values()), self._flat)

    def reference_hdus(self, version: int) -> dict[str, list[fits.ImageHDU]]:
        """Return this chip's extensions of each reference file, by the card that names it."""
        header = reference_chip_header(self._number, self._plan.first_column)
        return {
            keyword: [
                fits.ImageHDU(array.copy(), header, name, ver=version)
                for array, name in zip(reference, ("SCI", "ERR", "DQ"), strict=True)
            ]
            for keyword, reference in {
                DARK: self._dark,
                FLASH: self._flash,
                FLATS[0]: self._flat,
            }.items()
        }
