"""What the readout will do to a star, before or after the correction."""

from collections.abc import Iterable

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table
from numpy.typing import ArrayLike

from .._core import checks
from .._core.errors import AcscteError
from .._core.progress import tracked
from .._core.types import Charge, Date, Floats, Indices, Mask
from ..detector import Instrument
from ..models import ModelLike, TrapModel, loss_uncertainty, warn_of_unmeasured_date
from ..psf import Psf, built_in_psf, checked_psf
from ..simulation import simulated_instrument
from ..sources import NOT_POSITIVE
from ._loss_inputs import flag_beyond_chip, flag_unusable, star_table
from ._trial_readout import Outcome, TrialReadout
from ._trial_stars import TrialStars

_STARS_AT_ONCE = 64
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
        edge: 2000 transfers, 1000 on STIS and HRC, and 800 on WFPC2.
    psf : path-like or photutils PSF model, optional
        Of a library, the PSF in the middle of a chip is used. The default is round, and as
        sharp as the instrument's near 600 nm; for WFPC2, as on its three wide-field chips.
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
        ``flags`` is the sum of 2 (more transfers than the chip has), 4 (nothing measurable is
        left of the star), 512 (a value is masked, NaN or out of range, so there is no result) and
        4096 (saturated).

    Examples
    --------
    Which background is best for a star of 200 electrons?

    >>> from acscte.photometry import predict_losses
    >>> table = predict_losses(200, sky=[0, 20, 500], date="2025-01-01")
    >>> print(table["sky"][table["signal_to_noise"].argmax()])
    20.0 electron
    """
    model, instrument = simulated_instrument(model)
    # In whole hundreds of rows.
    farthest = instrument.layout.rows // 100 * 100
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
    usual = built_in_psf(instrument.psf_widening)
    shape = usual if psf is None else checked_psf(psf, instrument.name, chip)
    stars = TrialStars(shape, instrument.layout, aperture)
    is_usable = flag_unusable(table, model, instrument)
    if model.detector == instrument.name:
        flag_beyond_chip(table, instrument, stars.peak_fraction)
    days = np.unique(table["mjd"][is_usable])
    _warn_of_dates(days, model, strength)

    readout = TrialReadout(stars, model, instrument.amplifiers[0], strength, is_corrected)
    results = np.full((len(Outcome._fields), len(table)), np.nan)
    task = "Reading out stars" if progress else None
    for batch in tracked(_batches(table, is_usable, days), task, unit="batch"):
        rows = Table(table[batch]).as_array()
        own_noise = _usual_read_noise(model, instrument, rows["mjd"][0]) if noise is None else noise
        results[:, batch] = readout.outcome(rows, own_noise)
    _add_results(table, Outcome(*results), model)
    table.meta.update(model=model.name, aperture=aperture or "PSF fit", corrected=is_corrected)
    return table


def _warn_of_dates(days: Floats, model: TrapModel, strength: float) -> None:
    """Check the first and the last of some sorted dates."""
    for day in {*days[:1], *days[-1:]}:
        checks.warn_of_future(day)
        if strength == 1:
            warn_of_unmeasured_date(model, day, has_exposure=False)


def _batches(table: QTable, is_usable: Mask, days: Floats) -> list[Indices]:
    """Group the rows. The traps change with the date, so each date has batches of its own."""
    batches = []
    for day in days:
        rows = np.flatnonzero(is_usable & (table["mjd"] == day))
        batches += np.array_split(rows, len(rows) // _STARS_AT_ONCE + 1)
    return batches


def _usual_read_noise(model: TrapModel, instrument: Instrument, day: float) -> float:
    if model.detector != instrument.name:
        return _OTHER_READ_NOISE
    return float(np.mean([instrument.usual_read_noise(n, day) for n in instrument.amplifiers]))


def _add_results(table: QTable, outcome: Outcome, model: TrapModel) -> None:
    with np.errstate(invalid="ignore", divide="ignore"):
        table["loss"] = -2.5 * np.log10(outcome.kept) * u.mag
        loss_as_read = -2.5 * np.log10(outcome.kept_as_read) * u.mag
    table["shift"] = outcome.shift
    table["serial_shift"] = outcome.serial_shift
    table["signal_to_noise"] = outcome.signal_to_noise
    known = np.isfinite(outcome.kept)
    date, sky, flux = (np.asarray(table[name])[known] for name in ("mjd", "sky", "flux"))
    uncertainty = np.full(len(table), np.nan)
    uncertainty[known] = loss_uncertainty(model, date, sky, flux)
    # A correction gives back the loss that the model predicts, so the error of that loss stays.
    table["loss_systematic_err"] = uncertainty * np.abs(loss_as_read)
    # The flags become the last column.
    table["flags"] = table.columns.pop("flags")
    is_lost = outcome.kept <= 0
    table["flags"][is_lost] |= NOT_POSITIVE
    table["shift"][is_lost] = table["serial_shift"][is_lost] = np.nan
