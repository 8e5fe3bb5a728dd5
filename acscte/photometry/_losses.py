"""What the readout will do to a star or a galaxy, before or after the correction."""

from collections.abc import Iterable
from typing import cast

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table
from numpy.typing import ArrayLike

from .._core import checks
from .._core.errors import AcscteError
from .._core.options import METHODS, NoiseMitigation
from .._core.progress import tracked
from .._core.types import Charge, Date, Floats, Indices, Mask
from ..detector import Instrument
from ..models import ModelLike, TrapModel, loss_uncertainty, warn_of_unmeasured_date
from ..psf import Psf, built_in_psf, checked_psf
from ..simulation import simulated_instrument
from ..sources import NOT_POSITIVE
from ._loss_inputs import flag_beyond_chip, flag_unusable, star_table
from ._mosaic_readout import MosaicReadout
from ._outcome import Outcome
from ._source_light import Source, source_light
from ._trial_galaxies import TrialGalaxy
from ._trial_readout import TrialReadout, suits_stamps
from ._trial_stars import MosaicStar, TrialStars

_STARS_AT_ONCE = 64
_LARGEST_STAR_APERTURE = 7
_LARGEST_GALAXY_APERTURE = 100
_SHAPE_COLUMNS = ("size_change", "e1_change", "e2_change")
# For a model of a CCD that is not built in.
_OTHER_READ_NOISE = 4.0


