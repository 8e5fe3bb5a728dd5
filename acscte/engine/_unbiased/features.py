"""What the term is made of: signals, gates that turn them off, and spreads along the column.

The charge that the adaptive correction has missed in the traps is taken to be

    held = sum of weight[spread, signal, gate] * spread(signal * gate),

and a pixel gains ``held[row] - held[row - 1]``. All is in units of the sky's noise.
"""

from functools import partial

import numpy as np

from ..._core.compile import inlined, kernel
from .._tables import Image, Single

#: The features of a pixel depend on so many columns to each side.
REACH = 9
SIGNALS = 8
GATES = 8
# Signals stop growing at so many sigma, since the adaptive filter leaves brighter sources alone.
_FAINT = 4
_BRIGHT = 15
# A bright pixel shields the next ones from the traps. Its shadow starts at most so many sigma
# high, and fades by this factor in each row.
_SHADOW_LIMIT = 30
_SHADOW_FADING = 0.9
# Pixels of over so many sigma also keep slow traps full, for about so many rows.
_FILLING = 3
_FILLED_ROWS = 25
_BINOMIAL = np.array([0.25, 0.5, 0.25], np.float32)
# These factors bring the noise back to one, after one smoothing and after a second, wider one.
_FINE_GAIN = np.float32(2.67)
_COARSE_GAIN = np.float32(5.8 / 2.67)
_BOX = np.full(5, 0.2, np.float32)
# Noise seldom takes a patch of 15 x 15 pixels so many sigma below the sky.
_HOLLOW = 0.15


def features(
    corrected: Image, change: Image, sky: Image | Single, noise: Image | Single, filtered: float
) -> tuple[Image, Image]:
    """Return the signals and the gates, each as (feature, row, column).

    ``noise`` is the sky's, and ``filtered`` the read noise that the adaptive filter has assumed.
    """
    excess = corrected - sky
    height = excess / noise
    change = change / noise
    faint = height.clip(-_FAINT, _FAINT)
    fine = _convolved(faint, _BINOMIAL, 1) * _FINE_GAIN
    coarse = _convolved(fine, _BINOMIAL, 2) * _COARSE_GAIN
    bright = _convolved(height.clip(-_BRIGHT, _BRIGHT), _BINOMIAL, 1) * _FINE_GAIN
    shadow = np.empty_like(height)
    _cast_shadow(height, shadow)
    signals = [
        faint,
        fine,
        coarse,
        _slope(fine),
        _slope(bright),
        (height - change).clip(-_FAINT, _FAINT),
        change.clip(-_FAINT, _FAINT),
        shadow.clip(-_FAINT, _FAINT),
    ]

    filling = decayed(height.clip(_FILLING, _SHADOW_LIMIT) - _FILLING, _FILLED_ROWS)
    is_filtered = _filtered_part(excess, filtered)
    is_exposed = _gate(shadow, 2)
    is_sky = _gate(coarse, 4)
    both_scales = fine + coarse
    gates = [
        _gate(height, 2),
        _gate(bright, 8),
        _gate(filling, 0.6),
        is_sky,
        is_exposed,
        is_filtered * is_sky,
        is_filtered * is_exposed,
        # This one tells a faint source from a hollow in the noise.
        is_filtered * both_scales / (6 + np.abs(both_scales)),
    ]
    return np.array(signals), np.array(gates)


def trust_in_sky(signals: Image) -> Image:
    """Return a factor that turns the term off where the sky was overestimated.

    That happens at the foot of a steep slope. The weights were fitted on no such hollow.
    """
    _, _, coarse, *_ = signals
    height = _convolved(coarse, _BOX, 3) / (_FINE_GAIN * _COARSE_GAIN)
    return _gate(np.minimum(height + np.float32(_HOLLOW), 0), _HOLLOW)


def _gate(image: Image, width: float) -> Image:
    """Return a factor that falls from one to a half where ``image`` reaches ``width``."""
    squared = np.float32(width**2)
    return squared / (squared + np.square(image))


def _slope(image: Image) -> Image:
    return np.diff(image, axis=0, prepend=image[:1])


def _filtered_part(excess: Image, read_noise: float) -> Image:
    """Return about the part of the detail that the adaptive filter takes for noise."""
    variance = _convolved(np.square(excess), _BOX, 1) - np.square(_convolved(excess, _BOX, 1))
    limit = np.float32(2 * read_noise**2)
    return np.divide(limit, np.maximum(variance, limit))


def _convolved(image: Image, weights: Image, step: int) -> Image:
    """Convolve along both axes with weights that lie ``step`` pixels apart. Edges repeat."""
    out = np.zeros_like(image)
    _convolve(image, weights, step, out)
    return out


@kernel
def _convolve(image: Image, weights: Image, step: int, out: Image) -> None:
    rows, columns = image.shape
    reach = len(weights) // 2 * step
    line = np.empty(columns + 2 * reach, np.float32)
    inner = line[reach:]
    for j in range(rows):
        line[:] = 0
        for n in range(len(weights)):
            row = min(max(j + n * step - reach, 0), rows - 1)
            _add_scaled(image[row], weights[n], inner, columns)
        for i in range(reach):
            line[i] = inner[0]
            inner[columns + i] = inner[columns - 1]
        for n in range(len(weights)):
            _add_scaled(line[n * step :], weights[n], out[j], columns)


@inlined
def _add_scaled(source: Image, factor: Single, target: Image, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@kernel
def _cast_shadow(height: Image, out: Image) -> None:
    """Give each pixel the fading maximum of those that were read out before it."""
    out[0] = 0
    for j in range(1, len(height)):
        before, last, row = height[j - 1], out[j - 1], out[j]
        for i in range(len(row)):
            faded = last[i] * np.float32(_SHADOW_FADING)
            row[i] = min(max(before[i], faded), np.float32(_SHADOW_LIMIT))


def _shifted(image: Image, rows: int) -> Image:
    return image[np.clip(np.arange(len(image)) - rows, 0, len(image) - 1)]


def decayed(image: Image, rows: float) -> Image:
    """Spread each pixel over the later rows, with an exponential of this length."""
    out = np.empty_like(image)
    _decay(image, np.float32(np.exp(-1 / rows)), out)
    return out


@kernel
def _decay(image: Image, kept: Single, out: Image) -> None:
    level = np.zeros(image.shape[1], np.float32)
    for j in range(len(image)):
        row, result = image[j], out[j]
        for i in range(len(level)):
            level[i] = kept * level[i] + (np.float32(1) - kept) * row[i]
            result[i] = level[i]


#: Each takes and returns an image, and keeps its sum.
SPREADS = (
    *(partial(_shifted, rows=rows) for rows in (-1, 0, 1)),
    partial(decayed, rows=15),
)
