"""A whole simulated exposure, from the sky to the FITS file."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import QTable, vstack

from .._core import checks
from .._core.errors import AcscteError
from .._core.types import Charge, Date, Duration, FilePath
from ..detector import INSTRUMENTS, Instrument, instrument_named, primary_header
from ..io import Exposure, read_exposure
from ..models import ModelLike, TrapModel, in_era, load_model
from ._chip import Plan, SimulatedChip
from ._field import make_field

_FIELD_COLUMNS = ("kind", "x", "y", "rate", "radius", "ellipticity", "angle")


@dataclass(frozen=True)
class Simulation:
    """What `simulate_exposure` returns.

    Attributes
    ----------
    exposure : `acscte.Exposure`
        The file as the telescope would give it. Save it with its ``write``.
    truth : `~astropy.table.QTable`
        ``kind``, ``chip``, ``x``, ``y`` (from 0) and ``flux`` of every star, galaxy
        and cosmic ray, and of warm pixels of 100 electrons and more.
    scene : dict of int to `~astropy.nddata.CCDData`
        Each chip's electrons without trails or noise, as in ``exposure`` otherwise.
    """

    exposure: Exposure
    truth: QTable
    scene: dict[int, CCDData]


def simulate_exposure(
    field: QTable | None = None,
    *,
    kind: str = "flt",
    dark: bool = False,
    columns: int | None = None,
    first_column: int = 0,
    date: Date = "2009-10-01",
    exposure_time: Duration = 100.0,
    sky: Charge = 15.0,
    offset: tuple[float, float] = (0.0, 0.0),
    psf: FilePath | None = None,
    warm_fraction: float = 0.02,
    cosmic_rays: float = 1.0,
    model: ModelLike | None = None,
    serial: bool | None = None,
    strength: float = 1.0,
    seed: int = 0,
    detector_seed: int = 0,
    threads: int | None = None,
) -> Simulation:
    """Simulate an exposure of a built-in instrument, read out by `simulate_readout`.

    Parameters
    ----------
    field : `~astropy.table.QTable`, optional
        The sources, from `make_field`. The default is its default field.
    kind : {"flt", "raw"}, optional
        A raw file has prescan, overscan, bias and stripes, in whole DN. An FLT is
        in electrons with the mean dark subtracted; its warm pixels stay, flagged.
    dark : bool, optional
        Keep the shutter closed. With an ``exposure_time`` of 0 that is a bias.
    columns, first_column : int, optional
        The part of both chips to simulate; by default all. A raw file has a prescan
        where that reaches the chips' edge.
    date : `~astropy.time.Time`, str or float, optional
        Sets the trap density, the gain and the read noise.
    exposure_time : float or `~astropy.units.Quantity`, optional
        In seconds.
    sky : float or `~astropy.units.Quantity`, optional
        In electrons per pixel.
    offset : tuple of float, optional
        The field's (x, y) at the first pixel of the lower chip, which is chip 2.
    psf : path-like, optional
        An STDPSF library. The default is a round PSF as sharp as that of F606W.
    warm_fraction : float, optional
        The fraction of pixels above 0.05 electrons per second.
    cosmic_rays : float, optional
        A factor on their rate in orbit, both during exposure and during readout.
    model, serial, strength, threads : optional
        The traps, as for `acscte.correct_cte`. The instrument is the model's; by default ACS/WFC.
    seed : int, optional
        Decides the noise and the cosmic rays.
    detector_seed : int, optional
        Decides the traps and the warm pixels, which exposures can thus share.

    Returns
    -------
    `Simulation`

    Examples
    --------
    >>> from acscte.simulation import simulate_exposure
    >>> simulated = simulate_exposure(columns=32, date="2025-01-01", sky=20)
    >>> simulated.exposure.chips[1].shape
    (2048, 32)
    >>> simulated.exposure.write("simulated_flt.fits")
    """
    is_raw = checks.choice("kind", kind, ("flt", "raw")) == "raw"
    model, instrument = simulated_instrument(model)
    days, layout = checks.mjd("date", date), instrument.layout
    first_column = checks.whole_number("first_column", first_column, 0, layout.columns - 1)
    widest = layout.columns - first_column
    columns = widest if columns is None else checks.whole_number("columns", columns, 1, widest)
    if checks.number("warm_fraction", warm_fraction) > 0.2:
        raise AcscteError("warm_fraction must be at most 0.2.")
    if checks.switch("dark", dark):
        field, sky = make_field(stars=0, galaxies=0), 0
    elif field is None:
        field = make_field(columns=columns, rows=layout.field_rows)
    elif missing := [name for name in _FIELD_COLUMNS if name not in field.colnames]:
        raise AcscteError(f"The field lacks {', '.join(missing)}. Start from make_field.")
    plan = Plan(
        instrument=instrument,
        field=QTable(field),
        is_raw=is_raw,
        is_dark=dark,
        columns=columns,
        first_column=first_column,
        date=days,
        seconds=checks.number("exposure_time", exposure_time, u.s),
        sky=checks.number("sky", sky, u.electron),
        offset=offset,
        psf=psf,
        warm_fraction=warm_fraction,
        cosmic_rays=checks.number("cosmic_rays", cosmic_rays),
        model=in_era(model, days),
        directions=model.directions(days, serial),
        strength=checks.number("strength", strength),
        seed=checks.whole_number("seed", seed, 0),
        detector_seed=checks.whole_number("detector_seed", detector_seed, 0),
        threads=threads,
    )
    primary = primary_header(instrument, days, plan.seconds, is_raw, dark, model.name)
    hdus, truths, scenes = [], [], {}
    for version, number in enumerate(layout.amplifiers, 1):
        chip = SimulatedChip(number, primary, plan)
        hdus += chip.hdus(version)
        truths.append(chip.truth)
        scenes[number] = CCDData(chip.scene.astype(np.float32), unit=u.electron)
    exposure = read_exposure(fits.HDUList([fits.PrimaryHDU(header=primary), *hdus]))
    return Simulation(exposure, vstack(truths), scenes)


def simulated_instrument(model: ModelLike | None) -> tuple[TrapModel, Instrument]:
    """Return a model, and the built-in instrument that it is for; or else the first."""
    model = load_model(INSTRUMENTS[0].default_model if model is None else model)
    return model, instrument_named(model.detector) or INSTRUMENTS[0]
