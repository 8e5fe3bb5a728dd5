"""What the readout will do to a star, before or after the correction."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from astropy import units as u
from astropy.modeling import Model
from astropy.table import QTable, Table
from numpy.typing import ArrayLike

from .. import engine
from .._core import checks
from .._core.errors import AcscteError
from .._core.progress import tracked
from .._core.types import Array, Charge, Date, Floats
from ..detector import Instrument, Layout
from ..models import ModelLike, TrapModel, in_era, loss_uncertainty, warn_of_unmeasured_date
from ..psf import Psf, PsfTable, built_in_psf, checked_psf
from ..simulation import simulated_instrument
from ._forward import StampReadout
from ._loss_inputs import flag_beyond_chip, flag_unusable, star_table

# The rows before the star are for the sky's noise, which keeps slow traps part filled.
_ROWS, _COLUMNS = np.arange(-60, 13), np.arange(-8, 9)
_IS_BOX = (np.abs(_ROWS[:, None]) <= 2) & (np.abs(_COLUMNS) <= 2)
# Each star is read out at so many places within a pixel, with noise of either sign.
_PLACES, _STARS_AT_ONCE, _STEP = 36, 64, 0.05
_LARGEST_APERTURE = 7
# For a model of a CCD that is not built in.
_OTHER_READ_NOISE = 4.0


def predict_losses(
    flux: ArrayLike,
    *,
    sky: ArrayLike,
    date: Date | Iterable[Date],
    transfers: ArrayLike | None = None,
    serial_transfers: ArrayLike = 0,
    psf: Psf | None = None,
    aperture: float | None = None,
    corrected: bool = False,
    model: ModelLike | None = None,
    strength: float = 1.0,
    read_noise: Charge | None = None,
    progress: bool = False,
) -> QTable:
    """Predict the magnitudes that stars lose, their shifts, and their signal-to-noise.

    The first five arguments are broadcast together: give columns of a catalogue, or the axes
    of a grid. Each star is isolated, and is averaged over its noise and its place in a pixel.

    Parameters
    ----------
    flux, sky : array-like or `~astropy.units.Quantity`
        The star's true electrons, and all the background in a pixel, with dark and post-flash.
    date : `~astropy.time.Time`, str or float, or a list of them
    transfers, serial_transfers : array-like, optional
        The rows from the register and the columns from the amplifier, counted from 1.
        `acscte.Readout.transfers` gives them for any pixel. The default is a star at the far
        edge: 2000 transfers, or 1000 on STIS.
    psf : path-like or photutils PSF model, optional
        Of a library, the PSF in the middle of a chip is used. The default is round, and as
        sharp as that of ACS/WFC in F606W.
    aperture : float, optional
        The radius of an aperture in pixels, up to 7. The default is a PSF fit to 5 x 5 pixels.
    corrected : bool, optional
        Predict what is left after `acscte.correct_cte`, without its fit of cosmic rays.
    model, strength : optional
        As for `acscte.correct_cte`, but the strength must be a number.
    read_noise : float or `~astropy.units.Quantity`, optional
        The default is the mean of the model's instrument at each date, or else 4 electrons.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each star: the arguments, the ``loss`` in magnitudes, the ``shift`` away from
        the register and the ``serial_shift`` away from the amplifier in pixels, and the
        ``signal_to_noise`` of the uncorrected measurement, which no correction raises. Then
        comes ``loss_systematic_err``: how well the model knows the loss, or NaN if it does not say.
        ``flags`` is the sum of 2 (more transfers than the chip has), 512 (a value is masked, NaN
        or out of range, so there is no result) and 4096 (saturated).

    Examples
    --------
    Which background is best for a star of 200 electrons?

    >>> from acscte.photometry import predict_losses
    >>> table = predict_losses(200, sky=[0, 20, 500], date="2025-01-01")
    >>> print(table["sky"][table["signal_to_noise"].argmax()])
    20.0 electron
    """
    model, instrument = simulated_instrument(model)
    farthest = round(instrument.layout.rows, -3)
    table = star_table(
        date,
        flux=flux,
        sky=sky,
        transfers=farthest if transfers is None else transfers,
        serial_transfers=serial_transfers,
    )
    noise = None if read_noise is None else checks.number("read_noise", read_noise, u.electron)
    if isinstance(strength, str):
        raise AcscteError(
            "There is no exposure on which to measure a strength. Give a number, such as the one "
            "that 'acscte inspect' prints."
        )
    strength = checks.number("strength", strength)
    is_corrected = checks.switch("corrected", corrected)
    if aperture is not None and not 1 <= checks.number("aperture", aperture) <= _LARGEST_APERTURE:
        raise AcscteError(f"aperture must be a radius from 1 to {_LARGEST_APERTURE} pixels.")
    chip = next(iter(instrument.layout.registers))
    shape = built_in_psf() if psf is None else checked_psf(psf, instrument.name, chip)
    stars = _Stars(shape, instrument.layout, aperture)
    is_usable = flag_unusable(table, model, instrument)
    if model.detector == instrument.name:
        flag_beyond_chip(table, instrument, stars.peak_fraction)
    days = np.unique(table["mjd"][is_usable])
    for day in {*days[:1], *days[-1:]}:
        checks.warn_of_future(day)
        if strength == 1:
            warn_of_unmeasured_date(model, day, has_exposure=False)
    results = np.full((len(table), 5), np.nan)
    # The traps change with the date, so each has batches of its own.
    batches = [
        some
        for own in (np.flatnonzero(is_usable & (table["mjd"] == day)) for day in days)
        for some in np.array_split(own, len(own) // _STARS_AT_ONCE + 1)
    ]
    for some in tracked(batches, "Reading out stars" if progress else None, unit="batch"):
        rows = Table(table[some]).as_array()
        own_noise = _usual_read_noise(model, instrument, rows["mjd"][0]) if noise is None else noise
        results[some] = _read_out(rows, stars, model, instrument, strength, own_noise, is_corrected)
    _add_results(table, results, model)
    table.meta.update(model=model.name, aperture=aperture or "PSF fit", corrected=is_corrected)
    return table


def _usual_read_noise(model: TrapModel, instrument: Instrument, day: float) -> float:
    if model.detector != instrument.name:
        return _OTHER_READ_NOISE
    return float(np.mean([instrument.usual_read_noise(n, day) for n in instrument.amplifiers]))


def _read_out(
    rows: Array,
    stars: "_Stars",
    model: TrapModel,
    instrument: Instrument,
    strength: float,
    noise: float,
    is_corrected: bool,
) -> Floats:
    """Return, for stars of one date, the columns that `_add_results` takes."""
    day, stages = float(rows["mjd"][0]), []
    for direction in model.directions(day):
        traps = in_era(model, day).traps(direction, instrument.amplifiers[0])
        counts = rows["transfers" if direction == "parallel" else "serial_transfers"]
        stages.append((direction, StampReadout(traps, day, strength, None), counts))
    seen = true = stars.drawn(rows["flux"], rows["sky"])
    for direction, reader, counts in stages:
        seen = _along(direction, partial(reader.trailed, transfers=counts), seen)
    measured = stars.measured(seen - true, rows["flux"])
    kept_as_read = measured[0]
    signal = rows["flux"] * kept_as_read
    signal_to_noise = signal / np.sqrt(stars.variance(signal, rows["sky"] + noise**2))
    if is_corrected:
        seen, true = (each + noise * stars.read_noise for each in (seen, true))
        for direction, reader, counts in reversed(stages):
            is_one_sweep = reader.traps.scheme == "midpoint" and noise
            iterations = 1 if is_one_sweep else reader.traps.iterations
            method = engine.Method(
                iterations, model.noise_mitigation, noise, model.noise_mitigation == "calacs"
            )
            correct = partial(reader.corrected, transfers=counts, method=method)
            seen = _along(direction, correct, seen)
        measured = stars.measured(seen - true, rows["flux"])
    return np.column_stack([*measured, signal_to_noise, kept_as_read])


def _add_results(table: QTable, results: Floats, model: TrapModel) -> None:
    kept, serial_shift, shift, signal_to_noise, kept_as_read = results.T
    with np.errstate(invalid="ignore", divide="ignore"):
        table["loss"], as_read = -2.5 * np.log10([kept, kept_as_read]) * u.mag
    table["shift"], table["serial_shift"] = shift, serial_shift
    table["signal_to_noise"] = signal_to_noise
    known = np.isfinite(kept)
    uncertainty = np.full(len(table), np.nan)
    uncertainty[known] = loss_uncertainty(
        model, *(np.asarray(table[name])[known] for name in ("mjd", "sky", "flux"))
    )
    # A correction gives back the model's loss, so it leaves all the error of that.
    table["loss_systematic_err"] = uncertainty * np.abs(as_read)
    table["flags"] = table.columns.pop("flags")


def _along(direction: str, read: Callable[[Floats], Floats], stamps: Floats) -> Floats:
    """Apply a readout to stamps (star, draw, row, column)."""
    order = (2, 0, 1, 3) if direction == "parallel" else (3, 0, 1, 2)
    return read(stamps.transpose(order)).transpose(np.argsort(order))


class _Stars:
    """One star at several places in a pixel. All stars get the same noise, so grids are smooth."""

    def __init__(self, model: Model, layout: Layout, aperture: float | None) -> None:
        psf = PsfTable(model, np.array([layout.columns / 2]), np.array([layout.rows / 2]))
        side = round(_PLACES**0.5)
        phase = (np.indices((side, side)).reshape(2, -1, 1).repeat(2, axis=1) + 0.5) / side - 0.5
        dx, dy = _COLUMNS - phase[0], _ROWS - phase[1]
        sample = partial(psf.at, np.zeros(len(dx), int))
        self._light = sample(dx, dy)
        #: The share of a star's light in its brightest pixel.
        self.peak_fraction = float(self._light.max())
        slopes = [
            (sample(dx - right, dy - up) - sample(dx + right, dy + up)) / (2 * _STEP)
            for right, up in ((_STEP, 0), (0, _STEP))
        ]
        shapes = np.stack([self._light, *slopes], axis=1)
        if aperture is None:
            self._weights = shapes * _IS_BOX
        else:
            x, y = np.broadcast_arrays(dx[:, None], dy[..., None])
            inside = (aperture + 0.5 - np.hypot(x, y)).clip(0, 1)
            self._weights = np.stack([inside, inside * x, inside * y], axis=1)
        # Each row then gives the flux, or the flux times a shift, of a star without noise.
        overlap = np.einsum("dkji,dlji->dkl", self._weights, shapes)
        self._weights = np.einsum("dkl,dlji->dkji", np.linalg.inv(overlap), self._weights)
        half = (2, side // 2, side, 1, *self._light.shape[1:])
        draws = np.random.default_rng(0).standard_normal(half)
        # Mirrored along x, so that chance makes no serial shift. The edges show the mean sky.
        draws = np.concatenate([draws, draws[:, ::-1, ..., ::-1]], axis=1)
        draws[..., 0, :] = draws[..., [0, -1]] = 0
        signed = np.concatenate([draws, -draws], axis=3).reshape(2, *self._light.shape)
        self._shot_noise, self.read_noise = signed.astype(np.float32)

    def drawn(self, flux: Floats, sky: Floats) -> Floats:
        """Return the charge (star, draw, row, column)."""
        mean = sky[:, None, None, None] + flux[:, None, None, None] * self._light.clip(0)
        return (mean + np.sqrt(mean) * self._shot_noise).astype(np.float32)

    def measured(self, change: Floats, flux: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the fraction of the flux that is found, and the shifts along x and y."""
        gained, *moments = np.einsum("dkji,sdji->ks", self._weights, change) / len(self._light)
        kept = 1 + gained / flux
        return kept, moments[0] / (flux * kept), moments[1] / (flux * kept)

    def variance(self, flux: Floats, background: Floats) -> Floats:
        """Return that of a measured flux, given the variance of an empty pixel."""
        squares = self._weights[:, 0] ** 2
        return (squares.sum() * background + (squares * self._light).sum() * flux) / len(squares)
