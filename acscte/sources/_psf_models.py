"""The PSF of each chip of an exposure: one that is given, adjusted or built, and checked."""

from dataclasses import replace
from os import PathLike
from typing import NamedTuple

import numpy as np
from astropy.modeling import Model
from photutils.psf import GriddedPSFModel

from .._core.errors import AcscteError, CannotJudgeError, collected_warnings, warn
from ..detector import instrument_named
from ..observation import Observation
from ..psf import Psf, PsfMap, checked_psf
from ._bright_stars import BrightStars, bright_stars
from ._psf_fit import ByChip, Psfs, fitted_psfs, with_misfit, without_odd_stars
from ._psf_stars import PsfStars

# To build a PSF takes so many stars, and this signal-to-noise in all of them together.
_FEWEST_TO_BUILD = 15
_LEAST_SIGNAL_TO_NOISE = 250
# With fewer, a galaxy or two could pass for the stars, so a given PSF is taken as it is.
_FEWEST_TO_CHECK = 5
# But so many confirm it, if each is within this fraction of it, with its noise.
_FEWEST_TO_CONFIRM = 2
_CLOSE_MISFIT = 0.06
# The fraction by which the round PSF may be off.
_FREEDOM_TO_BUILD = 0.3
# A library is left alone if it fits better than this fraction,
_GOOD_MISFIT = 0.035
# or if adjusting it takes less than this share off its misfit.
_LEAST_GAIN = 0.2
# A larger misfit is more than the focus explains, and is warned of.
_LARGEST_FOCUS = 0.25
# A PSF that fits worse than this is refused if it was built, and else warned of.
_WORST_MISFIT = 0.12
# In pixels. Stars of Hubble with a larger FWHM are blurred, or are galaxies.
_WIDEST_IN_FOCUS = 2.5
# In pixels. Sources with a smaller FWHM are too sharp to be galaxies.
_WIDEST_SHARP = 1.7
# In pixels. STScI's libraries agree best on the light within it.
_CORE_RADIUS = 5.0
#: The radius within which a PSF that is built for any other detector has a flux of 1.
USUAL_RADIUS = 10.0


class ExposurePsf(NamedTuple):
    """An exposure's PSFs, and where they come from."""

    #: It lacks the chips for whose optics none could be built.
    by_chip: Psfs
    #: "built", "adjusted" or "given".
    origin: str
    #: How many bright stars it was fitted to, or checked on.
    stars: int


def exposure_psf(observation: Observation, psf: Psf | None, *, adjusts: bool = True) -> ExposurePsf:
    """Return the PSFs with which the stars of an exposure are found and fitted."""
    if psf is None:
        groups = _built_for_each_optics(observation)
    else:
        models = _given_models(psf, observation)
        groups = [_given(models, each, adjusts=adjusts) for each in observation.by_optics()]
    by_chip = {number: own for group in groups for number, own in group.by_chip.items()}
    origins = {group.origin for group in groups}
    origin = "adjusted" if "adjusted" in origins else groups[0].origin
    return ExposurePsf(by_chip, origin, sum(group.stars for group in groups))


def _built_for_each_optics(observation: Observation) -> list[ExposurePsf]:
    """Build those that can be built. Warn of the others, or raise if there is none."""
    built = []
    failures = []
    for group in observation.by_optics():
        try:
            built.append(_built(group))
        except CannotJudgeError as error:
            failures.append((group, error))
    if not built:
        raise max(failures, key=lambda failure: len(failure[0].chips))[1]
    for group, failure in failures:
        chips = " or ".join(map(str, group.chips))
        warn(
            f"No star is measured on chip {chips}, whose optics need a PSF of their own. {failure}"
        )
    return built


def _given(models: dict[int, Model], observation: Observation, *, adjusts: bool) -> ExposurePsf:
    psfs = {
        number: PsfMap.of(models[number], chip.before.shape, chip.origin())
        for number, chip in observation.chips.items()
    }
    is_library = isinstance(models[observation.first.number], GriddedPSFModel)
    return _checked(psfs, observation, adjusts=adjusts and is_library)


