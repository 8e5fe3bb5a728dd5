"""Adding artificial sources to an uncorrected exposure."""

from typing import Unpack

import numpy as np
from astropy.nddata import CCDData, VarianceUncertainty
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from .._core import checks
from .._core.cards import card_number, set_card
from ..detector import chip_number, gain_of, oriented, require_image
from ..observation import observe
from ..steps import Options, add_keywords, float_type, new_like
from ._forward import read_out_scene
from ._scene import scene_in_electrons

# The variance of what traps take from a source, over its mean. It is under 1 because a packet
# that has lost more then loses less; the value is that of the independent simulation.
_CAPTURE_VARIANCE = 0.6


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
    random = np.random.default_rng([6, checks.whole_number("seed", seed, 0), chip_number(ccd.meta)])
    (chip,) = observe(ccd, "the image", options).chips.values()
    frame, settings = chip.frame, chip.settings
    electrons = scene_in_electrons(scene, frame)
    before = np.where(np.isfinite(chip.after), chip.after + frame.background, chip.sky).astype("f4")
    charge_map = chip.charge_map()
    before = charge_map.on_chip(before)
    mean = electrons * np.maximum(charge_map.response, 0)
    # A PSF's negative wings have no noise of their own, and keep its sum right.
    drawn = (random.poisson(mean.clip(min=0)) + mean.clip(max=0)).astype(np.float32)
    added = read_out_scene(frame, settings, before + drawn) - read_out_scene(
        frame, settings, before
    )
    result = new_like(frame.ccd, frame.ccd.data.astype(float_type(frame.ccd.data)), None)
    variance = np.zeros(ccd.shape, np.float32)
    response = np.broadcast_to(charge_map.response, ccd.shape)
    for readout in frame.readouts:
        own, is_known = oriented(readout, added), np.isfinite(oriented(readout, chip.before))
        lost = (oriented(readout, drawn) - own).clip(0) * (oriented(readout, drawn) > 0)
        captured = np.sqrt(_CAPTURE_VARIANCE * lost) * random.standard_normal(own.shape)
        profile = settings.model.traps("parallel", readout.name).release_profile[-1]
        noise = lfilter(np.r_[-1, profile], 1, captured, axis=0)
        per_unit = gain_of(readout) * oriented(readout, response)
        oriented(readout, result.data)[:] += (own + noise) * is_known / per_unit
        # A pipeline's ERR follows the charge that was read, and only then still shows the dark.
        counted = own + noise if frame.reduction else own.clip(0)
        oriented(readout, variance)[:] = counted * is_known / per_unit**2
    if (old := frame.ccd.uncertainty) is not None:
        new = old.represent_as(VarianceUncertainty)
        total = np.maximum(new.quantity + variance * frame.ccd.unit**2, new.quantity / 4)
        result.uncertainty = VarianceUncertainty(total).represent_as(type(old))
    earlier = card_number(ccd.meta, "CTEINJCT", 0)
    add_keywords(result.meta, settings.options["add_keyword"])
    set_card(result.meta, "CTEINJCT", earlier + float(electrons.sum()), "[e-] artificial sources")
    return result
