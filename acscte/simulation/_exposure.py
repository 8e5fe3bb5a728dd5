"""A whole simulated exposure, from the sky to the FITS file."""

import zlib
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import QTable, vstack

from .._core import checks
from .._core.atomic import atomic_write
from .._core.errors import AcscteError
from .._core.types import Charge, Date, Duration, FilePath
from .._version import __version__
from ..detector import (
    DARK,
    FLASH,
    FLATS,
    INSTRUMENTS,
    Instrument,
    instrument_named,
    pipeline_cards,
    primary_header,
    reference_primary_header,
)
from ..io import Exposure, exposure_with_flag_file, read_exposure
from ..models import ModelLike, TrapModel, in_era, load_model, refuse_early_date
from ._chip import Plan, SimulatedChip
from ._field import make_field
from ._pipeline_chip import PipelineChip
from ._references import FLASH_RATE
from ._render import DiffuseLight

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
    references : dict of str to `~astropy.io.fits.HDUList`
        With ``pipeline=True``, the reference files that the header names, by their names.
    """

    exposure: Exposure
    truth: QTable
    scene: dict[int, CCDData]
    references: dict[str, fits.HDUList] = dataclass_field(default_factory=dict)

    def write_references(self, folder: FilePath) -> None:
        """Save the reference files. Give that folder to a correction as ``references``.

        Their names follow from their content, so any that exist are kept.

        Parameters
        ----------
        folder : path-like
            Where to write. It is made if need be.
        """
        folder = Path(folder).expanduser()
        for name, hdus in self.references.items():
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / name).exists():
                with atomic_write(folder / name, overwrite=True) as file:
                    hdus.writeto(file)


def simulate_exposure(
    field: QTable | None = None,
    *,
    kind: str = "flt",
    dark: bool = False,
    pipeline: bool = False,
    flash: Charge = 0.0,
    columns: int | None = None,
    first_column: int = 0,
    date: Date = "2009-10-01",
    exposure_time: Duration = 100.0,
    sky: Charge = 15.0,
    diffuse_light: DiffuseLight | None = None,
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
    kind : {"flt", "raw", "c0m"}, optional
        A raw file has prescan, overscan, bias and stripes, in whole DN. WFPC2 has "c0m" in its
        place, which is written with a ``_c1m`` file of flags.
    dark : bool, optional
        Keep the shutter closed. With an ``exposure_time`` of 0 that is a bias.
    pipeline : bool, optional
        Give the chip a flat, and calibrate an FLT as STScI's pipeline does: subtract a
        superdark that has trails of its own and any post-flash, divide by the flat, and set ERR
        and DQ from those. Without it, only the mean dark is subtracted, and the warm pixels stay.
    flash : float or `~astropy.units.Quantity`, optional
        The mean post-flash in electrons. It needs ``pipeline``.
    columns, first_column : int, optional
        The part of both chips to simulate; by default all. A raw file has a prescan
        where that reaches the chips' edge.
    date : `~astropy.time.Time`, str or float, optional
        Sets the trap density, the gain and the read noise.
    exposure_time : float or `~astropy.units.Quantity`, optional
        In seconds.
    sky : float or `~astropy.units.Quantity`, optional
        In electrons per pixel.
    diffuse_light : callable, optional
        Nebulae or large galaxies: a function of the field's x and y, such as a model of astropy,
        that gives electrons per second in a pixel. It is not blurred by the PSF.
    offset : tuple of float, optional
        The field's (x, y) at the first pixel of the lowest chip. WFPC2's four are simulated one
        above the other, all with the pixels of its wide field.
    psf : path-like, optional
        An STDPSF library. The default is a round PSF as sharp as the instrument's in F606W.
    warm_fraction : float, optional
        The fraction of pixels above 0.05 electrons per second.
    cosmic_rays : float, optional
        A factor on their rate in orbit, both during exposure and during readout.
    model, serial, strength : optional
        The traps, as for `acscte.correct_cte`. The instrument is the model's; by default ACS/WFC.
    seed : int, optional
        Decides the noise and the cosmic rays.
    detector_seed : int, optional
        Decides the traps and the warm pixels, which exposures can thus share.
    threads : int, optional
        The default is one for each core.

    Returns
    -------
    `Simulation`
        The exposure, and the truth about its sources.

    Examples
    --------
    >>> from acscte.simulation import simulate_exposure
    >>> simulated = simulate_exposure(columns=32, date="2025-01-01", sky=20)
    >>> simulated.exposure.chips[1].shape
    (2048, 32)
    >>> simulated.exposure.write("simulated_flt.fits")
    """
    model, instrument = simulated_instrument(model)
    is_raw = checks.choice(f"For {instrument.name}, kind", kind, _kinds(instrument)) == "raw"
    days = checks.mjd("date", date)
    refuse_early_date(model, days)
    layout = instrument.layout
    first_column = checks.whole_number("first_column", first_column, 0, layout.columns - 1)
    widest = layout.columns - first_column
    columns = widest if columns is None else checks.whole_number("columns", columns, 1, widest)
    if checks.number("warm_fraction", warm_fraction) > 0.2:
        raise AcscteError("warm_fraction must be at most 0.2.")
    if checks.switch("dark", dark):
        field = make_field(stars=0, galaxies=0)
        sky = 0
        diffuse_light = None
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
        diffuse_light=diffuse_light,
        flash=_checked_flash(flash, instrument, checks.switch("pipeline", pipeline)),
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
    checks.warn_of_future(days)
    instrument.require_under_full_well("The sky with the post-flash", plan.sky + plan.flash)
    primary = primary_header(instrument, days, plan.seconds, is_raw, dark, model.name)
    names = _reference_names(plan) if pipeline else {}
    if pipeline:
        primary.update(pipeline_cards(instrument, is_raw, plan.flash / FLASH_RATE, names))
    references = {
        name: fits.HDUList(
            [fits.PrimaryHDU(header=reference_primary_header(instrument, key, days))]
        )
        for key, name in names.items()
    }
    hdus = {}
    truths = []
    scenes = {}
    for version, number in enumerate(layout.amplifiers, 1):
        chip = (PipelineChip if pipeline else SimulatedChip)(number, primary, plan)
        if isinstance(chip, PipelineChip):
            extensions = chip.reference_hdus(version)
            for key, name in names.items():
                references[name].extend(extensions[key])
                references[name].update_extend()
        hdus[number] = chip.hdus(version)
        truths.append(chip.truth)
        scenes[number] = CCDData(chip.scene.astype(np.float32), unit=u.electron)
    exposure = _as_exposure(primary, instrument.as_archived(primary, hdus), kind)
    return Simulation(exposure, vstack(truths), scenes, references)