def _checked(psfs: Psfs, observation: Observation, *, adjusts: bool) -> ExposurePsf:
    """Compare a given PSF with the bright stars, and adjust it to them if that is allowed."""
    unchecked = ExposurePsf(psfs, "given", 0)
    bright, found = _psf_stars(observation, psfs[observation.first.number])
    if (count := _count(bright)) < _FEWEST_TO_CHECK:
        return _confirmed(psfs, observation, found) or unchecked
    psfs = with_misfit(psfs, bright)
    misfit = _misfit(psfs)
    if misfit < (_GOOD_MISFIT if adjusts else _WORST_MISFIT):
        return ExposurePsf(psfs, "given", count)
    changed = fitted_psfs(psfs, bright, found.widening, misfit)
    # The correction's noise on a low sky is a misfit too, but one that no other shape lessens.
    have_other_shape = _misfit(changed) < (1 - _LEAST_GAIN) * misfit
    is_more_than_focus = misfit > _WORST_MISFIT or _misfit(changed) > _CLOSE_MISFIT
    may_be_galaxies = have_other_shape and is_more_than_focus
    if may_be_galaxies and (confirmed := _confirmed(psfs, observation, found)):
        return confirmed
    are_alike = _misfit(changed) <= _WORST_MISFIT
    if not (are_alike or found.is_blurred):  # Then they are no stars.
        return unchecked
    is_adjusted = adjusts and are_alike and have_other_shape
    if misfit > (_LARGEST_FOCUS if is_adjusted else _WORST_MISFIT):
        outcome = "It is adjusted to them" if is_adjusted else "Fluxes may be off by as much"
        warn(
            f"The PSF differs from the {count} bright stars of {observation.name} by "
            f"{misfit:.0%} of their light. {outcome}. Check its filter and its width, or leave it "
            "out, so that one is built."
        )
    if not is_adjusted:
        return ExposurePsf(psfs, "given", count)
    radius = USUAL_RADIUS if found.is_blurred else _CORE_RADIUS
    for number, psf in psfs.items():
        changed[number] = changed[number].normalised(radius, psf.mean_light_within(radius))
    return ExposurePsf(changed, "adjusted", count)


def _confirmed(psfs: Psfs, observation: Observation, found: BrightStars) -> ExposurePsf | None:
    """Return a given PSF as checked, if some of the sources fit it too closely to be galaxies."""
    close = {}
    for number, stars in found.with_narrower.items():
        fitted = PsfStars.on(observation.chips[number], stars, found.widening).fitted(psfs[number])
        close[number] = fitted.chosen(fitted.misfits(psfs[number])[0] < _CLOSE_MISFIT**2)
    if (count := _count(close)) < _FEWEST_TO_CONFIRM:
        return None
    # So few stars, and the best at that, cannot show it to be any better.
    checked = {n: replace(psf, misfit=_GOOD_MISFIT, is_checked=True) for n, psf in psfs.items()}
    return ExposurePsf(checked, "given", count)


def finding_psfs(observation: Observation, psf: Psf | None) -> Psfs:
    """Return the given PSF if it fits, and else round ones as wide as the bright stars."""
    given = {}
    if psf is not None:
        with collected_warnings():  # They are given where stars are measured with it.
            given = exposure_psf(observation, psf).by_chip
    psfs: Psfs = {}
    for group in observation.by_optics():
        if given and given[group.first.number].misfit < _WORST_MISFIT:
            psfs |= {number: given[number] for number in group.chips}
        else:
            psfs |= _round_psfs(group, bright_stars(group).widening)
    return psfs


def psf_models(psf: Psf | None, observation: Observation) -> dict[int, Model]:
    """Return a model for photutils for each chip, also of other exposures of the field.

    A chip has none if its optics have no PSF.
    """
    models: dict[int, Model] = {}
    if psf is None:
        for group in _built_for_each_optics(observation):
            number, built = next(iter(group.by_chip.items()))
            models |= dict.fromkeys(_chips_like(number, observation), built.mean_model())
        return models
    models = _given_models(psf, observation)
    others = {like for number in models for like in _chips_like(number, observation)}
    detector = observation.first.frame.detector.name
    with collected_warnings():  # Another exposure of the field may be of the other chip.
        return {n: checked_psf(psf, detector, n) for n in others - models.keys()} | models


def _chips_like(number: int, observation: Observation) -> set[int]:
    """Return the chips, of this or another exposure, that have the same optics as one."""
    optics = observation.first.frame.detector.optics
    return {n for n in {1, 2, *observation.chips, *optics} if optics.get(n) == optics.get(number)}


