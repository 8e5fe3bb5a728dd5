"""One strength for all the chips of an exposure, or for several exposures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np
from astropy import units as u
from astropy.table import QTable

from .._core.errors import AcscteError, warn
from .._core.types import Chips, Record
from .._options import ExposureOptions, Options
from ..detector import CORRECTED, Frame
from ..io import Images, ManyImages, listed, name_of
from ..steps import (
    AUTO,
    MeasuredStrength,
    Settings,
    StrengthSample,
    describe_for,
    fit_frames,
    fit_samples,
    measured,
    sampled_columns,
    samples_of,
)
from ._preparation import uncorrected

# An exposure this many errors from the joint value does not belong with the others.
_DISAGREEMENT = 4.0


class Described(NamedTuple):
    """One uncorrected exposure, ready for the steps."""

    name: str
    chips: Chips
    frames: list[Frame]
    settings: Settings
    #: As the user gave them, but without those for reading the file.
    options: Options


def measure_strength(exposure: ManyImages, **options: Unpack[ExposureOptions]) -> MeasuredStrength:
    """Measure the factor on a model's traps that removes the trails of one or more exposures.

    It is the factor at which cosmic rays, warm pixels and stars become symmetric along the
    columns, so it also works on an FLT, whose warm pixels are gone. Of a large exposure,
    the four million pixels nearest the amplifiers are used. On a corrected exposure it
    measures what is left.

    Parameters
    ----------
    exposure : path-like, `Exposure`, `~astropy.nddata.CCDData`, dict of them, or a list
        One exposure, all of whose chips are measured together. Or a list or a folder of
        exposures of one detector: their sources are then fitted together, which works even if
        none has enough by itself.
    **options
        Those of `correct_cte`, and ``bias`` and ``unit`` as for `correct_files`.

    Returns
    -------
    `MeasuredStrength`
        The joint value. Its ``exposures`` has that of each.

    Examples
    --------
    >>> from acscte import correct_cte, measure_strength
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(columns=256, date="2020-01-01", exposure_time=900, sky=60)
    >>> exposure = simulate_exposure(strength=1.2, **options).exposure
    >>> strength = measure_strength(exposure)
    >>> round(strength.value, 1), strength.is_precise
    (1.2, True)
    >>> fixed = {n: correct_cte(ccd, strength=strength) for n, ccd in exposure.chips.items()}
    """
    sources = listed(exposure)
    return joint_strength(each_described(sources, options), len(sources))


def each_described(
    sources: Sequence[Images],
    options: ExposureOptions,
    check: Callable[[str, Chips], None] | None = None,
) -> Iterator[Described]:
    """Read exposures of one detector, one at a time. ``check`` may refuse any."""
    if not sources:
        raise AcscteError("No exposures were given. Check the pattern that lists them.")
    first = None
    # The last exposure's name, by whether it is corrected.
    by_state: dict[bool, str] = {}
    for number, source in enumerate(sources, 1):
        name = name_of(source, f"exposure {number}" if len(sources) > 1 else "the exposure")
        try:
            chips, own = uncorrected(source, options, any_kind=len(sources) > 1)
            if check:
                check(name, chips)
            settings = Settings.of(next(iter(chips.values())).meta, own)
            frames = [describe_for(ccd, settings) for ccd in chips.values()]
        except AcscteError as error:
            if len(sources) == 1 or name in str(error):
                raise
            raise AcscteError(f"{name} cannot be used. {error}") from None
        first = first or (name, frames[0].detector.name)
        if frames[0].detector.name != first[1]:
            raise AcscteError(
                f"{name} is from {frames[0].detector.name}, and {first[0]} from {first[1]}. A "
                "strength holds for one detector, so give the exposures of each by themselves."
            )
        by_state[frames[0].cte_state["parallel"] == CORRECTED] = name
        if len(by_state) > 1:
            raise AcscteError(
                f"{by_state[True]} is already corrected, and {by_state[False]} is not, so they "
                "have no strength in common. Give only the uncorrected exposures."
            )
        yield Described(name, chips, frames, settings, own)


def joint_strength(exposures: Iterator[Described], count: int) -> MeasuredStrength:
    """Measure each of so many exposures, and then all together."""
    rows: list[Record] = []
    pooled: list[StrengthSample] = []
    for name, _, frames, settings, _ in exposures:
        samples = samples_of(frames, settings)
        strength = measured(fit_samples(samples), settings)
        rows.append(_row(name, frames[0], strength))
        pooled += [each.narrowed(sampled_columns(frames, count)) for each in samples]
    if count > 1:
        strength = measured(fit_samples(pooled), settings)
    strength = replace(strength, exposures=QTable(rows))
    if message := disagreement(strength):
        warn(message)
    return strength


def _row(name: str, frame: Frame, strength: MeasuredStrength) -> Record:
    return {
        "exposure": name,
        "mjd": round(frame.date or np.nan, 4),
        "exposure_time": (frame.exposure_time or np.nan) * u.s,
        "strength": strength.value if np.isfinite(strength.error) else np.nan,
        "strength_error": strength.error,
        "sources": strength.sources,
    }


def disagreement(joint: MeasuredStrength) -> str | None:
    """Name the exposures that the joint strength does not suit, if there are any."""
    odd = [
        f"{row['exposure']} has {row['strength']:.2f} +- {row['strength_error']:.2f}"
        for row in (() if joint.exposures is None else joint.exposures)
        if abs(row["strength"] - joint.value) > _DISAGREEMENT * row["strength_error"]
    ]
    if not odd:
        return None
    return (
        f"The exposures do not share the strength {joint.value:.2f}: {', and '.join(odd)}. Take "
        "those of much different dates by themselves."
    )


def with_shared_strength(chips: Chips, options: Options) -> Options:
    """Return the options with "auto" replaced by one measurement for all the chips."""
    if not (isinstance(options.get("strength"), str) and options["strength"] == AUTO):
        return options
    checked = Settings.of(next(iter(chips.values())).meta, options)
    frames = [describe_for(ccd, checked) for ccd in chips.values()]
    return options | {"strength": measured(fit_frames(frames, checked), checked)}
