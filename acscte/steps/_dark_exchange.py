"""The dark that a calibrated image gets in place of the one that was subtracted.

An uncorrected image has had a trailed dark subtracted, and a corrected one needs a corrected dark.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .. import engine
from .._core.cards import card_number, card_value, remove_card, set_card
from .._core.errors import warn
from .._core.options import METHODS
from .._core.threads import row_blocks, thread_map
from .._core.types import Array, Floats, Header
from ..detector import (
    CORRECTED,
    DARK_CARD,
    FROM_MEANS,
    MEAN_DARK,
    WAY_CARD,
    Frame,
    Readout,
    instrument_named,
    oriented,
    quality_flags,
    superdark_date,
)
from ..pipeline import FromErrors, FromFiles, deserves_flag
from ._dark import corrected_rates, dark_change, new_hot_flags, superdark_frame
from ._settings import Settings

# A dark is corrected for its own date, unless that is more days than this from the exposure's.
_NEAR_DAYS = 365
# A measured strength is rounded to this for a dark, so that the files of a batch can share one.
_STRENGTH_STEP = 0.05
_CHIPS_KEPT = 2


class DarkExchange(NamedTuple):
    """For one amplifier, oriented. Each is None where there is nothing to do."""

    #: Electrons by which the dark that the pixels lack exceeds the one in `ReadCharge`.
    also_subtracted: engine.Image | None = None
    #: Electrons by which the output's dark exceeds that which the pixels lack.
    change: engine.Image | None = None
    #: The output's flags.
    flags: Array | None = None


class _CorrectedDark(NamedTuple):
    rates: Floats
    flags: Array


# The last superdark that was corrected, chip by chip.
_kept: dict[Hashable, _CorrectedDark] = {}


def exchange_dark(
    frame: Frame,
    readout: Readout,
    charge: engine.Image,
    put_back: Floats | None,
    directions: Sequence[str],
    settings: Settings,
    *,
    forward: bool = False,
) -> DarkExchange:
    """Return how the dark changes if these directions are corrected, or trailed.

    That dark has been ``put_back`` into the ``charge``.
    """
    if put_back is None:
        return DarkExchange()
    if isinstance(frame.reduction, FromFiles):
        return _from_files(frame, frame.reduction, readout, put_back, directions, settings, forward)
    assert isinstance(frame.reduction, FromErrors)
    return _from_errors(
        frame, frame.reduction, readout, charge, put_back, directions, settings, forward
    )


def prepare_dark(frame: Frame, directions: Sequence[str], settings: Settings) -> None:
    """Correct any DARKFILE now, while the exposure takes the least memory."""
    files = frame.reduction
    if not isinstance(files, FromFiles) or not files.dark:
        return
    if files.corrected_dark:
        _warn_of_other_traps(files.corrected_dark.header, files.corrected_dark.path.name, settings)
    else:
        _corrected(frame, files, _done(frame) | set(directions), settings)


def _warn_of_other_traps(dark: Header, name: str, settings: Settings) -> None:
    """Warn if acscte has corrected a dark with another model or strength than the exposure's."""
    model = card_value(dark, "CTEPMODL")
    strength = card_number(dark, "CTEPSTRN")
    if model is None or strength is None:
        return
    if model != settings.model.name or abs(strength - settings.strength) > _STRENGTH_STEP:
        warn(
            f"The dark {name} was corrected with the model {model} at strength {strength:g}, and "
            f"the exposure is with {settings.model.name} at {settings.strength:g}. That leaves "
            "trails behind its warm pixels. Correct both alike, or leave that dark out."
        )


def _done(frame: Frame) -> set[str]:
    return {direction for direction, state in frame.cte_state.items() if state == CORRECTED}


def _from_errors(
    frame: Frame,
    errors: FromErrors,
    readout: Readout,
    charge: engine.Image,
    dark: Floats,
    directions: Sequence[str],
    settings: Settings,
    forward: bool,
) -> DarkExchange:
    pipeline = frame.detector.pipeline
    assert pipeline
    lengthening = np.float32(pipeline.dark_frame_seconds / errors.seconds)
    flash = np.float32(pipeline.dark_frame_flash(frame.date or 0.0))
    as_taken = np.empty(dark.shape, np.float32)
    blocks = row_blocks(dark.shape)

    def lengthen(rows: slice) -> None:
        np.add(dark[rows] * lengthening, flash, out=as_taken[rows])

    thread_map(lengthen, blocks, settings.threads)
    change, _ = dark_change(as_taken, frame, readout, directions, settings, forward=forward)
    change /= lengthening
    flags = _flags_of(frame, readout)
    if flags is None or forward or "parallel" not in directions:
        return DarkExchange(change=change)
    hot_flag = frame.detector.hot_flag
    if not (flags[::8] & hot_flag).any():
        return DarkExchange(change=change)

    # ERR shows the dark too roughly to clear a flag or to tell a warm pixel; and under a source,
    # to tell a hot one.
    brightest = errors.brightest_sky(readout) + frame.background
    is_sky = np.empty(dark.shape, bool)
    rates = as_taken

    def measure(rows: slice) -> None:
        np.less(charge[rows] - dark[rows], brightest, out=is_sky[rows])
        np.divide(dark[rows] + change[rows], np.float32(errors.seconds), out=rates[rows])

    thread_map(measure, blocks, settings.threads)
    if np.count_nonzero(is_sky) < is_sky.size / 2:
        return DarkExchange(change=change)
    is_hot = is_sky & deserves_flag(rates, flags, hot_flag, pipeline.hot_rate)
    return DarkExchange(change=change, flags=flags | is_hot * flags.dtype.type(hot_flag))


