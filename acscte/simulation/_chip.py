"""One chip of a simulated exposure: light, charge, readout and electronics."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable, vstack

from .._core.types import Array, Floats, Indices
from ..detector import Instrument, Readout, chip_header, oriented, unit_cards
from ..models import TrapModel
from ..psf import Psf, built_in_psf, checked_psf
from . import _defects as defects
from ._readout import shift_to_amplifier
from ._render import DiffuseLight, diffuse_rates, render
from ._trap_readout import STRIKE

# The bias's rise across a quadrant, in electrons.
_BIAS_GRADIENT = 6.0
_FAINTEST_LISTED = 100


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The checked arguments of `simulate_exposure`."""

    instrument: Instrument
    field: QTable
    is_raw: bool
    is_dark: bool
    columns: int
    first_column: int
    date: float
    seconds: float
    sky: float
    diffuse_light: DiffuseLight | None
    flash: float
    offset: tuple[float, float]
    psf: Psf | None
    warm_fraction: float
    cosmic_rays: float
    model: TrapModel
    directions: list[str]
    strength: float
    seed: int
    detector_seed: int
    threads: int | None

    @property
    def detector_key(self) -> tuple[object, ...]:
        """All that decides the reference files."""
        traps = self.model.checksum, tuple(self.directions), self.strength, self.date
        place = self.instrument.name, self.first_column, self.columns
        return *traps, *place, self.warm_fraction, self.detector_seed


