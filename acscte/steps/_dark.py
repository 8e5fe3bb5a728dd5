"""Correcting a dark as it was taken: for its own exposure time, and on its own post-flash."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from astropy.wcs import WCS

from .. import engine
from .._core.options import options_in
from .._core.threads import apply_by_blocks
from .._core.types import Array, Floats, Header
from ..detector import (
    Frame,
    ImageOptions,
    Instrument,
    Pipeline,
    Readout,
    dark_frame_cards,
    describe,
    oriented,
)
from ..pipeline import hot_pixel_flags
from ._charge import charge_of
from ._settings import Settings
from ._stage import TransferStage
from ._transfers import transfer


def dark_change(
    charge: engine.Image,
    frame: Frame,
    readout: Readout,
    directions: Sequence[str],
    settings: Settings,
    *,
    forward: bool = False,
) -> tuple[engine.Image, list[TransferStage]]:
    """Return what correcting or trailing adds to the ``charge`` of a mean of many darks."""
    level = float(np.median(charge[:: max(len(charge) // 64, 1), ::8]))
    settings = replace(settings.changed(readout_cosmic_rays="none"), dark_level=max(level, 0.0))
    stages, changes = transfer(charge, frame, readout, directions, settings, forward=forward)
    for earlier in changes[:-1]:
        apply_by_blocks(np.add, changes[-1], earlier, settings.threads)
    return changes[-1], stages


def superdark_frame(
    rates: Floats,
    header: Header,
    instrument: Instrument,
    date: float,
    given: ImageOptions,
    wcs: WCS | None = None,
) -> Frame:
    """Describe a superdark, such that its charge is that of the darks that it was made of."""
    assert instrument.pipeline
    ccd = CCDData(rates, unit=u.electron, meta=dark_frame_cards(header, instrument, date), wcs=wcs)
    options = options_in(ImageOptions, given)
    if options.get("background") is None:
        options["background"] = instrument.pipeline.dark_frame_flash(date)
    frame = describe(ccd, **options)
    return replace(frame, flux_scale=1 / instrument.pipeline.dark_frame_seconds, was_read_out=False)


def corrected_rates(
    frame: Frame, directions: Sequence[str], settings: Settings
) -> tuple[Floats, list[TransferStage]]:
    """Return a `superdark_frame`'s corrected electrons per second."""
    rates = frame.ccd.data.astype(np.float32)
    stages = []
    for readout in frame.readouts if directions else []:
        charge, gaps = charge_of(frame, readout, settings.threads)
        change, own = dark_change(charge, frame, readout, directions, settings)
        change *= np.float32(frame.flux_scale)
        oriented(readout, rates)[:] += change if gaps is None else np.where(gaps, 0, change)
        stages += own
    return rates, stages


def new_hot_flags(frame: Frame, rates: Floats, old: Array, pipeline: Pipeline) -> Array:
    """Return the hot and warm bits of a `superdark_frame` whose corrected pixels are ``rates``."""
    flags = np.zeros(rates.shape, np.int16)
    for readout in frame.readouts:
        own = np.nan_to_num(oriented(readout, rates))
        oriented(readout, flags)[:] = hot_pixel_flags(
            own, oriented(readout, old), frame.detector, pipeline
        )
    return flags