def predict_losses(
    flux: ArrayLike,
    *,
    sky: ArrayLike,
    date: Date | Iterable[Date],
    transfers: ArrayLike | None = None,
    serial_transfers: ArrayLike = 0,
    source: Source | None = None,
    psf: Psf | None = None,
    aperture: float | None = None,
    corrected: bool = False,
    noise_mitigation: NoiseMitigation | None = None,
    model: ModelLike | None = None,
    strength: float = 1.0,
    read_noise: Charge | None = None,
    progress: bool = False,
) -> QTable:
    """Predict the magnitudes that stars or galaxies lose, and how they move and change shape.

    The first five arguments are broadcast together: give columns of a catalogue, or the axes
    of a grid. Each source is isolated, and is averaged over its noise and its place in a pixel.

    Parameters
    ----------
    flux, sky : array-like or `~astropy.units.Quantity`
        The true electrons of a source, and all the background in a pixel, with dark and post-flash.
    date : `~astropy.time.Time`, str or float, or a list of them
        The date of the exposure; a number is an MJD.
    transfers, serial_transfers : array-like, optional
        The rows from the register and the columns from the amplifier, counted from 1.
        `acscte.Readout.transfers` gives them for any pixel. The default is a star at the far
        edge: 2000 transfers, 1000 on STIS and HRC, and 800 on WFPC2.
    source : `~astropy.modeling.Model`, callable or array-like, optional
        The shape of a galaxy before the PSF: a model such as
        `~astropy.modeling.functional_models.Sersic2D`, a function of the arrays x and y, or an
        image of the detector's pixels. Lengths are in pixels; x runs away from the amplifier and
        y away from the register. Its amplitude and its centre do not matter, but a function must
        peak within 256 pixels of x = y = 0. The ``flux`` is the light within 256 pixels of the
        centre, and at least 90% of it must be within 112. The default is a star.
    psf : path-like or photutils PSF model, optional
        Of a library, the PSF in the middle of a chip is used. The default is round, and as
        sharp as the instrument's near 600 nm; for WFPC2, as on its three wide-field chips.
    aperture : float, optional
        The radius of an aperture in pixels, up to 7. The default is a PSF fit to 5 x 5 pixels.
        With a ``source`` it is up to 100, the default is the matched Gaussian weight, and it
        changes only ``loss`` and ``signal_to_noise``.
    corrected : bool, optional
        Predict what is left after `acscte.correct_cte`, without its fit of cosmic rays.
    noise_mitigation : str, optional
        Predict what is left after the correction with this option of `acscte.correct_cte`.
        It implies ``corrected=True``.
    model, strength : optional
        As for `acscte.correct_cte`, but the strength must be a number.
    read_noise : float or `~astropy.units.Quantity`, optional
        The default is the mean of the model's instrument at each date, or else 4 electrons.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each source: the arguments, the ``loss`` in magnitudes, the ``shift`` away from
        the register and the ``serial_shift`` away from the amplifier in pixels, and the
        ``signal_to_noise`` of the uncorrected measurement, which no correction raises. Then
        comes ``loss_systematic_err``: how well the model knows the loss, or NaN if it does not say.
        ``flags`` is the sum of 2 (more transfers than the chip has), 4 (nothing measurable is
        left of the source), 512 (a value is masked, NaN or out of range, so there is no result) and
        4096 (saturated).

        With a ``source`` there are also ``size_change``, a fraction, and ``e1_change`` and
        ``e2_change``. Its ``loss_systematic_err`` is NaN, since the models state that for stars.

    Notes
    -----
    A galaxy is measured on its mean image, with the elliptical Gaussian weight that best fits the
    true galaxy behind the PSF. The weighted second moments Q are about the weighted centroid. The
    size is ``sqrt(Qxx + Qyy)``, e1 is ``(Qxx - Qyy) / (Qxx + Qyy)`` and e2 is
    ``2 Qxy / (Qxx + Qyy)``, so e1 is positive along the rows. The weight halves any small change
    of a Gaussian's centroid, size and ellipticity, so those changes are doubled.

    A row takes about a second with a ``source``, or with another ``noise_mitigation`` than the
    model's own.

    Examples
    --------
    Which background is best for a star of 200 electrons?

    >>> from acscte.photometry import predict_losses
    >>> table = predict_losses(200, sky=[0, 20, 500], date="2025-01-01")
    >>> print(table["sky"][table["signal_to_noise"].argmax()])
    20.0 electron

    Trails stretch a faint round galaxy along the columns:

    >>> from astropy.modeling.models import Sersic2D
    >>> table = predict_losses(500, source=Sersic2D(r_eff=2, n=1), sky=20, date="2025-01-01")
    >>> print(table["e1_change"][0] < -0.1)
    True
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
    mitigation = _mitigation(corrected, noise_mitigation, model)
    is_corrected = mitigation is not None
    radius = _checked_aperture(aperture, is_galaxy=source is not None)
    chip = next(iter(instrument.layout.registers))
    usual = built_in_psf(instrument.psf_widening)
    shape = usual if psf is None else checked_psf(psf, instrument.name, chip)
    subject: TrialStars | TrialGalaxy
    if source is None:
        subject = TrialStars(shape, instrument.layout, radius)
    else:
        subject = TrialGalaxy(source_light(source), shape, instrument.layout, radius)
    is_usable = flag_unusable(table, model, instrument)
    if model.detector == instrument.name:
        flag_beyond_chip(table, instrument, subject.peak_fraction)
    days = np.unique(table["mjd"][is_usable])
    _warn_of_dates(days, model, strength, instrument.last_date)

    amplifier = instrument.amplifiers[0]
    readout: TrialReadout | MosaicReadout
    if isinstance(subject, TrialStars) and suits_stamps(model, mitigation):
        readout = TrialReadout(subject, model, amplifier, strength, is_corrected)
        batches = _batches(table, is_usable, days)
    else:
        copied = MosaicStar(subject) if isinstance(subject, TrialStars) else subject
        readout = MosaicReadout(copied, model, amplifier, strength, mitigation)
        # A mosaic has one sky, so each row is a batch.
        batches = list(np.flatnonzero(is_usable)[:, None])

    results = np.full((len(Outcome._fields), len(table)), np.nan)
    task = "Reading out stars" if source is None else "Reading out galaxies"
    for batch in tracked(batches, task if progress else None, unit="batch"):
        rows = Table(table[batch]).as_array()
        own_noise = _usual_read_noise(model, instrument, rows["mjd"][0]) if noise is None else noise
        for result, values in zip(results, readout.outcome(rows, own_noise), strict=True):
            result[batch] = values
    _add_results(table, Outcome(*results), model, is_galaxy=source is not None)
    measurement = "PSF fit" if source is None else "Gaussian weight"
    table.meta.update(model=model.name, aperture=aperture or measurement, corrected=is_corrected)
    if noise_mitigation is not None:
        table.meta["noise_mitigation"] = mitigation
    return table


def _mitigation(corrected: bool, chosen: str | None, model: TrapModel) -> NoiseMitigation | None:
    """Return the noise mitigation of the correction, or None if there is to be no correction."""
    if not checks.switch("corrected", corrected) and chosen is None:
        return None
    name = model.noise_mitigation if chosen is None else chosen
    checks.choice("noise_mitigation", name, METHODS["noise_mitigation"])
    return cast(NoiseMitigation, name)


def _checked_aperture(aperture: float | None, *, is_galaxy: bool) -> float | None:
    if aperture is None:
        return None
    largest = _LARGEST_GALAXY_APERTURE if is_galaxy else _LARGEST_STAR_APERTURE
    radius = checks.number("aperture", aperture)
    if not 1 <= radius <= largest:
        raise AcscteError(f"aperture must be a radius from 1 to {largest} pixels.")
    return radius


def _warn_of_dates(
    days: Floats, model: TrapModel, strength: float, last_date: float | None
) -> None:
    """Check the first and the last of some sorted dates."""
    for day in {*days[:1], *days[-1:]}:
        checks.warn_of_future(day)
        if strength == 1:
            warn_of_unmeasured_date(model, day, has_exposure=False, last_date=last_date)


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


def _add_results(table: QTable, outcome: Outcome, model: TrapModel, *, is_galaxy: bool) -> None:
    with np.errstate(invalid="ignore", divide="ignore"):
        table["loss"] = -2.5 * np.log10(outcome.kept) * u.mag
    is_lost = np.asarray(outcome.kept) <= 0
    for name in ("shift", "serial_shift", *(_SHAPE_COLUMNS if is_galaxy else ())):
        table[name] = np.where(is_lost, np.nan, getattr(outcome, name))
    table["signal_to_noise"] = outcome.signal_to_noise
    if is_galaxy:
        # A model states its error for stars. A galaxy of the same flux fills other traps.
        table["loss_systematic_err"] = np.full(len(table), np.nan) * u.mag
        is_lost |= np.isfinite(outcome.kept) & np.isnan(outcome.size_change)
    else:
        table["loss_systematic_err"] = _systematic_error(table, outcome, model)
    # The flags become the last column.
    table["flags"] = table.columns.pop("flags")
    table["flags"][is_lost] |= NOT_POSITIVE


def _systematic_error(table: QTable, outcome: Outcome, model: TrapModel) -> u.Quantity:
    known = np.isfinite(outcome.kept)
    date, sky, flux = (np.asarray(table[name])[known] for name in ("mjd", "sky", "flux"))
    uncertainty = np.full(len(table), np.nan)
    uncertainty[known] = loss_uncertainty(model, date, sky, flux)
    with np.errstate(invalid="ignore", divide="ignore"):
        loss_as_read = -2.5 * np.log10(outcome.kept_as_read) * u.mag
    # A correction gives back the loss that the model predicts, so the error of that loss stays.
    return uncertainty * np.abs(loss_as_read)
