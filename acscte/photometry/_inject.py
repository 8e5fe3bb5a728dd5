"""Adding artificial sources to an uncorrected exposure."""

from typing import Unpack

import numpy as np
from astropy.nddata import CCDData, NDUncertainty, VarianceUncertainty
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from .._core import checks
from .._core.cards import card_number, set_card
from .._core.types import Floats
from ..detector import chip_number, gain_of, oriented, require_image
from ..engine import Image
from ..models import Traps
from ..observation import Chip, observe
from ..steps import ChargeMap, Options, add_keywords, float_type, new_like
from ._forward import read_out_scene
from ._scene import scene_in_electrons

# The variance of what traps take from a source, over its mean. It is under 1 because a packet
# that has lost more then loses less; the value is that of the independent simulation.
_CAPTURE_VARIANCE = 0.6
# With the same seed, a simulation draws from other streams, so its noise is independent.
_RANDOM_STREAM = 6


def inject_sources(
    ccd: CCDData, scene: ArrayLike | CCDData, *, seed: int, **options: Unpack[Options]
) -> CCDData:
    """Add sources to an uncorrected image, as if they had been there during the exposure.

    They get shot noise, and the trails and capture noise that they would have had among the
    image's own sky and sources.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        An uncorrected, bias-subtracted image.
    scene : array-like, `~astropy.units.Quantity` or `~astropy.nddata.CCDData`
        The mean electrons to add to each pixel, as they would be after flat-fielding. For an
        image in ADU it may be in that unit.
    seed : int
        Decides the noise.
    **options
        Those of `acscte.correct_cte`.

    Returns
    -------
    `~astropy.nddata.CCDData`
        A new, uncorrected image. Its uncertainty includes the added charge, and the card
        CTEINJCT has the sum of ``scene``. Saturation is not modelled.

    Examples
    --------
    >>> import numpy as np
    >>> from acscte.photometry import inject_sources
    >>> from acscte.simulation import simulate_exposure
    >>> ccd = simulate_exposure(columns=16, date="2025-01-01").exposure.chips[2]
    >>> scene = np.zeros(ccd.shape)
    >>> scene[1900, 8] = 5000
    >>> added = inject_sources(ccd, scene, seed=1).data - ccd.data
    >>> print(added[1900, 8] < 4500, added[1901:, 8].sum() > 400)
    True True
    """
    require_image(ccd)
    seed = checks.whole_number("seed", seed, 0)
    random = np.random.default_rng([_RANDOM_STREAM, seed, chip_number(ccd.meta)])
    (chip,) = observe(ccd, "the image", options).chips.values()
    frame = chip.frame
    electrons = scene_in_electrons(scene, frame)

    charge_map = chip.charge_map
    mean = electrons * np.maximum(charge_map.response, 0)
    # A PSF's negative wings have no noise of their own, and keep its sum right.
    drawn = (random.poisson(mean.clip(min=0)) + mean.clip(max=0)).astype(np.float32)
    trailed = _read_among_others(drawn, chip, charge_map)

    result = new_like(frame.ccd, frame.ccd.data.astype(float_type(frame.ccd.data)), None)
    variance = np.zeros(ccd.shape, np.float32)
    response = np.broadcast_to(charge_map.response, ccd.shape)
    for readout in frame.readouts:
        smooth = oriented(readout, trailed)
        traps = chip.settings.model.traps("parallel", readout.name)
        added = smooth + _capture_noise(oriented(readout, drawn), smooth, traps, random)
        # A pipeline computes ERR from the charge that was read, noise and all. So must we, or the
        # dark could no longer be recovered from it.
        counted = added if frame.reduction else smooth.clip(0)
        is_known = np.isfinite(oriented(readout, chip.before))
        electrons_per_unit = gain_of(readout) * oriented(readout, response)
        oriented(readout, result.data)[:] += np.where(is_known, added, 0) / electrons_per_unit
        oriented(readout, variance)[:] = np.where(is_known, counted, 0) / electrons_per_unit**2
    result.uncertainty = _with_more_variance(frame.ccd, variance)

    earlier = card_number(ccd.meta, "CTEINJCT", 0)
    add_keywords(result.meta, chip.settings.options["add_keyword"])
    set_card(result.meta, "CTEINJCT", earlier + float(electrons.sum()), "[e-] artificial sources")
    return result


def _read_among_others(added: Image, chip: Chip, charge_map: ChargeMap) -> Floats:
    """Return what more charge adds to the readout, given all that the chip held already."""
    frame = chip.frame
    corrected = np.where(np.isfinite(chip.after), chip.after + frame.background, chip.sky)
    others = charge_map.on_chip(corrected.astype(np.float32))
    together = read_out_scene(frame, chip.settings, others + added)
    return together - read_out_scene(frame, chip.settings, others)


def _capture_noise(
    drawn: Floats, trailed: Floats, traps: Traps, random: np.random.Generator
) -> Floats:
    """Return the chance part of what traps take from sources, and give back in their trails."""
    lost = np.where(drawn > 0, (drawn - trailed).clip(0), 0)
    captured = np.sqrt(_CAPTURE_VARIANCE * lost) * random.standard_normal(lost.shape)
    take_and_release = np.r_[-1, traps.release_profile[-1]]
    return lfilter(take_and_release, 1, captured, axis=0)


def _with_more_variance(ccd: CCDData, variance: Floats) -> NDUncertainty | None:
    """Return the image's uncertainty, of the same type, with ``variance`` added."""
    if ccd.uncertainty is None:
        return None
    old = ccd.uncertainty.represent_as(VarianceUncertainty).quantity
    # What is added may be negative, and must not take a pixel's whole variance.
    total = np.maximum(old + variance * ccd.unit**2, old / 4)
    return VarianceUncertainty(total).represent_as(type(ccd.uncertainty))
