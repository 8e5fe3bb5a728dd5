"""The galaxies of a user's exposures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.errors import AcscteError, CannotJudgeError, collected_warnings
from ..._core.types import Array, Chips, Floats, Unit
from ...batch import ExposureOptions, each_described
from ...detector import CORRECTED, cte_state, is_spectrum
from ...io import Images, ManyImages, as_chips, name_of
from ...observation import Chip, Observation, matching_chips, observe, other_corrections
from ...sources import GalaxyMeter, bright_stars, faint_galaxies
from ...steps import in_electrons
from .sample import AFTER, BEFORE, FAINTEST, OTHER, Sample, joined, measured

# Among more stars than this for each galaxy, many "galaxies" are blends of stars.
_MOST_STARS_PER_GALAXY = 5
# Even an uncorrected exposure has more than this share of the corrected galaxies' light.
_LEAST_LIGHT = 0.3
# The side of a patch: in radians, which is 2.5 arcseconds, and without a WCS in pixels.
_PATCH_ON_SKY = 1.2e-5
_PATCH_IN_PIXELS = 50


class Survey(NamedTuple):
    """All the exposures' galaxies, and a sentence or two on each exposure."""

    sample: Sample
    inputs: list[str]
    #: The noise mitigation of the version "after".
    mitigation: str


def survey(
    sources: Sequence[Images], against: ManyImages | None, options: ExposureOptions
) -> Survey:
    """Correct the exposures one at a time, and measure their galaxies in every version."""
    others = other_corrections(sources, against)
    unit = options.get("unit")
    names = []
    # Any fault in the last file should be told before the work on the first.
    with collected_warnings():  # The correction gives them again.
        for each, other in zip(
            each_described(sources, options, _refuse_unfit), others, strict=True
        ):
            names.append(each.name)
            _other_chips(other, each.name, each.chips, unit)
    samples = []
    inputs = []
    problems = []
    for source, name, other in zip(sources, names, others, strict=True):
        observation = observe(source, name, options)
        mitigation = observation.first.header["CTEPNOIS"]
        text = observation.describe()
        if other is not None:
            text += f" The other correction is {name_of(other, 'given with it')}."
        chips = {number: chip.ccd for number, chip in observation.chips.items()}
        try:
            sample = _sample(
                observation,
                _for_choosing(source, observation, options),
                _other_chips(other, name, chips, unit),
            )
        except CannotJudgeError as error:
            problems.append(str(error))
            inputs.append(f"{text} It is left out. {error}")
        else:
            samples.append(sample)
            inputs.append(f"{text} Galaxies measured: {len(sample):,}.")
    if not samples:
        raise CannotJudgeError(problems[0])
    return Survey(joined(samples), inputs, mitigation)


def _refuse_unfit(name: str, chips: Chips) -> None:
    header = next(iter(chips.values())).meta
    if cte_state(header, "parallel") == CORRECTED:
        raise AcscteError(
            f"The galaxies are needed with their trails, and {name} is already corrected. Give "
            "its FLT file as the exposure, and this one with against= (--against)."
        )
    if is_spectrum(header):
        raise AcscteError(f"{name} is a spectrum. Give images of faint galaxies.")


def _other_chips(other: Images | None, name: str, chips: Chips, unit: Unit | None) -> Chips:
    """Return the chips of an exposure's other correction, if it has one."""
    if other is None:
        return {}
    theirs = as_chips(other, unit)
    try:
        return dict(zip(chips, matching_chips(theirs, chips), strict=True))
    except AcscteError as error:
        other_name = name_of(other, "The other correction")
        raise AcscteError(f"{other_name} does not belong to {name}. {error}") from None


def _for_choosing(
    source: Images, observation: Observation, options: ExposureOptions
) -> Observation:
    """Return the correction with the least noise, so that the user's does not change the sample."""
    if observation.first.header["CTEPNOIS"] == "adaptive":
        return observation
    with collected_warnings():  # They would be about a correction that the user did not ask for.
        return observe(source, observation.name, {**options, "noise_mitigation": "adaptive"})


def _sample(observation: Observation, for_choosing: Observation, others: Chips) -> Sample:
    name = observation.name
    widenings: dict[int, float] = {}
    for group in for_choosing.by_optics():
        widenings |= dict.fromkeys(group.chips, max(bright_stars(group).widening, 1))
    samples = []
    stars = 0
    for number, chip in observation.chips.items():
        meter = GalaxyMeter(for_choosing.chips[number])
        if not meter.noise > 0:
            raise CannotJudgeError(
                f"The sky of {name} has no noise, so no galaxy has a signal-to-noise. Give an "
                "exposure as it was read out."
            )
        found = faint_galaxies(meter, FAINTEST, widenings[number])
        stars += found.stars
        images = {BEFORE: chip.before, AFTER: chip.after}
        if others:
            images[OTHER] = in_electrons(chip.frame, others[number].data)
        places = found.x, found.y
        patches = _patches(chip, *places)
        samples.append(measured(meter, images, places, found.signal_to_noise, patches))
    sample = joined(samples)
    if stars > _MOST_STARS_PER_GALAXY * len(sample):
        raise CannotJudgeError(
            f"There are too few galaxies: {name} has about {stars:,} stars or other sharp sources, "
            f"and only {len(sample):,} wider. Those may be blends of stars. Give exposures of "
            "fields of galaxies, or none, so that one is simulated."
        )
    if others and sample.sums[OTHER].flux.sum() < _LEAST_LIGHT * sample.sums[AFTER].flux.sum():
        raise AcscteError(
            f"The other correction of {name} does not show its galaxies. Give a correction of this "
            "same file; for several, give them in the same order as the exposures."
        )
    return sample


def _patches(chip: Chip, x: Floats, y: Floats) -> Array:
    """Label small patches of sky. A galaxy that is seen twice has the same shape twice."""
    places = np.column_stack([x, y])
    if chip.footprint.wcs:
        cells = chip.footprint.directions(places) // _PATCH_ON_SKY
    else:
        cells = places // _PATCH_IN_PIXELS
    return np.array([hash(tuple(cell)) for cell in cells.tolist()], np.int64)
