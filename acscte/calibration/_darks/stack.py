"""The stack of the darks and their peak map (section 2.2)."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData, StdDevUncertainty

from ..._core.cards import set_card
from ..._core.errors import AcscteError, warn
from ..._core.types import Chips, Date, Floats, Gains, ReadNoises, Unit
from ...detector import Frame, Readout, Readouts, gain_of, oriented, record_level, record_stack
from ...io import Images, ManyImages, as_chips, exposures_in, listed
from ...steps import electrons_like, in_electrons, new_like
from .._quadrants import STACKED
from .._reader import FEWEST_DARKS, Reader, are_like_lengths
from .clipping import ClippedSum

# The clip is centred on the median of this many frames, which alone are held at once.
_CENTRE_FRAMES = 7


def stack_darks(
    darks: ManyImages,
    *,
    bias: ManyImages | None = None,
    readout: Readouts | None = None,
    gain: Gains | None = None,
    read_noise: ReadNoises | None = None,
    unit: Unit | None = None,
    date: Date | None = None,
    progress: bool = False,
) -> tuple[Chips, Chips]:
    """Average dark frames with a 4-sigma clip, and count where they peak (section 2.2).

    The frames are read once, and the memory used does not depend on their number.
    All are scaled to the exposure time of the first.

    Parameters
    ----------
    darks : list
        Three or more paths, folders, `acscte.Exposure` or `~astropy.nddata.CCDData`.
        Raw ones have their prescan level subtracted.
    bias : path-like or list, optional
        Bias frames for raw darks. Several are averaged in the same way.
    readout, gain, read_noise : optional
        As for `acscte.correct_cte`.
    unit : str, optional
        As for `acscte.read_exposure`.
    date : `~astropy.time.Time`, str or float, optional
        As for `acscte.correct_cte`.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    stack : dict of int to `~astropy.nddata.CCDData`
        For each chip, the mean in electrons.
    peaks : dict of int to `~astropy.nddata.CCDData`
        For each chip, the number of frames in which each pixel is above its eight neighbours.

    Examples
    --------
    >>> from acscte.calibration import stack_darks
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(dark=True, columns=32, exposure_time=1000)
    >>> darks = [simulate_exposure(seed=n, **options).exposure for n in range(3)]
    >>> stack, peaks = stack_darks(darks)
    >>> print(stack[2].unit, peaks[2].data.max())
    electron 3
    """
    reader = make_reader(
        bias,
        readout=readout,
        gain=gain,
        read_noise=read_noise,
        unit=unit,
        date=date,
        progress=progress,
    )
    return stack_sources(listed(darks), reader)


def make_reader(bias: ManyImages | None, **options: Any) -> Reader:
    """Return a reader that subtracts one bias frame, or the stack of several."""
    sources = [] if bias is None else listed(bias)
    chips = as_chips(sources[0], options.get("unit")) if len(sources) == 1 else None
    # One file may hold several exposures.
    if len(sources) > 1 or (chips and len(exposures_in(chips)) > 1):
        chips = _stacked_bias(sources, Reader(reads_bias=True, **options))
    return Reader(bias=chips, **options)


def stack_sources(sources: list[Images], reader: Reader) -> tuple[Chips, Chips]:
    """Stack darks with a reader that is already set up."""
    return _stacked(reader.frames(sources, "Stacking darks"), scaled=True)


def _stacked_bias(sources: list[Images], reader: Reader) -> Chips:
    """Return the mean of bias frames in their own unit, which needs no gain to subtract."""
    exposures = reader.frames(sources, "Stacking bias frames")
    first = next(exposures)
    stack, _ = _stacked(chain([first], exposures), scaled=False)
    for number, frame in first.items():
        mean = stack[number].data
        for readout in frame.readouts:
            oriented(readout, mean)[:] /= gain_of(readout)
        stack[number] = new_like(frame.ccd, mean, None)
        if reader.keeps_level:
            record_level(stack[number].meta, is_subtracted=False)
    return stack


def _with_background(frame: Frame, factor: float) -> Floats:
    electrons = in_electrons(frame)
    if frame.background:
        electrons += np.float32(frame.background)
    if factor != 1:
        electrons *= np.float32(factor)
    return electrons


class _Record:
    """What a stack keeps of the frames that have gone into it, beside their pixels."""

    def __init__(self, *, scaled: bool) -> None:
        self._scaled = scaled
        #: For each chip, the first frame's header and readouts.
        self.templates: Chips = {}
        self.readouts: dict[int, list[Readout]] = {}
        self.times: list[float] = []
        self.dates: list[float] = []

    def take(self, frames: dict[int, Frame]) -> dict[int, Floats]:
        """Note an exposure, and return each chip's electrons as they are to be stacked."""
        for number, frame in frames.items():
            if number not in self.templates:
                no_pixels = np.broadcast_to(np.float32(0), frame.ccd.shape)
                self.templates[number] = electrons_like(frame.ccd, no_pixels)
                self.readouts[number] = frame.readouts
        self.times.append(frame.exposure_time or 0.0)
        self.dates.append(frame.date or 0.0)
        first, own = self.times[0], self.times[-1]
        factor = first / own if self._scaled and first and own else 1
        return {number: _with_background(frame, factor) for number, frame in frames.items()}


def _stacked(exposures: Iterator[dict[int, Frame]], *, scaled: bool) -> tuple[Chips, Chips]:
    """Return the stack and the peak map. Darks are ``scaled`` to one length, bias frames not."""
    record = _Record(scaled=scaled)
    stream = map(record.take, exposures)
    first = list(islice(stream, _CENTRE_FRAMES))
    if scaled and len(first) < FEWEST_DARKS:
        raise AcscteError(
            f"There is too little data: {len(first)} frame(s), and telling warm pixels from "
            f"cosmic rays takes {FEWEST_DARKS}. Give more darks, or calibrate with "
            "method='symmetry' (--method)."
        )
    sums = {
        number: ClippedSum([each[number] for each in first], record.readouts[number])
        for number in first[0]
    }
    # Taking the first frames off their list frees each as soon as it has been added.
    held = (first.pop() for _ in range(len(first)))
    for each in chain(held, stream):
        for number, image in each.items():
            sums[number].add(image)
    if scaled:
        _warn_of_unlike_lengths(record.times)
    return _as_images(sums, record)


def _warn_of_unlike_lengths(times: list[float]) -> None:
    if all(times) and not are_like_lengths(times):
        warn(
            f"The exposure times run from {min(times):g} to {max(times):g} s, and trails "
            "do not scale with them. Use darks of nearly one length."
        )


def _as_images(sums: dict[int, ClippedSum], record: _Record) -> tuple[Chips, Chips]:
    count = len(record.times)
    date = float(np.mean(record.dates)) if all(record.dates) else None
    stack = {}
    peaks = {}
    for number, total in sums.items():
        mean, error = total.mean_and_error()
        ccd = electrons_like(record.templates[number], mean, StdDevUncertainty(error, copy=False))
        set_card(ccd.meta, STACKED, count)
        record_stack(ccd.meta, date)
        stack[number] = ccd
        peaks[number] = CCDData(total.peaks, unit=u.count, meta={STACKED: count})
    return stack, peaks