def _kinds(instrument: Instrument) -> list[str]:
    """Return the suffixes of the files that can be simulated."""
    kinds = ["flt", "raw"] if instrument.takes_raw_frames else ["flt"]
    return [*kinds, instrument.science_suffix.lstrip("_")] if instrument.flag_suffix else kinds


def _as_exposure(primary: fits.Header, extensions: list[fits.ImageHDU], kind: str) -> Exposure:
    if kind in ("flt", "raw"):
        return read_exposure(fits.HDUList([fits.PrimaryHDU(header=primary), *extensions]))
    files = []
    for name, file_type in (("SCI", "SCI"), ("DQ", "SDQ")):
        own = [fits.ImageHDU(x.data, x.header, "SCI") for x in extensions if x.name == name]
        header = primary.copy()
        header.update(FILETYPE=file_type, NEXTEND=len(own))
        files.append(fits.HDUList([fits.PrimaryHDU(header=header), *own]))
    return exposure_with_flag_file(*files)


def _checked_flash(flash: Charge, instrument: Instrument, with_pipeline: bool) -> float:
    electrons = checks.number("flash", flash, u.electron)
    pipeline = instrument.pipeline
    if with_pipeline and pipeline is None:
        raise AcscteError(
            f"No pipeline of {instrument.name} is built in. Leave out pipeline= (--pipeline)."
        )
    if electrons and not with_pipeline:
        raise AcscteError("A post-flash needs pipeline=True (--pipeline), which subtracts it.")
    if electrons and pipeline and not pipeline.has_post_flash:
        raise AcscteError(f"{instrument.name} has no post-flash. Leave out flash= (--flash).")
    return electrons


def _reference_names(plan: Plan) -> dict[str, str]:
    """Return a name for each reference file, which tells it from those of other simulations."""
    stem = f"sim{zlib.crc32(repr((__version__, *plan.detector_key)).encode()):08x}"
    suffixes = {DARK: "drk", FLATS[0]: "pfl"} | ({FLASH: "fls"} if plan.flash else {})
    return {keyword: f"{stem}_{suffix}.fits" for keyword, suffix in suffixes.items()}


def simulated_instrument(model: ModelLike | None) -> tuple[TrapModel, Instrument]:
    """Return a model, and the built-in instrument that it is for; or else the first."""
    model = load_model(INSTRUMENTS[0].default_model if model is None else model)
    return model, instrument_named(model.detector) or INSTRUMENTS[0]