def _from_files(
    frame: Frame,
    files: FromFiles,
    readout: Readout,
    put_back: Floats,
    directions: Sequence[str],
    settings: Settings,
    forward: bool,
) -> DarkExchange:
    assert files.dark
    dark = files.dark
    seconds = np.float32(files.seconds)
    done = _done(frame)
    before = done | set(directions) if forward else done
    after = done - set(directions) if forward else done | set(directions)

    def version(corrected: set[str]) -> _CorrectedDark:
        """Return the dark, under this amplifier's pixels, with some directions corrected."""
        image = files.corrected_dark if "parallel" in corrected else None
        if image or not corrected:
            image = image or dark
            arrays = image.load()
        else:
            image = dark
            arrays = _corrected(frame, files, corrected, settings)
        return _CorrectedDark(*(oriented(readout, files.under_image(image, a)) for a in arrays))

    new, old = version(after), version(before)
    change = np.multiply(new.rates, seconds, out=np.empty(put_back.shape, np.float32))
    change -= put_back
    also_subtracted = None
    # `ReadCharge` has put back DARKFILE as it is, or into the archive's FLC its DRKCFILE.
    if before and not files.has_corrected_dark:
        also_subtracted = np.multiply(old.rates, seconds, order="C") - put_back
        change -= also_subtracted
    if (flags := _flags_of(frame, readout)) is not None and "parallel" in after - before:
        bits = frame.detector.hot_flag | frame.detector.pipeline_warm_flag
        stale, fresh = ((each.flags & bits).astype(flags.dtype) for each in (old, new))
        return DarkExchange(also_subtracted, change, flags & ~stale | fresh)
    return DarkExchange(also_subtracted, change)


def _flags_of(frame: Frame, readout: Readout) -> Array | None:
    flags = quality_flags(frame.ccd)
    return None if flags is None else oriented(readout, flags)


def _corrected(
    frame: Frame, files: FromFiles, directions: set[str], settings: Settings
) -> _CorrectedDark:
    """Correct the chip's DARKFILE, unless that has just been done."""
    dark = files.dark
    instrument = instrument_named(frame.detector.name)
    assert dark
    assert instrument
    assert instrument.pipeline
    date = superdark_date(dark.header)
    if date is None or abs(date - (frame.date or date)) > _NEAR_DAYS:
        date = frame.date or 0.0
    if settings.strength_error is not None:
        steps = round(settings.strength / _STRENGTH_STEP)
        settings = settings.changed(strength=steps * _STRENGTH_STEP)
    status = dark.path.stat()
    options = dict(settings.options)
    key = (
        (dark.path.resolve(), status.st_mtime_ns, status.st_size),
        (instrument.layout.chip_of(dark.header), date, frozenset(directions)),
        (settings.model.name, settings.model.checksum, settings.strength),
        (settings.noise_filter, settings.damping),
        tuple(options[name] for name in ("passes", "iterations", "column_scale", *METHODS)),
        tuple(settings.overrides.items()),
    )
    if (kept := _kept.get(key)) is None:
        for old in list(_kept)[: 1 - _CHIPS_KEPT]:
            _kept.pop(old, None)
        pixels, flags = dark.load()
        own = superdark_frame(pixels, dark.header, instrument, date, {})
        order = [each for each in ("serial", "parallel") if each in directions]
        rates, _ = corrected_rates(own, order, settings)
        if "parallel" in directions:
            flags = new_hot_flags(own, rates, flags, instrument.pipeline)
        kept = _kept[key] = _CorrectedDark(rates, flags.astype(np.uint8))
    return kept


def record_way(header: Header, frame: Frame, *, forward: bool) -> None:
    """Write how the charge was found, and which dark the output lacks."""
    reduction = frame.reduction
    set_card(
        header, WAY_CARD, reduction.way if reduction else FROM_MEANS, "source of dark and flat"
    )
    if not isinstance(reduction, FromFiles) or not reduction.dark:
        remove_card(header, DARK_CARD)
        return
    used = reduction.dark if forward else reduction.corrected_dark or reduction.dark
    set_card(header, DARK_CARD, used.path.name, "dark, corrected unless a CTEDARK")
    if forward and reduction.has_corrected_dark and card_number(header, MEAN_DARK):
        set_card(header, MEAN_DARK, reduction.mean_of_dark())