class SimulatedChip:
    """A chip after its exposure. `hdus` reads it out."""

    def __init__(self, number: int, primary: fits.Header, plan: Plan) -> None:
        self._number = number
        self._primary = primary
        self._plan = plan
        self._random = np.random.default_rng([3, plan.seed, number])
        # The overscan in the middle of a raw chip is put in last.
        self._layout = replace(plan.instrument.layout, middle=0)
        self._middle = plan.instrument.layout.middle * plan.is_raw
        full_well = plan.instrument.full_well
        self._is_read_down = self._layout.registers[number] == "bottom"
        bottom = list(self._layout.registers).index(number) * (self._layout.rows + self._layout.gap)
        self._shape = (self._layout.rows, plan.columns)
        self._padding = self._raw_padding() if plan.is_raw else ((0, 0), (0, 0))
        self._pointing = np.add(plan.offset, (0, bottom))
        self._sources: list[QTable] = []
        sources = self._light()
        dark = self._dark_current()
        light = self._mean_charge(sources, dark)
        hits = self._cosmic_rays()
        expected = np.minimum(light + self._image_of(hits), full_well)
        charge = self._random.poisson(np.minimum(light, 2 * full_well)) + self._image_of(hits)
        self._flags[charge >= full_well] |= plan.instrument.saturated_flag
        self._charge = np.pad(np.minimum(charge, full_well), self._padding).astype(np.int32)
        self._late_hits = self._readout_cosmic_rays()
        expected += self._image_of(self._late_hits[0])
        self._seam = self._layout.columns // 2 - plan.first_column + self._padding[1][0]
        self.scene = self._with_middle(np.pad(self._as_in_file(expected, dark), self._padding))

    def _mean_charge(self, light: Floats, dark: Floats) -> Floats:
        return light + dark

    def _as_in_file(self, charge: Floats, dark: Floats) -> Floats:
        """Return what a perfect calibration of this file's kind makes of some charge."""
        return charge - self._subtracted_dark

    def _calibrated(
        self, signal: Floats, noise: Floats, header: fits.Header, card_unit: float
    ) -> tuple[Floats, Floats]:
        """Return an FLT's SCI and ERR in electrons. Any cards for them go to ``header``."""
        return signal - np.float32(self._subtracted_dark), np.sqrt(np.maximum(signal, 0) + noise**2)

    @property
    def truth(self) -> QTable:
        """The sources, in the pixels of the file."""
        table = vstack(self._sources, metadata_conflicts="silent").filled(0)
        for axis, size, padding in zip("yx", self._shape, self._padding, strict=True):
            table = table[(table[axis] >= -0.5) & (table[axis] < size - 0.5)]
            table[axis] += padding[0]
        if self._seam > 0:
            table["x"] += self._middle * (table["x"] >= self._seam - 0.5)
        table.add_column(np.full(len(table), self._number), 1, "chip")
        return table

    def _raw_padding(self) -> tuple[tuple[int, int], tuple[int, int]]:
        start = self._plan.first_column
        layout = self._layout
        has_right = len(layout.amplifiers[self._number]) > 1
        at_edges = start == 0, has_right and start + self._plan.columns == layout.columns
        rows = (0, layout.overscan) if self._is_read_down else (layout.overscan, 0)
        return rows, (layout.prescan * at_edges[0], layout.prescan * at_edges[1])

    def _with_middle(self, image: Array) -> Array:
        is_across = 0 < self._seam < image.shape[1]
        return np.insert(image, [self._seam] * self._middle, 0, axis=1) if is_across else image

    def _note(self, kind: str, x: Indices, y: Indices, flux: Array) -> None:
        columns = {"x": x * 1.0, "y": y * 1.0, "flux": flux * 1.0 * u.electron}
        self._sources.append(QTable({"kind": np.full(len(x), kind), **columns}))

    def _light(self) -> Floats:
        plan = self._plan
        sources = plan.field.copy()
        sources["x"] -= self._pointing[0]
        sources["y"] -= self._pointing[1]
        rates = u.Quantity(sources["rate"], u.electron / u.s)
        sources.replace_column("rate", rates * plan.seconds * u.s)
        sources.rename_column("rate", "flux")
        self._sources.append(sources)
        psf = built_in_psf(plan.instrument.psf_widening)
        if plan.psf is not None:
            psf = checked_psf(plan.psf, plan.instrument.name, self._number)
        image = render(sources, self._shape, psf, plan.first_column)
        if plan.diffuse_light is not None:
            image += plan.seconds * diffuse_rates(plan.diffuse_light, self._shape, self._pointing)
        return image + plan.sky

    def _dark_current(self) -> Floats:
        plan = self._plan
        # Drawn column by column, so that any part of it has the same warm pixels.
        random = np.random.default_rng([4, plan.detector_seed, self._number])
        width = plan.first_column + plan.columns
        rates = defects.dark_rates((width, self._layout.rows), plan.warm_fraction, random)
        self._rates = rates = rates[plan.first_column :].T
        levels = [rates > defects.HOT_RATE, rates > defects.WARM_RATE]
        self._flags = np.select(
            levels, [plan.instrument.hot_flag, plan.instrument.warm_flag]
        ).astype(np.int16)
        dark = rates * plan.seconds
        is_subtracted = not (plan.is_raw or plan.is_dark)
        self._subtracted_dark = round(float(dark.mean()), 4) * is_subtracted
        y, x = np.nonzero(dark >= _FAINTEST_LISTED)
        self._note("warm pixel", x, y, dark[y, x])
        return dark

    def _strike(self, kind: str, seconds: float, rows_from: Callable[[Floats], Floats]) -> Array:
        rate = defects.COSMIC_RAY_RATE * self._plan.cosmic_rays
        count = self._random.poisson(rate * seconds * np.prod(self._shape))
        rows = rows_from(self._random.random(count)) * self._layout.rows
        hits = defects.cosmic_ray_hits(rows, self._shape, self._random)
        peaks = defects.brightest_pixels(hits)
        self._note(kind, peaks["column"], peaks["row"], peaks["charge"])
        return hits

    def _cosmic_rays(self) -> Array:
        return self._strike("cosmic ray", self._plan.seconds, lambda fraction: fraction)

    def _readout_cosmic_rays(self) -> tuple[Array, Floats]:
        """Return the hits, and the fraction of its way that each had still to go."""
        # The farther a packet is from the register, the longer it is on the chip.
        far = np.sqrt if self._is_read_down else lambda fraction: 1 - np.sqrt(fraction)
        hits = self._strike("readout cosmic ray", self._plan.instrument.readout_seconds / 2, far)
        return hits, self._random.random(hits["event"].max(initial=0) + 1)[hits["event"]]

    def _image_of(self, hits: Array) -> Array:
        image = np.zeros(self._shape, np.int32)
        np.add.at(image, (hits["row"], hits["column"]), hits["charge"])
        return image

    def _strikes(self, readout: Readout) -> Array:
        """Return the readout cosmic rays of one amplifier, in its oriented pixels."""
        hits, to_go = self._late_hits
        pixel = hits["row"] + self._padding[0][0], hits["column"] + self._padding[1][0]
        rows, columns = (
            readout.transfers(self._charge.shape, d)[pixel] for d in ("parallel", "serial")
        )
        own = np.isfinite(rows)
        strikes = np.zeros(own.sum(), STRIKE)
        strikes["row"] = rows[own] - 1
        strikes["transfers"] = rows[own] * to_go[own]
        strikes["column"] = columns[own] - 1 - readout.serial_offset
        strikes["charge"] = hits["charge"][own]
        return strikes

    def _read_out(
        self, charge: Array, origin: tuple[int, int], plan: Plan, *, has_strikes: bool
    ) -> Floats:
        """Return the electrons that reach the amplifiers, of a charge that starts at ``origin``."""
        header = self._primary + chip_header(
            plan.instrument, self._number, charge.shape, origin, (0, 0)
        )
        signal = np.zeros(charge.shape, np.float32)
        for readout in self._layout.readouts(header, charge.shape, origin):
            oriented(readout, signal)[:] = shift_to_amplifier(
                oriented(readout, charge),
                readout,
                plan.model,
                plan.directions,
                date=plan.date,
                strength=plan.strength,
                seeds=(plan.detector_seed, plan.seed),
                threads=plan.threads,
                strikes=self._strikes(readout) if has_strikes else np.zeros(0, STRIKE),
                last_row=self._layout.rows,
            )
        return signal

    def hdus(self, version: int) -> list[fits.ImageHDU]:
        """Read the chip out; return SCI, ERR and DQ."""
        plan = self._plan
        shape = self._charge.shape
        before = np.array([self._padding[1][0], self._padding[0][0]])
        origin = (plan.first_column - int(before[0]), -int(before[1]))
        header = chip_header(
            plan.instrument, self._number, shape, origin, tuple(self._pointing - before)
        )
        signal = self._read_out(self._charge, origin, plan, has_strikes=True)
        if self._middle:
            signal = self._with_middle(signal)
            shape = (len(signal), len(signal.T))
            origin = (origin[0] + self._middle * (self._seam <= 0), origin[1])
            header.update(SIZAXIS1=shape[1], LTV1=-float(origin[0]))
            header["CRPIX1"] -= self._middle * (self._seam <= 0)
        used = [
            n
            for n in self._layout.amplifiers[self._number]
            if n in plan.instrument.usual_amplifiers
        ]
        is_left = origin[0] + np.arange(shape[1]) < (self._layout.columns + self._middle) // 2
        names = [used[0 if left else -1] for left in is_left]
        noise = np.array([plan.instrument.usual_read_noise(n, plan.date) for n in names], "f4")
        signal += noise * self._random.standard_normal(shape, np.float32)
        gain = plan.instrument.usual_gain(used[0], plan.date)[1]
        header.update(unit_cards(plan.instrument, plan.is_raw, self._subtracted_dark, gain))
        arrays: list[Array | None]
        if plan.is_raw:
            arrays = [self._digitised(signal, names, origin), None, None]
        else:
            unit = np.float32(1 if plan.instrument.calibrates_to_electrons else gain)
            card_unit = 1.0 if plan.instrument.has_cards_in_electrons else gain
            pixels, errors = self._calibrated(signal, noise, header, card_unit)
            arrays = [pixels / unit, errors / unit, self._flags]
        null = {"NPIX1": shape[1], "NPIX2": shape[0], "PIXVALUE": 0}
        return [
            fits.ImageHDU(a, header + fits.Header(null if a is None else {}), name, ver=version)
            for a, name in zip(arrays, ("SCI", "ERR", "DQ"), strict=True)
        ]

    def _digitised(self, signal: Floats, names: list[str], origin: tuple[int, int]) -> Array:
        """Add the bias, with its gradient and stripes, and convert to DN."""
        plan = self._plan
        x = origin[0] + np.arange(signal.shape[1])
        across = np.maximum(np.minimum(x, self._layout.columns - 1 - x), 0) / self._layout.rows
        along = np.linspace(-0.5, 0.5, len(signal))[:, None]
        rms = plan.instrument.stripes(plan.date)
        stripes = np.random.default_rng([5, plan.seed]).normal(0, rms, along.shape)
        offset = _BIAS_GRADIENT / 2 * along + stripes
        # All amplifiers read at once, so the chips' stripes mirror each other.
        electrons = (
            signal + offset[:: 1 if self._is_read_down else -1] + _BIAS_GRADIENT / 2 * across
        )
        gains = [plan.instrument.usual_gain(name, plan.date)[1] for name in names]
        counts = electrons / gains + [plan.instrument.bias_levels[name] for name in names]
        return np.clip(np.round(counts), 0, 65535).astype(np.uint16)
