"""The stack of the darks and their peak map (section 2.2)."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.stats import mad_std
from scipy.ndimage import maximum_filter1d

from .._cards import set_card
from .._errors import AcscteError, warn
from .._threads import row_blocks, thread_map
from ..batch import Chips, as_chips, electrons_like, in_electrons
from ..detector import Readout
from ..steps import Frame
from ._darks import Reader, exposure_time, listed

#: The card that holds the number of frames in a stack.
STACKED = "CTESTACK"
FEWEST_DARKS = 3

_CLIP_SIGMA = 4
# The clip is centred on the median of this many frames, which alone are held at once.
_CENTRE_FRAMES = 7
# Warm pixels flicker, and their trails vary, by more than their shot noise.
_FLICKER = 0.05
# A cosmic ray fills traps, so for this many rows behind it warm pixels lose less. Those
# rows get only a token weight; otherwise the trap density would come out 5% low.
_RAY_ELECTRONS, _SHADOW_ROWS, _SHADOW_WEIGHT = 60, 50, 0.01


def stack_darks(
    darks: Any,
    *,
    bias: Any = None,
    readout: Any = None,
    gain: Any = None,
    read_noise: Any = None,
    unit: Any = None,
    date: Any = None,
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
    readout, gain, read_noise, date : optional
        As for `acscte.correct_cte`.
    unit : str, optional
        As for `acscte.read_exposure`.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    stack, peaks : dict of int to `~astropy.nddata.CCDData`
        For each chip: the mean in electrons, and the number of frames in which
        each pixel is above its eight neighbours.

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


def make_reader(bias: Any, **options: Any) -> Reader:
    """Return a reader that subtracts one bias frame, or the stack of several."""
    sources = [] if bias is None else listed(bias)
    if len(sources) > 1:
        frames = Reader(quiet=True, **options).frames(sources, "Stacking bias frames")
        return Reader(bias=_stacked(frames, scaled=False)[0], **options)
    return Reader(bias=as_chips(sources[0], options.get("unit")) if sources else None, **options)


def stack_sources(sources: list[Any], reader: Reader) -> tuple[Chips, Chips]:
    """Stack darks with a reader that is already set up."""
    if len(sources) < FEWEST_DARKS:
        raise AcscteError(
            f"There is too little data: {len(sources)} frame(s), and telling warm pixels "
            f"from cosmic rays takes {FEWEST_DARKS}. Give more darks, or fit only the "
            "strength of a model (--strength-only)."
        )
    return _stacked(reader.frames(sources, "Stacking darks"), scaled=True)


def pixel_noise(image: Any) -> float:
    """Return the noise of an image's background, from differences between neighbours."""
    sample = image[:: max(1, len(image) // 200)]
    differences = np.diff(sample, axis=int(sample.shape[1] > 1))
    spread = mad_std(differences, ignore_nan=True) if differences.size else 0
    # In whole DN the median deviation is coarse, so finish with a clipped rms.
    kept = differences[np.abs(differences) <= 3.5 * spread]
    return float(np.sqrt(np.mean(kept**2) / 2)) if kept.size else 0.0


def _stacked(exposures: Iterator[dict[int, Frame]], *, scaled: bool) -> tuple[Chips, Chips]:
    templates: Chips = {}
    readouts: dict[int, list[Readout]] = {}
    times: list[Any] = []
    dates: list[Any] = []

    def images() -> Iterator[dict[int, Any]]:
        for frames in exposures:
            for number, frame in frames.items():
                if number not in templates:
                    readouts[number] = frame.readouts
                    templates[number] = electrons_like(
                        frame.ccd, np.broadcast_to(np.float32(0), frame.ccd.shape)
                    )
            times.append(exposure_time(frame.ccd.meta))
            dates.append(frame.date)
            factor = times[0] / times[-1] if scaled and times[0] and times[-1] else 1
            yield {
                n: (in_electrons(f) + np.float32(f.background)) * np.float32(factor)
                for n, f in frames.items()
            }

    stream = images()
    first = list(islice(stream, _CENTRE_FRAMES))
    sums = {
        number: _ClippedSum([each[number] for each in first], readouts[number])
        for number in first[0]
    }
    for each in chain((first.pop() for _ in range(len(first))), stream):
        for number, image in each.items():
            sums[number].add(image)
    if scaled and all(times) and max(times) > 1.25 * min(times):
        warn(
            f"The exposure times run from {min(times):g} to {max(times):g} s, and trails "
            "do not scale with them. Use darks of nearly one length."
        )
    stack, peaks = {}, {}
    for number, total in sums.items():
        mean, error = total.mean_and_error()
        stack[number] = ccd = electrons_like(
            templates[number], mean, StdDevUncertainty(error, copy=False)
        )
        cards = {STACKED: len(times), "MEANDARK": 0.0, "MEANFLSH": 0.0, "BUNIT": "ELECTRONS"}
        if None not in dates:
            cards["EXPSTART"] = float(np.mean(dates))
        for keyword, value in cards.items():
            set_card(ccd.meta, keyword, value)
        peaks[number] = CCDData(total.peaks, unit=u.count, meta={STACKED: len(times)})
    return stack, peaks


class _ClippedSum:
    """A running sum of the values near each pixel's median.

    The width of the clip comes from the noise expected, since among a few frames a
    cosmic ray would inflate a measured one enough to stay in.
    """

    def __init__(self, first: list[Any], readouts: list[Readout]) -> None:
        self._readouts = readouts
        shape = first[0].shape
        self._centre = np.empty(shape, np.float32)

        def find_centre(rows: slice) -> None:
            ordered = np.sort([image[rows] for image in first], axis=0)
            self._centre[rows] = ordered[(len(first) - 1) // 2]

        thread_map(find_centre, row_blocks(shape), None)
        self._noise = float(np.median([pixel_noise(image) for image in first]))
        # The centre is noisy too.
        variance = 1.3 * self._variance() + (_FLICKER * self._centre) ** 2
        self._limit = _CLIP_SIGMA * np.sqrt(variance)
        self._sum = np.zeros(shape, np.float32)
        self._count = np.zeros(shape, np.float32)
        self.peaks = np.zeros(shape, np.int32)

    def _variance(self) -> Any:
        return self._noise**2 + np.maximum(self._centre, 0)

    def add(self, image: Any) -> None:
        padded = np.pad(image, 1, constant_values=-np.inf)
        with np.errstate(invalid="ignore"):
            offsets = image - self._centre
            kept = np.abs(offsets) <= self._limit
            shadowed = ~kept & (offsets > _RAY_ELECTRONS)
        for readout in self._readouts:
            rays = readout._turned(shadowed)
            rays[:] = maximum_filter1d(rays, _SHADOW_ROWS + 1, 0, origin=_SHADOW_ROWS // 2)

        def work(rows: slice) -> None:
            weight = np.where(shadowed[rows], np.float32(_SHADOW_WEIGHT), 1) * kept[rows]
            self._sum[rows] += np.where(kept[rows], offsets[rows], 0) * weight
            self._count[rows] += weight
            is_peak = np.ones(weight.shape, bool)
            for dy, dx in np.ndindex(3, 3):
                if (dy, dx) != (1, 1):
                    is_peak &= (
                        image[rows]
                        > padded[rows.start + dy : rows.stop + dy, dx : dx + image.shape[1]]
                    )
            self.peaks[rows] += is_peak

        thread_map(work, row_blocks(image.shape), None)

    def mean_and_error(self) -> tuple[Any, Any]:
        count = np.maximum(self._count, np.float32(_SHADOW_WEIGHT))
        return self._centre + self._sum / count, np.sqrt(self._variance() / np.maximum(count, 1))