def _given_models(psf: Psf, observation: Observation) -> dict[int, Model]:
    detector = observation.first.frame.detector.name
    models = {number: checked_psf(psf, detector, number) for number in observation.chips}
    groups = observation.by_optics()
    if len(groups) > 1 and not _is_own_library(psf, models[observation.first.number], detector):
        optics = " and ".join(group.first.optics for group in groups)
        raise AcscteError(
            f"One PSF cannot hold for all of {observation.name}, whose {optics} chips have "
            f"different optics. Give the file of an STDPSF library of {detector}, which has each "
            "chip's; or give no PSF, so that they are built; or fit one chip at a time."
        )
    return models


def _is_own_library(psf: Psf, model: Model, detector: str) -> bool:
    """Say whether a PSF is a file from which each of this detector's chips has got its own."""
    instrument = instrument_named(detector)
    if not (instrument and isinstance(psf, str | PathLike)):
        return False
    return bool(model.meta["library_size"] == instrument.psf_library_size)


def _round_psfs(observation: Observation, widening: float) -> Psfs:
    return {n: PsfMap.round(chip.before.shape, widening) for n, chip in observation.chips.items()}


def _psf_stars(
    observation: Observation, expected: PsfMap | None = None
) -> tuple[ByChip, BrightStars]:
    found = bright_stars(observation, expected)
    chips = observation.chips
    return {
        n: PsfStars.on(chips[n], stars, found.widening) for n, stars in found.by_chip.items()
    }, found


def _count(bright: ByChip) -> int:
    return sum(len(each.stars) for each in bright.values())


def _misfit(psfs: Psfs) -> float:
    return next(iter(psfs.values())).misfit


def _built(observation: Observation) -> ExposurePsf:
    bright, found = _psf_stars(observation)
    widening = found.widening
    psfs = _round_psfs(observation, widening)
    _require_enough(without_odd_stars(psfs, bright), psfs, observation.name)
    psfs = fitted_psfs(psfs, bright, widening, _FREEDOM_TO_BUILD)
    bright = without_odd_stars(psfs, bright)
    _require_enough(bright, psfs, observation.name)
    detector = observation.first.frame.detector
    radius, light = USUAL_RADIUS, 1.0
    if observation.psf_radius:
        radius, light = _CORE_RADIUS, detector.psf_light_within_5_pixels
    psfs = with_misfit(
        {
            n: psf.centred().without_phase_errors().normalised(radius, light)
            for n, psf in psfs.items()
        },
        bright,
    )
    fwhm = psfs[observation.first.number].fwhm
    if _misfit(psfs) > (detector.worst_psf_misfit if fwhm < _WIDEST_SHARP else _WORST_MISFIT):
        raise CannotJudgeError(
            f"The {_count(bright)} bright sources of {observation.name} differ from each other by "
            f"{_misfit(psfs):.0%} of their light, so they are not shown to be stars, and no PSF "
            "can be built. Give a PSF library (--psf)."
        )
    if found.is_blurred and fwhm > _WIDEST_IN_FOCUS:
        warn(
            f"The {_count(bright)} bright sources of {observation.name} are alike, but "
            f"{fwhm:.1f} pixels wide, which is much for {detector.name}. "
            "The PSF is built from them. Check that they are stars; published aperture corrections "
            "may not hold for them."
        )
    return ExposurePsf(psfs, "built", _count(bright))


def _require_enough(bright: ByChip, psfs: Psfs, name: str) -> None:
    cure = "Use a richer field, or give a PSF library (--psf)."
    if (count := _count(bright)) < _FEWEST_TO_BUILD:
        raise CannotJudgeError(
            f"There are too few stars: {count} bright ones in {name}, and building a PSF takes "
            f"{_FEWEST_TO_BUILD}. {cure}"
        )
    squared = 0.0
    for number, each in bright.items():
        cores = each.cores(psfs[number].half_box)
        model = each.stars.flux[:, None, None] * cores.light(
            psfs[number], each.stars.x, each.stars.y
        )
        squared += (model**2 / cores.variance_with(model, 0)).sum()
    if np.sqrt(squared) < _LEAST_SIGNAL_TO_NOISE:
        raise CannotJudgeError(
            f"There are too few stars: the {count} brightest in {name} have a signal-to-noise of "
            f"{np.sqrt(squared):.0f} together, and building a PSF takes {_LEAST_SIGNAL_TO_NOISE}. "
            f"{cure}"
        )
