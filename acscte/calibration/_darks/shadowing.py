"""Whether a trail follows the brightest pixel or the sum (section 3.2, Fig. 7)."""

import numpy as np
from astropy import units as u
from astropy.table import QTable

from ..._core.errors import AcscteError
from ..._core.threads import thread_map
from ..._core.types import Floats, Gains, Unit
from ...detector import Frame, Readout, Readouts
from ...io import Images, ManyImages, listed
from ...steps import charge_of
from .._quadrants import Quadrant, quadrants_of
from .._reader import Reader
from .sample import Sample
from .stack import make_reader

# A cosmic ray is used if its brighter pixel has this many electrons,
_FAINTEST = 500
# the pixel before that is fainter by at most this fraction,
_MISMATCH = 0.2
# and the others in its column have under this fraction of the two together.
_LOCALISED = 0.1
# Nearer pixels may hold some of the cosmic ray itself.
_FIRST_LAG = 3
_LAST_LAG = 19
# A pixel of a trail holds another cosmic ray if it has this fraction of its source,
_OTHER_RAY_FRACTION = 0.02
# plus this many electrons.
_OTHER_RAY_ELECTRONS = 30
_FEWEST_RAYS = 10
_MOST_FRAMES = 24


def measure_shadowing(
    darks: ManyImages,
    stack: Images,
    warm_pixels: QTable,
    *,
    bias: ManyImages | None = None,
    readout: Readouts | None = None,
    gain: Gains | None = None,
    unit: Unit | None = None,
) -> QTable:
    """Compare the trails of cosmic rays that have two like pixels with warm pixels'.

    If traps fill at once, as the model assumes, such a trail is that of the brighter
    pixel alone.

    Parameters
    ----------
    darks : list
        The frames, as for `stack_darks`. The first 24 are searched.
    stack : dict of int to `~astropy.nddata.CCDData`
        Their stack.
    warm_pixels : `~astropy.table.QTable`
        From `find_warm_pixels`.
    bias, readout, gain, unit : optional
        As for `stack_darks`.

    Returns
    -------
    `~astropy.table.QTable`
        At each ``lag``, the cosmic rays' mean ``trail`` and ``trail_error``, and what
        warm pixels as bright as the ``brightest`` pixel, or as the ``sum``, leave.
        ``meta`` has the number of ``cosmic_rays`` and which of the two it ``follows``.

    Examples
    --------
    >>> from acscte.calibration import find_warm_pixels, measure_shadowing, stack_darks
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(dark=True, columns=128, exposure_time=1000)
    >>> darks = [simulate_exposure(seed=n, **options).exposure for n in range(4)]
    >>> stack, peaks = stack_darks(darks)
    >>> measure_shadowing(darks, stack, find_warm_pixels(stack, peaks)).meta["follows"]
    'brightest'
    """
    reader = make_reader(bias, readout=readout, gain=gain, unit=unit)
    return shadowing_of(listed(darks), reader, quadrants_of(stack, readout=readout), warm_pixels)


def shadowing_of(
    sources: list[Images], reader: Reader, stack: list[Quadrant], warm_pixels: QTable
) -> QTable:
    """Run the test with a reader that is already set up."""
    rays = []
    for frames in reader.frames(sources[:_MOST_FRAMES], "Finding cosmic rays"):
        amplifiers = [(frame, readout) for frame in frames.values() for readout in frame.readouts]
        rays += thread_map(_rays_in, list(zip(amplifiers, stack, strict=True)), None)
    brightest, total, transfers, *lags = np.concatenate(rays).T
    if len(brightest) < _FEWEST_RAYS:
        raise AcscteError(
            f"There is too little data: {len(brightest)} cosmic rays with two like pixels. "
            "Use more darks."
        )
    sample = Sample.of(
        stack, warm_pixels, "parallel", bins_per_decade=3, distances=1, faintest=_FAINTEST / 3
    )
    used = (sample.lags >= _FIRST_LAG) & (sample.lags <= _LAST_LAG)
    widths = sample.widths[used]

    # The cosmic rays' trails, in the warm pixels' ranges of lags.
    starts = np.r_[0, np.cumsum(widths)[:-1]]
    trails = np.add.reduceat(lags, starts) / widths[:, None]
    trails = np.ma.masked_where(trails > _OTHER_RAY_FRACTION * total + _OTHER_RAY_ELECTRONS, trails)
    table = QTable({"lag": sample.lags[used]})
    table["trail"] = trails.mean(axis=1).data * u.electron
    table["trail_error"] = trails.std(axis=1).data / len(brightest) ** 0.5 * u.electron

    # What warm pixels of either charge would leave at the cosmic rays' distances.
    warm_trails, _, _ = sample.averaged(sample.trails(stack))
    per_transfer = warm_trails / sample.bin_means(sample.transfers)[:, None]
    log_intensity = np.log(sample.bin_means(sample.intensity))
    misses = {}
    for name, charge in (("brightest", brightest), ("sum", total)):
        expected = [
            np.mean(transfers * np.interp(np.log(charge), log_intensity, at_lag))
            for at_lag in per_transfer.T[used]
        ]
        table[name] = expected * u.electron
        misses[name] = abs(np.sum((table[name] - table["trail"]).value * widths))
    table.meta.update(cosmic_rays=len(brightest), follows=min(misses, key=misses.__getitem__))
    return table


def _rays_in(pair: tuple[tuple[Frame, Readout], Quadrant]) -> Floats:
    """Return `_rays` of an amplifier's frame, less its stack."""
    (frame, readout), stack = pair
    charge, _ = charge_of(frame, readout, 1)
    return _rays(np.subtract(charge, stack.charge, out=charge), stack)


def _rays(transient: Floats, quadrant: Quadrant) -> Floats:
    """Return a row for each far ray: brightest pixel, sum, transfers and its trail."""
    offset = quadrant.readout.parallel_offset
    # Only those in the far half of the column have much of a trail.
    first = max(3, (len(transient) - offset) // 2)
    j, i = np.nonzero(transient[first:-_LAST_LAG] > _FAINTEST)
    j += first
    pixel = transient[j, i]
    before = transient[j - 1, i]
    around = np.max([transient[j + lag, i] for lag in (-3, -2, 1, 2)], axis=0, initial=0)
    chosen = (
        (before <= pixel)
        & (before > (1 - _MISMATCH) * pixel)
        & (around < _LOCALISED * (pixel + before))
    )
    trail = [transient[j + lag, i] for lag in range(_FIRST_LAG, _LAST_LAG + 1)]
    return np.column_stack([pixel, pixel + before, offset + j + 1, *trail])[chosen]
