"""The whole correction of one direction: noise mitigation, inversion, cosmic rays."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.threads import apply_by_blocks
from .._core.types import Floats, Mask
from ._adaptive import smooth_adaptively
from ._calacs_cosmic_rays import Stretches, scale_traps_as_calacs
from ._cosmic_rays import fit_trails
from ._inversion import UNCHECKED, Progress, invert, summed
from ._noise import SMOOTHERS
from ._sweep import sweep_back
from ._tables import Image
from ._transfer import Transfer

# calacs corrects a column with over-subtracted trails up to so many times.
_CALACS_RUNS = 5


@dataclass(frozen=True)
class Method:
    """How to correct."""

    iterations: int = 5
    noise_mitigation: str = "none"
    read_noise: float = 0.0
    damping: bool = False
    readout_cosmic_rays: str = "none"
    #: Electrons below which calacs calls one pixel over-subtracted.
    over_subtraction: float = -10.0
    threads: int | None = None


def correct(
    image: Image,
    transfer: Transfer,
    method: Method,
    out: Image,
    excluded: Mask | None = None,
    dark: Floats | None = None,
) -> Progress:
    """Fill ``out`` with the correction of ``image``.

    ``excluded`` marks pixels that are low for another reason than a readout cosmic ray.
    ``dark`` is the part of the image that is known to be dark current.
    """
    mitigation = method.noise_mitigation if method.read_noise else "none"
    smooth = image
    if mitigation in ("paper", "calacs"):
        smooth = SMOOTHERS[mitigation](image, method.read_noise, method.threads)

    if mitigation == "adaptive":
        progress = _invert_adaptively(image, transfer, method, out)
    else:
        progress = _invert(smooth, transfer, method, out)

    if method.readout_cosmic_rays == "fit":
        fit_trails(_hidden(image, excluded), out, method.read_noise, method.threads, dark)
    elif method.readout_cosmic_rays == "calacs":
        is_adaptive = mitigation == "adaptive"
        _redo_over_subtracted(smooth, transfer, method, out, excluded, is_adaptive=is_adaptive)
    return progress


def _redo_over_subtracted(
    image: Image,
    transfer: Transfer,
    method: Method,
    out: Image,
    excluded: Mask | None,
    *,
    is_adaptive: bool,
) -> None:
    """As calacs does, correct again with fewer traps wherever a trail has come out negative."""
    searched = _hidden(image, excluded)
    trap_scale = np.ones(image.shape, np.float32)
    transfer = replace(transfer, trap_scale=trap_scale)
    columns = np.arange(image.shape[1])
    for _ in range(_CALACS_RUNS - 1):
        hit = scale_traps_as_calacs(
            searched,
            out,
            trap_scale,
            method.over_subtraction,
            columns,
            transfer.tables.ring_size,
            method.threads,
        )
        if not len(hit.columns):
            break
        if is_adaptive:  # The filter couples the columns, so it redoes them all.
            _invert_adaptively(image, transfer, method, out)
        else:
            _redo(image, transfer, method, out, hit)
            columns = np.unique(hit.columns)


def _redo(image: Image, transfer: Transfer, method: Method, out: Image, parts: Stretches) -> None:
    """Correct some stretches of columns again."""
    rows, columns, is_wanted = parts
    change = np.empty(rows.shape, np.float32)
    _invert(image[rows, columns], transfer.of_pixels(rows, columns), method, change)
    out[rows[is_wanted], np.broadcast_to(columns, rows.shape)[is_wanted]] = change[is_wanted]


def _hidden(image: Image, excluded: Mask | None) -> Image:
    """Pass pixels off as bright sources, which the searches for negative trails disregard."""
    return image if excluded is None else np.where(excluded, np.float32(1e9), image)


def _invert(image: Image, transfer: Transfer, method: Method, out: Image) -> Progress:
    return invert(
        image,
        transfer,
        out,
        iterations=method.iterations,
        damping=method.read_noise if method.damping else 0.0,
        threads=method.threads,
    )


def _invert_adaptively(image: Image, transfer: Transfer, method: Method, out: Image) -> Progress:
    """Set the noise aside anew before each pass, so that none amplifies what the last one left."""
    if transfer.scheme == "midpoint" and method.iterations == 1 and not method.damping:
        sweep_back(image, transfer, method.read_noise, out, method.threads)
        return UNCHECKED
    smooth = smooth_adaptively(image, method.read_noise, method.threads)
    one_pass = replace(transfer, passes=1)
    steps = [_invert(smooth, one_pass, method, out)]
    if transfer.passes > 1:
        # Until the last pass, ``out`` holds the corrected image instead of the correction.
        apply_by_blocks(np.add, out, image, method.threads)
        change = np.empty_like(out)
        for _ in range(transfer.passes - 1):
            smooth_adaptively(out, method.read_noise, method.threads, smooth)
            steps.append(_invert(smooth, one_pass, method, change))
            apply_by_blocks(np.add, out, change, method.threads)
        apply_by_blocks(np.subtract, out, image, method.threads)
    return summed(steps)
