"""The step that separates read noise from an image."""

from copy import deepcopy

import numpy as np
from astropy.nddata import CCDData

from .. import engine
from .._core import checks
from .._core.cards import card_text, set_card
from .._core.errors import AcscteError
from .._core.types import Gains, Keywords, ReadNoises
from ..detector import Readouts, describe, gain_of, oriented
from ._charge import charge_of
from ._provenance import add_keywords, record_inputs
from ._result import float_type, new_like


def split_read_noise(
    ccd: CCDData,
    *,
    noise_mitigation: str = "paper",
    readout: Readouts | None = None,
    gain: Gains | None = None,
    read_noise: ReadNoises | None = None,
    threads: int | None = None,
    force: bool = False,
    add_keyword: Keywords | None = None,
) -> tuple[CCDData, CCDData]:
    """Split an image into a smooth part and what may be read noise (section 5.1).

    Read noise is added after the transfers, so a correction should act on the
    smooth part alone. The corrections do this themselves.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        A bias-subtracted image, in electrons or ADU.
    noise_mitigation : {"paper", "adaptive", "calacs"}, optional
        "paper" is equation 4, with its thresholds scaled to each amplifier's read
        noise. "adaptive" takes off detail finer than 5 x 5 pixels, except where
        it is well above the read noise. "calacs" is STScI's iterative smoothing.
    readout, gain, read_noise, threads, force, add_keyword : optional
        As for `correct_cte`.

    Returns
    -------
    smooth : `~astropy.nddata.CCDData`
        The smooth part, which keeps the uncertainty.
    noise : `~astropy.nddata.CCDData`
        The rest. The two sum to ``ccd``.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.nddata import CCDData
    >>> from acscte import Readout, split_read_noise
    >>> ccd = CCDData([[10.0], [13], [10], [10], [900]], unit="electron")
    >>> smooth, noise = split_read_noise(ccd, readout=Readout(), read_noise=4.5)
    >>> noise.data[:, 0]
    array([-1.,  2., -1.,  0.,  0.])
    """
    smoother = engine.SMOOTHERS[
        checks.choice("noise_mitigation", noise_mitigation, engine.SMOOTHERS)
    ]
    if threads is not None:
        checks.whole_number("threads", threads, 1)
    frame = describe(
        ccd, readout=readout, gain=gain, read_noise=read_noise, background=0, needs_read_noise=True
    )
    if card_text(ccd.meta, "CTESPLIT") and not checks.switch("force", force):
        raise AcscteError(
            "The read noise has already been split from this image (card CTESPLIT). "
            "Start from the original image, or repeat the step with force=True."
        )
    pixels = np.zeros(ccd.shape, float_type(ccd.data))
    for each in frame.readouts:
        if each.read_noise:
            charge, _ = charge_of(frame, each, threads)
            noisy = charge - smoother(charge, each.read_noise, threads)
            oriented(each, pixels)[:] = noisy / gain_of(each)
    pixels[~np.isfinite(ccd.data)] = 0
    smooth = new_like(ccd, ccd.data - pixels, deepcopy(ccd.uncertainty))
    noise = new_like(ccd, pixels, None)
    for part, name in ((smooth, "smooth"), (noise, "noise")):
        add_keywords(part.meta, add_keyword)
        record_inputs(part.meta, frame)
        set_card(
            part.meta, "CTESPLIT", f"{name} ({noise_mitigation})", "part of a read-noise split"
        )
    return smooth, noise
