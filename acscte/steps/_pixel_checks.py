"""Signs in the pixels that an image is not as it was read out."""

import numpy as np

from .._core.errors import warn
from ..detector import Frame, gain_of, oriented
from ..engine import pixel_noise
from ..symmetry import trail_direction
from ._charge import charge_of
from ._settings import Settings

_SKY_SAMPLE = 64
# The sky counts as subtracted if under this fraction of it is left,
_LEFT = 0.25
# and it was over this many electrons.
_FAINTEST_SKY = 6.0
# A 32nd of an ACS/WFC chip is enough, and keeps the check under 2% of a correction's time.
_FLIP_PIXELS = 2**18
_FLIP_SIGMA = 4.5


def warn_of_altered_pixels(frame: Frame, settings: Settings, *, is_parallel: bool = True) -> None:
    """Run each check that the user has not overruled."""
    if settings.options["background"] is None:
        warn_of_subtracted_sky(frame)
    if is_parallel and not settings.options["force"]:
        _warn_of_flip(frame)


def warn_of_subtracted_sky(frame: Frame) -> None:
    """Warn if the noise, ERR or MDRIZSKY shows a sky that the pixels lack."""
    ccd = frame.ccd
    readout = frame.readouts[0]
    section = oriented(readout, ccd.data)
    sample = np.s_[:: max(len(section) // _SKY_SAMPLE, 1), : 4 * _SKY_SAMPLE]
    unit = gain_of(readout) / frame.flux_scale
    pixels = section[sample] * np.float32(unit)
    if np.isfinite(pixels).sum() < _SKY_SAMPLE:
        return
    # Fill values may be most of a frame, so the sky is what the brighter rows show.
    rows = pixels[np.isfinite(pixels).all(axis=1)]
    median = np.percentile(np.median(rows, axis=1), 75) if len(rows) else np.nanmedian(pixels)
    level = float(median) + frame.background
    signs = {"MDRIZSKY shows": frame.drizzle_sky * unit}
    if readout.read_noise:
        # The read noise may be off by a fifth, and one raw bias frame brings its own and stripes.
        known = (1.2 * readout.read_noise) ** 2 * (2.5 if frame.may_have_bias_noise else 1)
        with np.errstate(invalid="ignore", over="ignore"):
            noise = pixel_noise(pixels)
        # Crowding and a wrong gain look like noise too, but take no pixels far below zero.
        if np.percentile(pixels[np.isfinite(pixels)], 16) + frame.background < -noise / 3:
            signs["its noise shows"] = noise**2 - known
        has_errors = ccd.uncertainty is not None and not frame.has_altered_errors
        if has_errors and ccd.uncertainty.uncertainty_type == "std":
            errors = oriented(readout, np.broadcast_to(ccd.uncertainty.array, ccd.shape))[sample]
            if np.isfinite(errors).all() and errors.max() > errors.min():
                pipeline = frame.detector.pipeline
                not_sky = readout.read_noise**2 + (pipeline.bias_in_errors if pipeline else 0.0)
                signs["ERR shows"] = (np.median(errors) * unit) ** 2 - not_sky
    sign, sky = max(signs.items(), key=lambda item: item[1])
    drizzle_sky = signs["MDRIZSKY shows"]
    if drizzle_sky > _FAINTEST_SKY and median < _LEFT * drizzle_sky:
        # Unlike the noise, that card holds no dark and no post-flash.
        evidence = f"its level is {median:.1f} e-, and MDRIZSKY shows about {drizzle_sky:.0f} e-"
        evidence += " of sky"
    elif sky > _FAINTEST_SKY and level < _LEFT * sky:
        evidence = f"its level is {level:.1f} e-, and {sign} about {sky:.0f} e- of sky"
    elif level < -max(_FAINTEST_SKY, readout.read_noise or 0) and sky > 0:
        evidence = f"its level is {level:.1f} e-"
    else:
        return
    warn(
        f"A sky seems to have been subtracted from the image: {evidence}. That charge filled "
        "traps, so the correction is too strong without it. Correct first, or pass all that was "
        "subtracted, in electrons, as background= (--background)."
    )


def _warn_of_flip(frame: Frame) -> None:
    """Warn if cosmic rays and warm pixels have their trails on the side of the register."""
    readout = frame.readouts[0]
    section = oriented(readout, frame.ccd.data)
    columns = slice(max(_FLIP_PIXELS // len(section), 32))
    pixels = section[:, columns]
    gain = gain_of(readout)
    if frame.reduction:  # What a dark has left of its hot pixels has trails of either sign.
        pixels = charge_of(frame, readout, None, columns)[0]
        gain = 1.0
    if trail_direction(pixels, gain) < -_FLIP_SIGMA:
        warn(
            "The trails point toward the register, so the correction adds to them. The image has "
            "been flipped or corrected before, or its readout names the wrong side. Undo the "
            "flip, or give each amplifier's right side with readout= (--readout)."
        )
