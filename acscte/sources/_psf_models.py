"""The PSF of each chip of an exposure: one that is given, or one built from its stars."""

import warnings
from itertools import chain

import numpy as np
from astropy.modeling import Model
from astropy.nddata import NDData
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from photutils.psf import EPSFBuilder, EPSFStars, extract_stars

from .._core.errors import CannotJudgeError, collected_warnings
from ..observation import Observation
from ..psf import Psf, checked_psf
from ._moments import STAR, moments
from ._stamps import is_usable, local_sky

_PSF_SIZE = 11
_PSF_STARS = 120
_FEWEST_PSF_STARS = 25


def psf_models(psf: Psf | None, observation: Observation, stars: Table) -> dict[int, Model]:
    """Return each chip's PSF: a library's, a given model, or one built from the stars."""
    if psf is None:
        return dict.fromkeys({1, 2, *observation.chips}, _built_psf(observation, stars))
    detector = observation.first.frame.detector.name
    models = {number: checked_psf(psf, detector, number) for number in observation.chips}
    with collected_warnings():  # Another exposure of the field may be of the other chip.
        return {n: checked_psf(psf, detector, n) for n in {1, 2} - models.keys()} | models


def _built_psf(observation: Observation, stars: Table) -> Model:
    # A biased start would stay in the PSF, as an error that follows the phase in the pixel.
    centred = moments(observation, stars, "after", STAR)
    is_centred = np.hypot(centred["x"] - stars["x"], centred["y"] - stars["y"]) < 1
    cutouts = []
    for number, chip in observation.chips.items():
        own = centred[is_centred & (stars["chip"] == number)]
        own = own[is_usable(chip, own["x"], own["y"])]
        own = own[np.argsort(-own["flux"])[: _PSF_STARS // len(observation.chips)]]
        if len(own):
            sky = np.median(local_sky(chip.after, own["x"], own["y"]))
            cutouts.append((NDData(np.nan_to_num(chip.after - sky)), own["x", "y"]))
    if (count := sum(len(places) for _, places in cutouts)) < _FEWEST_PSF_STARS:
        raise CannotJudgeError(
            f"There are too few stars: {count} in {observation.name}, and building a PSF "
            f"takes {_FEWEST_PSF_STARS}. Use a richer field, or give a PSF library (--psf)."
        )
    with warnings.catch_warnings(action="ignore", category=AstropyUserWarning):
        extracted = [extract_stars(*cutout, size=_PSF_SIZE).all_stars for cutout in cutouts]
        # One undithered frame cannot fix a finer grid.
        builder = EPSFBuilder(oversampling=2, maxiters=6, progress_bar=False)
        built, _ = builder(EPSFStars(list(chain(*extracted))))
    return built
