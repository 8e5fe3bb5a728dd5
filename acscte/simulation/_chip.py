"""One chip of a simulated exposure: light, charge, readout and electronics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable, vstack

from ..detector import Readout, wfc
from ..models import TrapModel
from . import _defects as defects
from ._headers import BIAS_LEVELS, chip_bottom, chip_header
from ._readout import shift_to_amplifier
from ._render import render
from ._trap_readout import STRIKE

_FULL_WELL = 80_000
_HOT, _WARM, _SATURATED = 16, 64, 256
# In electrons: the rms of the stripes since SM4, and the bias's rise across a quadrant.
_STRIPES, _BIAS_GRADIENT = 0.9, 6.0
_FAINTEST_LISTED = 100


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of `simulate_exposure`."""

    field: QTable
    is_raw: bool
    is_dark: bool
    columns: int
    first_column: int
    date: float
    seconds: float
    sky: float
    offset: tuple[float, float]
    psf: Any
    warm_fraction: float
    cosmic_rays: float
    model: TrapModel
    directions: list[str]
    strength: float
    seed: int
    detector_seed: int
    threads: int | None


class SimulatedChip:
    """A chip after its exposure. `hdus` reads it out."""

    def __init__(self, number: int, primary: fits.Header, settings: Settings) -> None:
        self._number, self._primary, self._settings = number, primary, settings
        self._random = np.random.default_rng([3, settings.seed, number])
        self._shape = (wfc.ROWS, settings.columns)
        self._padding = self._raw_padding() if settings.is_raw else ((0, 0), (0, 0))
        self._pointing = np.add(settings.offset, (0, chip_bottom(number)))
        self._sources: list[QTable] = []
        light = self._light() + self._dark_current()
        hits = self._cosmic_rays()
        expected = np.minimum(light + self._image_of(hits), _FULL_WELL)
        charge = self._random.poisson(np.minimum(light, 2 * _FULL_WELL)) + self._image_of(hits)
        self._flags[charge >= _FULL_WELL] |= _SATURATED
        self._charge = np.pad(np.minimum(charge, _FULL_WELL), self._padding).astype(np.int32)
        self._late_hits = self._readout_cosmic_rays()
        expected += self._image_of(self._late_hits[0])
        self.scene = np.pad(expected, self._padding) - self._subtracted_dark

    @property
    def truth(self) -> QTable:
        """The sources, in the pixels of the file."""
        table = vstack(self._sources, metadata_conflicts="silent").filled(0)
        for axis, size, padding in zip("yx", self._shape, self._padding, strict=True):
            table = table[(table[axis] >= -0.5) & (table[axis] < size - 0.5)]
            table[axis] += padding[0]
        table.add_column(np.full(len(table), self._number), 1, "chip")
        return table

    def _raw_padding(self) -> tuple[tuple[int, int], tuple[int, int]]:
        start, width = self._settings.first_column, self._settings.columns
        rows = (0, wfc.OVERSCAN) if self._number == 2 else (wfc.OVERSCAN, 0)
        return rows, (wfc.PRESCAN * (start == 0), wfc.PRESCAN * (start + width == wfc.COLUMNS))

    def _note(self, kind: str, x: Any, y: Any, flux: Any) -> None:
        columns = {"x": x * 1.0, "y": y * 1.0, "flux": flux * 1.0 * u.electron}
        self._sources.append(QTable({"kind": np.full(len(x), kind), **columns}))

    def _light(self) -> Any:
        settings = self._settings
        sources = settings.field.copy()
        sources["x"] -= self._pointing[0]
        sources["y"] -= self._pointing[1]
        rates = u.Quantity(sources["rate"], u.electron / u.s)
        sources.replace_column("rate", rates * settings.seconds * u.s)
        sources.rename_column("rate", "flux")
        self._sources.append(sources)
        image = render(sources, self._shape, settings.psf, self._number, settings.first_column)
        return image + settings.sky

    def _dark_current(self) -> Any:
        settings = self._settings
        # Drawn column by column, so that any part of it has the same warm pixels.
        random = np.random.default_rng([4, settings.detector_seed, self._number])
        width = settings.first_column + settings.columns
        rates = defects.dark_rates((width, wfc.ROWS), settings.warm_fraction, random)
        rates = rates[settings.first_column :].T
        levels = [rates > defects.HOT_RATE, rates > defects.WARM_RATE]
        self._flags = np.select(levels, [_HOT, _WARM]).astype(np.int16)
        dark = rates * settings.seconds
        is_subtracted = not (settings.is_raw or settings.is_dark)
        self._subtracted_dark = round(float(dark.mean()), 4) * is_subtracted
        y, x = np.nonzero(dark >= _FAINTEST_LISTED)
        self._note("warm pixel", x, y, dark[y, x])
        return dark

    def _strike(self, kind: str, seconds: float, rows_from: Any) -> Any:
        rate = defects.COSMIC_RAY_RATE * self._settings.cosmic_rays
        count = self._random.poisson(rate * seconds * np.prod(self._shape))
        rows = rows_from(self._random.random(count)) * wfc.ROWS
        hits = defects.cosmic_ray_hits(rows, self._shape, self._random)
        peaks = defects.brightest_pixels(hits)
        self._note(kind, peaks["column"], peaks["row"], peaks["charge"])
        return hits

    def _cosmic_rays(self) -> Any:
        return self._strike("cosmic ray", self._settings.seconds, lambda share: share)

    def _readout_cosmic_rays(self) -> tuple[Any, Any]:
        """Return the hits, and the share of its way that each had still to go."""
        # The farther a packet is from the register, the longer it is on the chip.
        far = np.sqrt if self._number == 2 else lambda share: 1 - np.sqrt(share)
        hits = self._strike("readout cosmic ray", wfc.READOUT_SECONDS / 2, far)
        return hits, self._random.random(hits["event"].max(initial=0) + 1)[hits["event"]]

    def _image_of(self, hits: Any) -> Any:
        image = np.zeros(self._shape, np.int32)
        np.add.at(image, (hits["row"], hits["column"]), hits["charge"])
        return image

    def _strikes(self, readout: Readout) -> Any:
        """Return the readout cosmic rays of one amplifier, in its turned pixels."""
        hits, to_go = self._late_hits
        pixel = hits["row"] + self._padding[0][0], hits["column"] + self._padding[1][0]
        rows, columns = (
            readout.transfers(self._charge.shape, d)[pixel] for d in ("parallel", "serial")
        )
        own = np.isfinite(rows)
        strikes = np.zeros(own.sum(), STRIKE)
        strikes["row"], strikes["transfers"] = rows[own] - 1, rows[own] * to_go[own]
        strikes["column"] = columns[own] - 1 - readout.serial_offset
        strikes["charge"] = hits["charge"][own]
        return strikes

    def hdus(self, version: int) -> list[fits.ImageHDU]:
        """Read the chip out; return SCI, ERR and DQ."""
        settings, shape = self._settings, self._charge.shape
        before = np.array([self._padding[1][0], self._padding[0][0]])
        origin = (settings.first_column - int(before[0]), -int(before[1]))
        header = chip_header(self._number, shape, origin, tuple(self._pointing - before))
        signal, noise = np.zeros(shape, np.float32), np.zeros(shape[1], np.float32)
        for readout in wfc.wfc_readouts(self._primary + header, shape, origin):
            readout._turned(signal)[:] = shift_to_amplifier(
                readout._turned(self._charge),
                readout,
                settings.model,
                settings.directions,
                date=settings.date,
                strength=settings.strength,
                seeds=(settings.detector_seed, settings.seed),
                threads=settings.threads,
                strikes=self._strikes(readout),
                last_row=wfc.ROWS,
            )
        is_left = origin[0] + np.arange(shape[1]) < wfc.COLUMNS // 2
        names = [wfc.AMPLIFIERS[self._number][0 if left else 1] for left in is_left]
        noise[:] = [wfc.header_read_noise(self._primary, n, settings.date) for n in names]
        signal += noise * self._random.standard_normal(shape, np.float32)
        header["BUNIT"] = "COUNTS" if settings.is_raw else "ELECTRONS"
        header.update(MEANDARK=self._subtracted_dark, MEANFLSH=0.0)
        arrays: list[Any] = [
            signal - np.float32(self._subtracted_dark),
            np.sqrt(np.maximum(signal, 0) + noise**2),
            self._flags,
        ]
        if settings.is_raw:
            arrays = [self._digitised(signal, names, origin), None, None]
        null = {"NPIX1": shape[1], "NPIX2": shape[0], "PIXVALUE": 0}
        return [
            fits.ImageHDU(a, header + fits.Header(null if a is None else {}), name, ver=version)
            for a, name in zip(arrays, ("SCI", "ERR", "DQ"), strict=True)
        ]

    def _digitised(self, signal: Any, names: Any, origin: tuple[int, int]) -> Any:
        """Add the bias, with its gradient and stripes, and convert to DN."""
        settings = self._settings
        x = origin[0] + np.arange(signal.shape[1])
        across = np.maximum(np.minimum(x, wfc.COLUMNS - 1 - x), 0) / wfc.ROWS
        along = np.linspace(-0.5, 0.5, len(signal))[:, None]
        stripes = np.random.default_rng([5, settings.seed]).normal(0, _STRIPES, along.shape)
        offset = _BIAS_GRADIENT / 2 * along + stripes * (settings.date >= wfc.SM4)
        # All amplifiers read at once, so the chips' stripes mirror each other.
        electrons = signal + offset[:: 1 if self._number == 2 else -1] + _BIAS_GRADIENT / 2 * across
        gains = [wfc.header_gain(self._primary, name, settings.date) for name in names]
        counts = electrons / gains + [BIAS_LEVELS[name] for name in names]
        return np.clip(np.round(counts), 0, 65535).astype(np.uint16)
